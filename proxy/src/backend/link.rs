//! One connection to a server, and the requests on it that are not answered yet.

use std::{collections::VecDeque, io, net::SocketAddr, sync::Arc};

use codis_link::{data, handshake::Dial};
use codis_net::{Buffer, Socket};
use codis_resp::{Protocol, ReplyFramer, Value, write_command};
use codis_topology::GroupId;

use super::{journal::Journal, skip::Skipper};
use crate::{client::ClientId, route::Awaited, stats::Timing, worker::Micros};

/// A position in the worker's slab.
pub(crate) type LinkId = usize;

/// What a request depends on besides its arguments.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Context {
    pub(crate) db: u8,
    pub(crate) protocol: Protocol,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    /// Carries the ordinary requests of all the worker's clients.
    Shared,
    /// Carries the worker's subscriptions, and their messages.
    Feed,
    /// Lent to one client at a time, to block or to watch.
    Dedicated { holder: Option<ClientId> },
}

/// One or more requests that are answered, or sent again, as a whole.
pub(super) struct Pending {
    /// `None` if nobody waits for the reply.
    pub(super) awaited: Option<Awaited>,
    pub(super) queued_at: Micros,
    /// Its length in the journal, with the link commands before it, which take `prefix_bytes`.
    pub(super) bytes: usize,
    pub(super) prefix_bytes: u8,
    /// Only the last one counts.
    pub(super) replies_left: u32,
}

/// Where a request that is being written starts in the journal.
#[derive(Clone, Copy)]
pub(crate) struct Draft {
    start: usize,
    prefix_bytes: u8,
}

struct Handshake {
    /// Until the greeting is answered.
    dial: Option<Dial>,
    output: Buffer,
}

pub(crate) struct Link {
    pub(crate) socket: Socket,
    pub(crate) role: Role,
    pub(super) addr: SocketAddr,
    pub(super) group_id: GroupId,
    /// The position of its backend, or `None` once it is retired: its server has lost that part.
    pub(crate) group: Option<usize>,
    pub(super) retired_at: Micros,
    /// How long it may be silent once it is retired.
    pub(super) patience: Micros,
    /// It carries only reads, which the primary can answer in its place.
    pub(super) is_to_replica: bool,
    pub(super) timing: Arc<Timing>,
    handshake: Option<Box<Handshake>>,

    /// The bytes of `pending`.
    pub(super) journal: Journal,
    pub(super) sent_bytes: usize,
    pub(super) pending: VecDeque<Pending>,
    /// As of the end of the journal; `None` if a request may have changed it.
    pub(crate) context: Option<Context>,
    /// The server skips everything until it is told to resume.
    pub(super) is_skipping: bool,

    pub(super) input: Buffer,
    pub(super) framer: ReplyFramer,
    /// Passes over a reply that is too large to keep.
    pub(super) skipper: Option<Skipper>,
    /// The first error among the replies that do not count.
    pub(super) earlier_error: Option<Vec<u8>>,

    /// When the server last showed life, or was first asked something after a lull.
    pub(super) progress_at: Micros,
    /// Until then, silence is what a blocked command should give.
    pub(crate) blocked_until: Micros,
    pub(super) accounted_bytes: usize,
    pub(super) is_queued_to_read: bool,
    pub(super) is_queued_to_flush: bool,
}

impl Link {
    pub(super) fn new(
        socket: Socket,
        addr: SocketAddr,
        dial: Dial,
        role: Role,
        group: (usize, GroupId),
        timing: Arc<Timing>,
        now: Micros,
    ) -> Self {
        let mut output = Buffer::default();
        output.tail().extend_from_slice(dial.hello());
        Self {
            socket,
            role,
            addr,
            group_id: group.1,
            group: Some(group.0),
            retired_at: 0,
            patience: 0,
            is_to_replica: false,
            timing,
            handshake: Some(Box::new(Handshake { dial: Some(dial), output })),
            journal: Journal::default(),
            sent_bytes: 0,
            pending: VecDeque::new(),
            context: Some(Context::default()),
            is_skipping: false,
            input: Buffer::default(),
            framer: ReplyFramer::default(),
            skipper: None,
            earlier_error: None,
            progress_at: now,
            blocked_until: 0,
            accounted_bytes: 0,
            is_queued_to_read: false,
            is_queued_to_flush: false,
        }
    }

    #[inline]
    pub(crate) fn is_open(&self) -> bool {
        self.handshake.is_none()
    }

    /// Takes one of the server's two replies in the handshake.
    pub(super) fn shake_hands(&mut self, reply: &[u8]) -> io::Result<()> {
        let Some(handshake) = &mut self.handshake else { return Ok(()) };
        match (handshake.dial.take(), Value::decode(reply).map_err(io::Error::other)?) {
            (Some(dial), reply) => {
                let proof = dial.prove(&reply).map_err(io::Error::other)?;
                handshake.output.tail().extend_from_slice(proof.args().request());
            }
            (None, Value::Simple(_)) => self.handshake = None,
            (None, reply) => return Err(io::Error::other(format!("the server refused the link: {reply:?}"))),
        }
        Ok(())
    }

    /// Starts a request, whose bytes go to [`draft`](Self::draft) until [`commit`](Self::commit).
    #[inline]
    pub(crate) fn begin(&mut self, context: Context) -> Draft {
        self.journal.begin_request();
        let start = self.journal.len();
        if self.is_skipping || self.context != Some(context) {
            self.write_prefix(context);
        }
        Draft { start, prefix_bytes: (self.journal.len() - start) as u8 }
    }

    #[cold]
    fn write_prefix(&mut self, context: Context) {
        if std::mem::take(&mut self.is_skipping) {
            write_command(self.journal.newest.tail(), [data::RESUME]);
        }
        if self.context.replace(context) != Some(context) {
            data::write_use(self.journal.newest.tail(), context.db, context.protocol);
        }
    }

    #[inline]
    pub(crate) fn draft(&mut self) -> &mut Vec<u8> {
        self.journal.newest.tail()
    }

    /// Gives the request's length.
    #[inline]
    pub(super) fn commit(
        &mut self,
        draft: Draft,
        replies: u32,
        awaited: Option<Awaited>,
        now: Micros,
    ) -> usize {
        if self.pending.is_empty() && self.is_open() {
            self.progress_at = now;
        }
        let (bytes, prefix_bytes) = (self.journal.len() - draft.start, draft.prefix_bytes);
        self.pending.push_back(Pending {
            awaited,
            queued_at: now,
            bytes,
            prefix_bytes,
            replies_left: replies,
        });
        bytes
    }

    #[inline]
    pub(crate) fn has_unsent(&self) -> bool {
        match &self.handshake {
            Some(handshake) => !handshake.output.is_empty(),
            None => self.sent_bytes < self.journal.len(),
        }
    }

    /// Requests wait for the handshake, so none reaches a server that has not proved who it is.
    pub(super) fn flush(&mut self, now: Micros) -> io::Result<()> {
        if let Some(handshake) = &mut self.handshake {
            return self.socket.flush(&mut handshake.output).map(drop);
        }
        loop {
            let unsent = self.journal.at(self.sent_bytes);
            let sent = self.socket.send(unsent)?;
            // Later requests fill the socket's buffer even if the server is dead, and so prove nothing.
            if sent > 0 && self.pending.front().is_some_and(|first| self.sent_bytes < first.bytes) {
                self.progress_at = now;
            }
            self.sent_bytes += sent;
            if sent < unsent.len() || !self.has_unsent() {
                return Ok(());
            }
        }
    }

    pub(super) fn owes_a_reply(&self) -> bool {
        !self.pending.is_empty() || !self.is_open()
    }

    pub(crate) fn partial_reply_bytes(&self) -> usize {
        if self.skipper.is_some() { 0 } else { self.input.len() }
    }

    pub(crate) fn shrink(&mut self) {
        self.pending.shrink_to(self.pending.len().max(16) * 4);
    }
}
