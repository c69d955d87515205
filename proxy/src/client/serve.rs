//! A client's turn: read, take requests, write, and close when it is time.

use std::{io, net::SocketAddr, sync::atomic::Ordering::Relaxed};

use codis_net::{Buffer, Received, Socket};
use codis_resp::{Args, Frame, Limits, ProtocolError, Span, inline_to_request};

use super::{Client, ClientId, MAX_UNREAD_BYTES, Phase};
use crate::{
    errors,
    route::Flow,
    worker::{MILLISECOND, Micros, SECOND, Worker, client_token, micros},
};

/// A client that reads nothing for this long may be waiting to finish a write, so its input is buffered.
const READ_AHEAD_AFTER: Micros = 100 * MILLISECOND;
/// If it still reads nothing when no more input fits, neither side could ever go on.
const DEADLOCKED_AFTER: Micros = 2 * SECOND;
const LINGER: Micros = SECOND;
/// How long a connection that is due to close waits for the client to read its last replies.
const LAST_REPLIES_TIMEOUT: Micros = 60 * SECOND;

impl Worker {
    pub(crate) fn admit(&mut self, mut socket: Socket, peer: SocketAddr, number: u64) {
        let entry = self.clients.vacant_entry();
        if let Err(error) = socket.register(self.poll.registry(), client_token(entry.key())) {
            tracing::warn!(%error, "cannot take on a client");
            self.shared.workers[self.index].clients.fetch_sub(1, Relaxed);
            return;
        }
        entry.insert(Client::new(socket, peer, number, self.shared.access.is_open, self.now));
    }

    /// Gives the client a turn.
    #[inline]
    pub(crate) fn activate(&mut self, id: ClientId) {
        if !std::mem::replace(&mut self.clients[id].is_active, true) {
            self.active_clients.push(id);
        }
    }

    pub(crate) fn activate_at_next_tick(&mut self, id: ClientId) {
        if !std::mem::replace(&mut self.clients[id].is_waiting, true) {
            self.waiting_clients.push(id);
        }
    }

    /// Ends every back-off: time has passed, or a group or a topology has come.
    pub(crate) fn wake_waiting_clients(&mut self) {
        self.groups.forget_refusals();
        while let Some(id) = self.waiting_clients.pop() {
            if let Some(client) = self.clients.get_mut(id) {
                (client.is_waiting, client.backing_off) = (false, false);
                self.activate(id);
            }
        }
    }

    pub(crate) fn serve(&mut self, id: ClientId) {
        let Some(client) = self.clients.get_mut(id) else { return };
        if !client.is_closed() {
            match self.exchange(id) {
                Ok(()) => self.account_for_client(id),
                Err(_) => self.close(id),
            }
        }
        let client = &mut self.clients[id];
        client.is_active = false;
        if client.is_closed() {
            if client.in_flight == 0 {
                self.clients.remove(id);
            }
        } else if self.has_more_to_do(&self.clients[id]) {
            self.activate(id);
        }
    }

    #[inline]
    fn has_more_to_do(&self, client: &Client) -> bool {
        (!client.starved && client.takes_requests())
            || (client.paused && client.in_flight == 0 && !client.backing_off)
            || (client.socket.as_ref().is_some_and(Socket::is_readable) && self.wants_input(client))
    }

    fn exchange(&mut self, id: ClientId) -> io::Result<()> {
        if self.clients[id].replies.output.len() >= MAX_UNREAD_BYTES {
            self.write_to_client(id)?;
        }
        let client = &self.clients[id];
        if client.paused && client.in_flight == 0 && !client.backing_off {
            self.resume(id);
        }
        if self.wants_input(&self.clients[id]) {
            self.read_from_client(id)?;
        }
        if !self.clients[id].starved {
            self.take_requests(id);
        }
        if !self.gathers_replies(id) {
            self.write_to_client(id)?;
        }
        let client = &self.clients[id];
        if client.phase != Phase::Open || client.stuck_since.is_some() || client.task.is_some() {
            self.wind_down(id)?;
        }
        Ok(())
    }

    /// Input that cannot be used yet is left in the socket, where it slows the client down.
    #[inline]
    fn wants_input(&self, client: &Client) -> bool {
        match client.phase {
            Phase::Open => {
                client.starved
                    || (client.stuck_since.is_some_and(|since| self.now > since + READ_AHEAD_AFTER)
                        && client.input.len() < self.read_ahead_bytes(client))
            }
            Phase::Closing | Phase::Lingering { .. } => true,
            Phase::Finishing | Phase::Closed => false,
        }
    }

    fn read_ahead_bytes(&self, client: &Client) -> usize {
        if client.session.authenticated { self.shared.config.max_client_buffer_bytes / 2 } else { 0 }
    }

    #[inline]
    fn read_from_client(&mut self, id: ClientId) -> io::Result<()> {
        let client = &mut self.clients[id];
        let Some(socket) = client.socket.as_mut().filter(|socket| socket.is_readable()) else {
            return Ok(());
        };
        self.pool.lend(&mut client.input);
        client.input.make_room(|input| client.framer.least_bytes(input));
        match (socket.receive(&mut client.input)?, client.phase) {
            (Received::Nothing, _) => {}
            (Received::Bytes(count), Phase::Open) => {
                self.batching.note_input(client.heard_at);
                client
                    .replies
                    .begin_burst(self.batching.has_crowd() && !self.shared.config.batch_window.is_zero());
                (client.starved, client.heard_at) = (false, self.now);
                self.stats.input_bytes.add(count as u64);
            }
            (Received::Bytes(_), _) => client.input.consume(client.input.len()),
            (Received::End, Phase::Lingering { .. }) => return Err(io::ErrorKind::UnexpectedEof.into()),
            (Received::End, Phase::Closing) => {
                client.input.consume(client.input.len());
                (client.phase, client.starved) = (Phase::Finishing, true);
            }
            (Received::End, _) => client.phase = Phase::Finishing,
        }
        self.pool.reclaim(&mut client.input);
        Ok(())
    }

    fn take_requests(&mut self, id: ClientId) {
        let (mut input, mut spans) =
            (std::mem::take(&mut self.clients[id].input), std::mem::take(&mut self.spans));
        if let Err(error) = self.take_requests_from(id, &mut input, &mut spans) {
            self.end_with_error(id, &format!("ERR {error}"));
        }
        let client = &mut self.clients[id];
        if !matches!(client.phase, Phase::Open | Phase::Finishing) {
            input.consume(input.len());
        }
        client.starved |= input.is_empty();
        input.compact();
        self.pool.reclaim(&mut input);
        (client.input, self.spans) = (input, spans);
    }

    #[inline]
    fn take_requests_from(
        &mut self,
        id: ClientId,
        input: &mut Buffer,
        spans: &mut Vec<Span>,
    ) -> Result<(), ProtocolError> {
        let mut limits = Limits::default();
        let largest = self.shared.config.max_client_buffer_bytes;
        limits.max_request_bytes = limits.max_request_bytes.min(largest.try_into().unwrap_or(u32::MAX));
        loop {
            let client = &mut self.clients[id];
            if input.is_empty() || !client.takes_requests() {
                return Ok(());
            }
            limits.authenticated = client.session.authenticated;
            spans.clear();
            let (len, flow) = match client.framer.frame(input, &limits, spans)? {
                Frame::Array(len) => (len, self.dispatch(id, Args::new(&input[..len], spans))),
                Frame::Inline(len) => (len, self.dispatch(id, inline_to_request(&input[..len])?.args())),
                Frame::Incomplete => {
                    client.starved = true;
                    return Ok(());
                }
            };
            match flow {
                Flow::Taken => input.consume(len),
                Flow::AfterEarlierRequests => self.clients[id].paused = true,
            }
        }
    }

    #[inline]
    fn write_to_client(&mut self, id: ClientId) -> io::Result<()> {
        let client = &mut self.clients[id];
        let output = &mut client.replies.output;
        let Some(socket) = client.socket.as_mut().filter(|_| !output.is_empty()) else { return Ok(()) };
        let sent = socket.flush(output)?;
        self.stats.output_bytes.add(sent as u64);
        client.stuck_since =
            (!output.is_empty()).then(|| client.stuck_since.filter(|_| sent == 0).unwrap_or(self.now));
        self.pool.reclaim(output);
        Ok(())
    }

    /// The checks for a client that is stuck, has a task or is on its way out. An error means "close it".
    fn wind_down(&mut self, id: ClientId) -> io::Result<()> {
        self.limit_best_effort(id);
        let (now, read_ahead_bytes) = (self.now, self.read_ahead_bytes(&self.clients[id]));
        let client = &mut self.clients[id];
        let Some(socket) = &client.socket else { return Ok(()) };
        if client.is_blocked() && socket.has_hung_up() {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let stuck_for = client.stuck_since.map(|since| now - since);
        let answered = client.replies.outstanding() == 0 && stuck_for.is_none();
        match client.phase {
            Phase::Open if stuck_for > Some(DEADLOCKED_AFTER) && client.input.len() >= read_ahead_bytes => {
                tracing::warn!(client = %client.peer, "cut off a pipeline whose replies are not being read");
                self.end_with_error(id, errors::PIPELINE_TOO_LARGE);
            }
            Phase::Finishing | Phase::Closing if stuck_for > Some(LAST_REPLIES_TIMEOUT) => {
                return Err(io::ErrorKind::TimedOut.into());
            }
            Phase::Finishing | Phase::Closing if answered && client.starved => {
                if socket.has_hung_up() || (now > client.heard_at + LINGER && !socket.is_readable()) {
                    return Err(io::ErrorKind::UnexpectedEof.into());
                }
                client.socket.as_mut().map_or(Ok(()), Socket::finish_sending)?;
                client.phase = Phase::Lingering { until: now + LINGER };
            }
            Phase::Lingering { until } if now >= until => return Err(io::ErrorKind::TimedOut.into()),
            _ => {}
        }
        if stuck_for.is_some() || matches!(self.clients[id].phase, Phase::Lingering { .. }) {
            self.activate_at_next_tick(id);
        }
        Ok(())
    }

    /// Gives `error` as the reply to the next request, which is the last.
    fn end_with_error(&mut self, id: ClientId, error: &str) {
        self.reject(id, error);
        let client = &mut self.clients[id];
        client.close_after_replies();
        (client.input, client.starved) = (Buffer::default(), true);
    }

    /// Drops the connection at once. Its entry goes when nothing is in flight.
    pub(crate) fn close(&mut self, id: ClientId) {
        let client = &mut self.clients[id];
        if client.socket.take().is_none() {
            return;
        }
        self.shared.workers[self.index].clients.fetch_sub(1, Relaxed);
        client.phase = Phase::Closed;
        (client.input, client.replies) = Default::default();
        self.buffer_bytes -= std::mem::take(&mut client.accounted_bytes);
        self.abandon_retries(id);
        self.abandon_task(id);
        self.reset_session(id);
        self.activate(id);
    }

    pub(crate) fn reset_session(&mut self, id: ClientId) {
        self.unwatch(id);
        self.unsubscribe_from_everything(id);
        self.clients[id].session =
            super::Session { authenticated: self.shared.access.is_open, ..Default::default() };
    }

    pub(crate) fn start_draining(&mut self) {
        self.drain_deadline = Some(self.now.saturating_add(micros(self.shared.config.drain_timeout)));
        for id in self.clients.iter().map(|(id, _)| id).collect::<Vec<_>>() {
            if self.clients[id].phase == Phase::Open {
                // What has reached the socket counts as read.
                match self.read_from_client(id) {
                    Ok(()) => self.clients[id].phase = Phase::Finishing,
                    Err(_) => self.close(id),
                }
            }
            self.interrupt_wait(id);
            self.activate(id);
        }
    }
}
