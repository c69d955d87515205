//! Reads a client's requests and runs them, a batch at a time.
//!
//! A lookup mostly waits for memory. Framing several requests first lets those waits overlap.

use std::ops::Range;

use codis_command::{Command, LookupError};
use codis_net::{Buffer, Received};
use codis_resp::{Args, Frame, Limits, ProtocolError, Reply, RequestFramer, Span, inline_to_request};

use super::{ClientId, Replies, State};
use crate::{
    clock,
    db::{Hashes, Loan},
    server::Server,
};

const BATCH_REQUESTS: usize = 32;
/// A client with a backlog gives the others a turn after this many batches.
const BATCHES_PER_TURN: usize = 32;
/// A client's requests wait while this much of its output is unsent. They are still read, so that one that
/// writes a whole pipeline before it reads cannot deadlock.
pub(super) const THROTTLE_BYTES: usize = 1 << 20;

#[derive(Default)]
pub(super) struct Batch {
    spans: Vec<Span>,
    requests: Vec<Request>,
}

struct Request {
    bytes: Range<usize>,
    spans: Range<usize>,
    /// `None` for a request with no arguments.
    command: Option<Result<&'static Command, LookupError>>,
    first_key: Option<(usize, Hashes)>,
}

/// What follows the requests of a batch.
enum Rest {
    Arrays,
    Inline(usize),
    Incomplete,
    Malformed(ProtocolError),
}

impl Batch {
    #[inline]
    fn fill(&mut self, input: &[u8], framer: &mut RequestFramer, limits: &Limits) -> Rest {
        self.spans.clear();
        self.requests.clear();
        let mut start = 0;
        // The limits may change with each request until the client has authenticated.
        for _ in 0..if limits.authenticated { BATCH_REQUESTS } else { 1 } {
            let first_span = self.spans.len();
            let end = match framer.frame(&input[start..], limits, &mut self.spans) {
                Ok(Frame::Array(len)) => start + len,
                Ok(Frame::Inline(len)) => return Rest::Inline(len),
                Ok(Frame::Incomplete) => return Rest::Incomplete,
                Err(error) => return Rest::Malformed(error),
            };
            let args = Args::new(&input[start..end], &self.spans[first_span..]);
            let command = (!args.is_empty()).then(|| codis_command::resolve(args));
            let position = command.as_ref().and_then(|command| command.as_ref().ok()?.first_key());
            let first_key = position.and_then(|position| Some((position, Hashes::of(args.get(position)?))));
            self.requests.push(Request {
                bytes: start..end,
                spans: first_span..self.spans.len(),
                command,
                first_key,
            });
            start = end;
        }
        Rest::Arrays
    }
}

impl Server {
    /// Reads once, and runs what has arrived.
    pub(super) fn serve_client(&mut self, id: ClientId) {
        let Some(client) = self.clients.get_mut(id).filter(|client| client.scheduled) else { return };
        client.scheduled = false;
        if client.running || client.dropped {
            return;
        }
        client.running = true;
        let (mut input, mut output) = (std::mem::take(&mut client.input), std::mem::take(&mut client.output));
        self.clock_us = clock::now_us();
        self.receive(id, &mut input);
        self.check_lease();
        if !input.is_empty() {
            self.clients.pool.lend(&mut output);
        }
        let has_backlog = self.run_requests(id, &mut input, &mut output);
        self.clients.pool.reclaim(&mut input);

        let client = &mut self.clients[id];
        client.running = false;
        (client.input, client.output) = (input, output);
        let queued_bytes = client.transaction.as_ref().map_or(0, |transaction| transaction.bytes);
        let unread = !client.input_ended && client.socket.as_ref().is_some_and(|socket| socket.is_readable());
        if client.input.len() + queued_bytes > self.config.max_input_bytes {
            tracing::warn!(peer = %client.addr, "closed a client that passed client-query-buffer-limit");
            self.clients.drop_client(id);
        } else if has_backlog || unread {
            self.clients.schedule(id);
        } else if client.input_ended && client.output.len() <= THROTTLE_BYTES {
            self.unblock(id);
            self.clients[id].state = State::Leaving;
        }
        self.clients.count_buffers(id, 0);
        self.clients.mark_unflushed(id);
    }

    fn receive(&mut self, id: ClientId, input: &mut Buffer) {
        self.clients.pool.lend(input);
        let client = &mut self.clients[id];
        let Some(socket) = client.socket.as_mut().filter(|_| !client.input_ended) else { return };
        input.make_room(|input| client.framer.least_bytes(input));
        match socket.receive(input) {
            Ok(Received::Bytes(count)) => {
                self.stats.input_bytes += count as u64;
                client.active_at_ms = self.clock_us / 1000;
            }
            Ok(Received::Nothing) => {}
            Ok(Received::End) => client.input_ended = true,
            Err(_) => self.clients.drop_client(id),
        }
    }

    /// Returns whether it stopped only to give other clients a turn.
    fn run_requests(&mut self, id: ClientId, input: &mut Buffer, output: &mut Buffer) -> bool {
        let mut batch = std::mem::take(&mut self.network.batch);
        let has_backlog = (0..BATCHES_PER_TURN).all(|_| self.run_batch(id, &mut batch, input, output));
        batch.spans.clear();
        batch.spans.shrink_to(4096);
        self.network.batch = batch;
        has_backlog
    }

    /// Returns whether there may be more to run.
    #[inline]
    fn run_batch(
        &mut self,
        id: ClientId,
        batch: &mut Batch,
        input: &mut Buffer,
        output: &mut Buffer,
    ) -> bool {
        if input.is_empty() || !self.may_go_on(id, input, output) {
            return false;
        }
        let client = &mut self.clients[id];
        let mut framer = std::mem::take(&mut client.framer);
        // A link is shared, so a request that the proxy let through must not end it.
        let limits = if client.link.is_open() { Limits::default() } else { self.config.limits };
        let rest = batch.fill(input, &mut framer, &Limits { authenticated: client.authenticated, ..limits });
        if batch.requests.len() > 1 {
            self.db.selected = client.db;
            self.db.prefetch(batch.requests.iter().filter_map(|request| Some(request.first_key?.1)));
        }
        let mut consumed = 0;
        let all_ran = batch.requests.drain(..).all(|request| {
            let args = Args::new(&input[request.bytes.clone()], &batch.spans[request.spans]);
            self.db.know_key(request.first_key.map(|(position, hashes)| (args.at(position), hashes)));
            if request.bytes.end == input.len() && self.clients[id].options.replies == Replies::On {
                self.db.loan = Loan::Wanted;
            }
            let taken = request.command.is_none_or(|command| self.dispatch(id, command, args, output.tail()));
            if let Loan::Made(entry) = std::mem::take(&mut self.db.loan) {
                self.end_reply_with(id, entry.string(), output);
            }
            self.db.know_key(None);
            consumed = if taken { request.bytes.end } else { consumed };
            self.may_go_on(id, input, output)
        });
        input.consume(consumed);
        match rest {
            _ if !all_ran => false,
            Rest::Arrays => true,
            Rest::Inline(len) => self.run_inline(id, len, input, output),
            Rest::Incomplete => {
                self.clients[id].framer = framer;
                false
            }
            Rest::Malformed(error) => self.reject_malformed(id, error, output),
        }
    }

    #[cold]
    fn run_inline(&mut self, id: ClientId, len: usize, input: &mut Buffer, output: &mut Buffer) -> bool {
        let request = match inline_to_request(&input[..len]) {
            Ok(request) => request,
            Err(error) => return self.reject_malformed(id, error, output),
        };
        let args = request.args();
        if args.is_empty() || self.dispatch(id, codis_command::resolve(args), args, output.tail()) {
            input.consume(len);
        }
        self.may_go_on(id, input, output)
    }

    #[cold]
    fn reject_malformed(&mut self, id: ClientId, error: ProtocolError, output: &mut Buffer) -> bool {
        let client = &mut self.clients[id];
        client.state = State::Leaving;
        let mut reply = Reply::new(output.tail(), client.protocol);
        self.write_error(&format!("ERR {error}").into(), &mut reply);
        false
    }

    /// Between two requests of the running client.
    #[inline]
    fn may_go_on(&mut self, id: ClientId, input: &Buffer, output: &mut Buffer) -> bool {
        if self.config.memory.max_bytes > 0 {
            self.clients.count_buffers(id, input.capacity() + output.capacity());
        }
        let client = &mut self.clients[id];
        if !client.output.is_empty() {
            output.tail().extend_from_slice(&std::mem::take(&mut client.output));
        }
        matches!(client.state, State::Ready) && output.len() <= THROTTLE_BYTES && !client.dropped
    }
}
