//! A client's connection and what it has asked for.

mod gather;
mod replies;
mod serve;

use std::{net::SocketAddr, sync::Arc};

use codis_command::Command;
use codis_net::{Buffer, Socket};
use codis_resp::RequestFramer;
pub(crate) use gather::Gathering;
use replies::Replies;

use crate::{
    access::{DEFAULT_USER, User},
    backend::{Context, LinkId},
    pubsub::Subscriptions,
    route::{Hold, Retry},
    task::{Task, Transaction, Watch},
    worker::Micros,
};

/// A position in the worker's slab. It is not reused while the client has requests in flight.
pub(crate) type ClientId = usize;

/// No more requests are taken while this much waits for the client to read it.
const MAX_UNREAD_BYTES: usize = 128 * 1024;
/// Roughly how many bytes a client may have on their way, in each direction.
const FLIGHT_BYTES: usize = 1 << 20;
const FIRST_WINDOW: usize = 4;
const MAX_WINDOW: usize = 512;
/// Messages cannot be slowed down, so a subscriber that stalls is closed sooner. It is Redis's limit.
const MAX_SUBSCRIBER_BYTES: usize = 32 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    Open,
    /// The client has closed its side or the proxy is draining: what was read is still run.
    Finishing,
    /// After `QUIT` or a fatal error: what is in flight is answered, and input is thrown away.
    Closing,
    /// All is sent. Closing now, with input unread, would reset the connection and lose the last replies.
    Lingering {
        until: Micros,
    },
    /// The socket is gone, but servers still owe replies.
    Closed,
}

/// What `RESET` resets.
#[derive(Default)]
pub(crate) struct Session {
    pub(crate) context: Context,
    pub(crate) authenticated: bool,
    /// `None` for the user `default`.
    pub(crate) user: Option<Arc<User>>,
    pub(crate) name: Box<str>,
    pub(crate) transaction: Option<Box<Transaction>>,
    pub(crate) watch: Option<Watch>,
    pub(crate) subscriptions: Option<Box<Subscriptions>>,
}

impl Session {
    pub(crate) fn user_name(&self) -> &str {
        self.user.as_ref().map_or(DEFAULT_USER, |user| &user.name)
    }
}

pub(crate) struct Client {
    pub(crate) socket: Option<Socket>,
    pub(crate) peer: SocketAddr,
    /// What `CLIENT ID` gives.
    pub(crate) number: u64,
    pub(crate) session: Session,
    pub(crate) library_name: Box<str>,
    pub(crate) library_version: Box<str>,
    pub(crate) last_command: Option<&'static Command>,
    pub(crate) connected_at: Micros,
    pub(crate) heard_at: Micros,
    phase: Phase,

    input: Buffer,
    framer: RequestFramer,
    /// `input` holds no whole request.
    starved: bool,
    pub(crate) replies: Replies,
    /// Since when the client has taken none of the output that waits for it.
    stuck_since: Option<Micros>,
    /// While its output waits for further replies, when it must be sent.
    replies_due_at: Option<Micros>,

    /// Requests that a server or another worker has yet to answer.
    pub(crate) in_flight: usize,
    pub(crate) in_flight_bytes: usize,
    /// How many replies may be outstanding. It follows their size, since they cannot be refused once asked for.
    window: usize,
    /// Nothing new is sent until nothing is in flight, and `retries` and `task` are done with.
    pub(crate) paused: bool,
    /// All that it has in flight are reads that replicas may answer.
    pub(crate) reads_replicas: bool,
    pub(crate) retries: Vec<Retry>,
    pub(crate) hold: Option<Hold>,
    /// What is held is not tried again before the next tick.
    pub(crate) backing_off: bool,
    pub(crate) task: Option<Box<Task>>,
    /// The dedicated links of its task.
    pub(crate) leases: Vec<LinkId>,
    /// The number and group of its latest `PUBLISH`.
    pub(crate) last_publish: Option<(u32, usize)>,

    /// In `retries`, in split commands and in its subscriptions.
    pub(crate) held_bytes: usize,
    pub(crate) task_bytes: usize,
    /// Its part of the worker's total.
    pub(crate) accounted_bytes: usize,
    is_active: bool,
    is_waiting: bool,
}

impl Client {
    fn new(socket: Socket, peer: SocketAddr, number: u64, authenticated: bool, now: Micros) -> Self {
        Self {
            socket: Some(socket),
            peer,
            number,
            session: Session { authenticated, ..Session::default() },
            library_name: Box::default(),
            library_version: Box::default(),
            last_command: None,
            connected_at: now,
            heard_at: now,
            phase: Phase::Open,
            input: Buffer::default(),
            framer: RequestFramer::default(),
            starved: true,
            replies: Replies::default(),
            stuck_since: None,
            replies_due_at: None,
            in_flight: 0,
            in_flight_bytes: 0,
            window: FIRST_WINDOW,
            paused: false,
            reads_replicas: false,
            retries: Vec::new(),
            hold: None,
            backing_off: false,
            task: None,
            leases: Vec::new(),
            last_publish: None,
            held_bytes: 0,
            task_bytes: 0,
            accounted_bytes: 0,
            is_active: false,
            is_waiting: false,
        }
    }

    #[inline]
    pub(crate) fn is_closed(&self) -> bool {
        self.phase == Phase::Closed
    }

    pub(crate) fn takes_messages(&self) -> bool {
        self.phase == Phase::Open
    }

    pub(crate) fn is_blocked(&self) -> bool {
        self.task.as_ref().is_some_and(|task| task.is_blocking())
    }

    /// Takes no more requests, and closes once those that were taken are answered.
    pub(crate) fn close_after_replies(&mut self) {
        if matches!(self.phase, Phase::Open | Phase::Finishing) {
            self.phase = Phase::Closing;
        }
    }

    #[inline]
    pub(crate) fn adapt_window(&mut self, reply_bytes: usize) {
        self.window = MAX_WINDOW.min(self.window + 1);
        if reply_bytes > FLIGHT_BYTES / MAX_WINDOW {
            self.window = self.window.min(1 + FLIGHT_BYTES / reply_bytes);
        }
    }

    #[inline]
    fn takes_requests(&self) -> bool {
        !self.paused
            && matches!(self.phase, Phase::Open | Phase::Finishing)
            && self.replies.outstanding() < self.window
            && self.replies.buffered_bytes() < MAX_UNREAD_BYTES
            && self.in_flight_bytes < FLIGHT_BYTES
    }

    pub(crate) fn unread_input_bytes(&self) -> usize {
        self.input.len()
    }

    fn queued_bytes(&self) -> usize {
        self.held_bytes
            + self.task_bytes
            + self.session.transaction.as_ref().map_or(0, |transaction| transaction.bytes())
    }

    #[inline]
    pub(crate) fn reserved_bytes(&self) -> usize {
        if self.is_closed() {
            0
        } else {
            self.input.capacity() + self.replies.capacity() + self.queued_bytes()
        }
    }

    /// A request or a reply of the full size may pass, with the usual amounts before and behind it.
    pub(crate) fn is_over(&self, limit: usize) -> bool {
        let output = self.replies.buffered_bytes();
        let stalled_subscriber = self.session.subscriptions.is_some()
            && self.stuck_since.is_some()
            && output > MAX_SUBSCRIBER_BYTES;
        stalled_subscriber || output + self.queued_bytes() > limit.saturating_add(2 * MAX_UNREAD_BYTES)
    }
}
