//! One turn of the event loop: wait, serve every client that is ready, then send all replies.

use std::{io, net::SocketAddr, time::Duration};

use codis_net::{Listener, Socket, Tls};
use mio::{Events, Poll, Token, Waker};

use super::{
    ClientId, State,
    limits::PROTECTED,
    requests::{Batch, THROTTLE_BYTES},
};
use crate::{clock, config::BindAddress, server::Server};

const WAKER: Token = Token(usize::MAX);
/// Listeners count up from here; clients from 0.
const FIRST_LISTENER: usize = usize::MAX / 2;
const FIRST_UPSTREAM: usize = usize::MAX / 4 * 3;
const EVENTS_PER_TURN: usize = 1024;
/// This much output does not wait for the end of the turn, by when it would have left the CPU's cache.
const SEND_AT_ONCE_BYTES: usize = 128 * 1024;

pub(crate) struct Network {
    poll: Poll,
    events: Events,
    listeners: Vec<Listener>,
    pub(super) batch: Batch,
    /// An empty list, kept for its memory.
    spare: Vec<ClientId>,
    upstreams_opened: usize,
}

impl Network {
    pub(crate) fn listen(addresses: &[BindAddress], port: u16) -> io::Result<(Self, Waker)> {
        let poll = Poll::new()?;
        let mut listeners = Vec::new();
        for address in addresses {
            match Listener::bind((address.ip, port).into()) {
                Err(error) if address.optional && error.kind() != io::ErrorKind::AddrInUse => {
                    tracing::info!("going on without an optional address: {error}");
                }
                listener => listeners.push(listener?),
            }
        }
        if listeners.is_empty() {
            return Err(io::Error::other("cannot listen on any of the addresses in bind"));
        }
        for (index, listener) in listeners.iter_mut().enumerate() {
            listener.register(poll.registry(), Token(FIRST_LISTENER + index))?;
        }
        let (waker, events) = (Waker::new(poll.registry(), WAKER)?, Events::with_capacity(EVENTS_PER_TURN));
        Ok((
            Self { poll, events, listeners, batch: Batch::default(), spare: Vec::new(), upstreams_opened: 0 },
            waker,
        ))
    }

    pub(crate) fn watch_upstream(&mut self, socket: &mut Socket) -> io::Result<Token> {
        self.upstreams_opened += 1;
        let token = Token(FIRST_UPSTREAM + self.upstreams_opened);
        socket.register(self.poll.registry(), token).map(|()| token)
    }
}

impl Server {
    /// Takes no connection without TLS from now on.
    pub fn require_tls(&mut self, tls: &Tls) {
        self.network.listeners.iter_mut().for_each(|listener| listener.require_tls(tls));
    }

    /// Waits up to `timeout` if there is nothing to do, and runs the requests that have come.
    pub(crate) fn serve_ready_clients(&mut self, timeout: Duration) {
        let Network { poll, events, .. } = &mut self.network;
        match poll
            .poll(events, Some(if self.clients.scheduled.is_empty() { timeout } else { Duration::ZERO }))
        {
            Err(error) if error.kind() != io::ErrorKind::Interrupted => {
                panic!("cannot wait for events: {error}")
            }
            _ => {}
        }
        let mut has_callers = false;
        for event in &*events {
            let id = ClientId(event.token().0);
            match self.clients.get_mut(id).and_then(|client| client.socket.as_mut()) {
                Some(socket) => {
                    socket.note(event);
                    self.clients.schedule(id);
                }
                None if event.token() == WAKER => {}
                None if event.token().0 > FIRST_UPSTREAM => self.replication.note(event),
                None => has_callers = true,
            }
        }
        if has_callers {
            self.accept_clients();
        }
        // Taken one at a time, so that a turn inside a long script still finds the others.
        let mut turn = self.clients.scheduled.len();
        while turn > 0
            && let Some(id) = self.clients.scheduled.pop_front()
        {
            self.serve_client(id);
            turn -= 1;
            if self.clients.get_mut(id).is_some_and(|client| client.output.len() > SEND_AT_ONCE_BYTES) {
                self.send_replies();
            }
        }
    }

    /// Sends the replies that may leave, and closes the clients that are done.
    pub(crate) fn send_replies(&mut self) {
        let settled = self.settle_effects();
        self.replicate();
        let spare = std::mem::take(&mut self.network.spare);
        let mut unflushed = std::mem::replace(&mut self.clients.unflushed, spare);
        unflushed.drain(..).for_each(|id| self.flush(id, settled));
        self.network.spare = unflushed;
    }

    fn flush(&mut self, id: ClientId, settled: u64) {
        let client = &mut self.clients[id];
        client.unflushed = false;
        let Some(socket) = client.socket.as_mut().filter(|_| !client.running) else { return };
        let seen = if client.sees_data { self.db.effects.offset() } else { 0 };
        let sendable = client.gate.sendable(client.output.len(), seen, settled);
        let sent = socket.send(&client.output[..sendable]).unwrap_or_else(|_| {
            client.dropped = true;
            0
        });
        client.gate.note_sent(sent);
        client.output.consume(sent);
        client.output.compact();
        self.stats.output_bytes += sent as u64;
        if sent > 0 {
            client.active_at_ms = self.clock_us / 1000;
        }
        if !client.output.is_empty() {
            self.clients.limit_output(id);
        }
        let client = &mut self.clients[id];
        if client.dropped || (matches!(client.state, State::Leaving) && client.output.is_empty()) {
            return self.close(id);
        }
        let (holding, unsent) = (client.gate.is_holding(), client.output.len());
        let eased = unsent <= THROTTLE_BYTES && unsent + sent > THROTTLE_BYTES;
        self.clients.reclaim_output(id);
        if holding {
            self.clients.mark_unflushed(id);
        }
        if eased || (sent > 0 && self.clients[id].wants_room) {
            self.clients.schedule(id);
        }
    }

    fn close(&mut self, id: ClientId) {
        self.unblock(id);
        self.release_session(id);
        self.replication.feeds.retain(|feed| feed.client != id);
        self.clients.remove(id);
    }

    /// Lets go of everything that the rest of the server holds for this client.
    pub(crate) fn release_session(&mut self, id: ClientId) {
        self.discard_transaction(id);
        self.unsubscribe_all(id);
        self.monitors.remove(id);
    }

    fn accept_clients(&mut self) {
        for index in 0..self.network.listeners.len() {
            while let Some((socket, addr)) = self.network.listeners[index].accept() {
                self.welcome(socket, addr);
            }
        }
    }

    fn welcome(&mut self, mut socket: Socket, addr: SocketAddr) {
        let is_full = self.clients.count() >= self.config.max_clients;
        if is_full || self.is_protected_from(addr) {
            self.stats.rejected_connections += 1;
            // It is being closed, whether or not it hears why.
            let _ = socket.send(if is_full { Listener::FULL } else { PROTECTED });
            return;
        }
        self.stats.connections += 1;
        let idle = Duration::from_secs(self.config.keep_alive_s);
        let registered = if idle.is_zero() { Ok(()) } else { socket.keep_alive(idle) };
        let registered = registered
            .and_then(|()| socket.register(self.network.poll.registry(), Token(self.clients.next_id().0)));
        match registered {
            Ok(()) => {
                let id = self.clients.add(socket, addr, clock::now_us() / 1000);
                self.clients[id].authenticated = self.password().is_none();
            }
            Err(error) => tracing::warn!(%addr, %error, "cannot serve a new client"),
        }
    }
}
