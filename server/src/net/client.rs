//! One connection and its session.

use std::net::SocketAddr;

use codis_command::Command;
use codis_net::{Buffer, Socket};
use codis_resp::{Protocol, RequestFramer};

use super::{
    gate::Gate,
    options::{Library, Options},
};
use crate::{
    blocking::Blocked,
    commands::transaction::{Transaction, Watching},
    link::LinkState,
    pubsub::Subscriptions,
};

pub(crate) enum State {
    Ready,
    Blocked(Box<Blocked>),
    /// Its command's reply will come from [`Clients::resume`](super::Clients::resume).
    Suspended,
    /// Its next request was not admitted yet.
    Postponed,
    /// It is closed once its replies are sent.
    Leaving,
}

pub(crate) struct Client {
    /// Never reused. It is what `CLIENT ID` shows.
    pub(crate) serial: u64,
    pub(crate) addr: SocketAddr,
    pub(crate) state: State,
    pub(crate) db: u8,
    pub(crate) protocol: Protocol,
    pub(crate) authenticated: bool,
    pub(crate) name: Box<[u8]>,
    pub(crate) library: Library,
    pub(crate) options: Options,
    pub(crate) link: LinkState,
    pub(crate) transaction: Option<Box<Transaction>>,
    pub(crate) wishes: Option<Box<crate::replication::redis::Wishes>>,
    pub(crate) watching: Watching,
    pub(crate) subscriptions: Subscriptions,
    pub(crate) last_command: Option<&'static Command>,
    pub(crate) connected_at_ms: u64,
    pub(crate) active_at_ms: u64,
    /// `None` only for [`ClientId::INTERNAL`](super::ClientId::INTERNAL).
    pub(crate) socket: Option<Socket>,
    pub(crate) input: Buffer,
    pub(crate) output: Buffer,
    pub(super) framer: RequestFramer,
    pub(super) gate: Gate,
    /// Its [`buffer_bytes`](Self::buffer_bytes) when they were last counted.
    pub(super) counted_bytes: usize,
    /// It has gone beyond opening a link. Until then its replies show no data and need not wait, which lets
    /// a replica connect to a primary that is waiting for it.
    pub(crate) sees_data: bool,
    /// A feed has more for it as soon as its output drains.
    pub(super) wants_room: bool,
    pub(super) over_soft_limit_since_ms: Option<u64>,
    /// It is closed at the end of this turn, whatever its state.
    pub(super) dropped: bool,
    /// It will send no more, but may still read the replies to what it has sent.
    pub(super) input_ended: bool,
    /// Its requests are being run, further up the stack, which has its buffers meanwhile.
    pub(super) running: bool,
    pub(super) scheduled: bool,
    pub(super) unflushed: bool,
}

impl Client {
    pub(super) fn new(serial: u64, socket: Option<Socket>, addr: SocketAddr, now_ms: u64) -> Self {
        Self {
            serial,
            addr,
            state: State::Ready,
            db: 0,
            protocol: Protocol::Resp2,
            authenticated: false,
            name: Box::default(),
            library: Library::default(),
            options: Options::default(),
            link: LinkState::default(),
            transaction: None,
            wishes: None,
            watching: Watching::default(),
            subscriptions: Subscriptions::default(),
            last_command: None,
            connected_at_ms: now_ms,
            active_at_ms: now_ms,
            socket,
            input: Buffer::default(),
            output: Buffer::default(),
            framer: RequestFramer::default(),
            gate: Gate::default(),
            counted_bytes: 0,
            sees_data: false,
            wants_room: false,
            over_soft_limit_since_ms: None,
            dropped: false,
            input_ended: false,
            running: false,
            scheduled: false,
            unflushed: false,
        }
    }

    /// A RESP2 subscriber could not tell replies from messages, so it may run few commands.
    #[inline]
    pub(crate) fn only_listens(&self) -> bool {
        self.protocol == Protocol::Resp2 && !self.subscriptions.is_empty()
    }

    pub(crate) fn is_waiting(&self) -> bool {
        matches!(self.state, State::Blocked(_) | State::Suspended | State::Postponed)
    }

    /// Whether it is fed in Redis's replication protocol.
    pub(crate) fn is_follower(&self) -> bool {
        self.wishes.as_ref().is_some_and(|wishes| wishes.is_granted)
    }

    pub(crate) fn is_dropped(&self) -> bool {
        self.dropped
    }

    /// The memory that its requests and replies hold.
    #[inline]
    pub(crate) fn buffer_bytes(&self) -> usize {
        self.input.capacity()
            + self.output.capacity()
            + self.transaction.as_ref().map_or(0, |queued| queued.bytes)
    }

    pub(crate) fn has_hung_up(&self) -> bool {
        self.dropped || self.socket.as_ref().is_some_and(Socket::has_hung_up)
    }
}
