//! A worker's event loop. In one turn it reads once from each ready peer and writes once to each.

use std::{cell::Cell, io, sync::Arc, time::Duration};

use codis_net::BufferPool;
use codis_resp::Span;
use mio::{Events, Poll, Token, event::Event};
use slab::Slab;

use crate::{
    access::Users,
    backend::{Groups, Link, LinkId},
    batching::Batching,
    client::{Client, ClientId, Gathering},
    pubsub::Subscribers,
    route::{KnownScripts, Splits},
    shared::{Mail, Shared},
    stats::WorkerStats,
};

/// A duration, or a time counted from the proxy's start.
pub(crate) type Micros = u64;

pub(crate) const MILLISECOND: Micros = 1000;
pub(crate) const SECOND: Micros = 1_000_000;
pub(crate) const WAKER: Token = Token(usize::MAX);

/// How often held requests are tried again, and deadlines are checked while any are held.
const SHORT_TICK: Micros = 20 * MILLISECOND;
/// The first tick after a refusal or a new topology. Each further one takes twice as long.
const HURRIED_TICK: Micros = MILLISECOND;
const LONG_TICK: Micros = 100 * MILLISECOND;

pub(crate) fn micros(duration: Duration) -> Micros {
    duration.as_micros().try_into().unwrap_or(Micros::MAX)
}

pub(crate) fn client_token(id: ClientId) -> Token {
    Token(id << 1)
}

pub(crate) fn link_token(id: LinkId) -> Token {
    Token(id << 1 | 1)
}

pub(crate) struct Worker {
    pub(crate) shared: Arc<Shared>,
    pub(crate) index: usize,
    pub(crate) stats: Arc<WorkerStats>,
    pub(crate) poll: Poll,
    /// Read once a turn.
    pub(crate) now: Micros,
    pub(crate) slowlog_threshold: Micros,
    pub(crate) slow_requests_this_tick: Cell<usize>,

    pub(crate) clients: Slab<Client>,
    pub(crate) links: Slab<Link>,
    pub(crate) groups: Groups,
    pub(crate) splits: Splits,
    pub(crate) subscribers: Subscribers,
    pub(crate) scripts: KnownScripts,
    pub(crate) users: Arc<Users>,

    /// Those with work to do in this turn or the next. An entry may outlive its client or link.
    pub(crate) active_clients: Vec<ClientId>,
    pub(crate) readable_links: Vec<LinkId>,
    pub(crate) unflushed_links: Vec<LinkId>,
    /// Clients to look at again at the next tick.
    pub(crate) waiting_clients: Vec<ClientId>,

    pub(crate) batching: Batching,
    pub(crate) gathering: Gathering,
    pub(crate) pool: BufferPool,
    pub(crate) spans: Vec<Span>,
    pub(crate) scratch: Vec<u8>,
    /// The memory that clients and links hold.
    pub(crate) buffer_bytes: usize,
    /// When to give up on the clients that remain, once the proxy is draining.
    pub(crate) drain_deadline: Option<Micros>,
    last_tick: Micros,
    short_tick: Micros,
    last_sweep: Micros,
}

impl Worker {
    pub(crate) fn new(shared: Arc<Shared>, index: usize, poll: Poll) -> Self {
        Self {
            index,
            stats: shared.workers[index].stats.clone(),
            poll,
            now: 0,
            slowlog_threshold: micros(shared.config.slowlog_threshold),
            slow_requests_this_tick: Cell::new(0),
            clients: Slab::new(),
            links: Slab::new(),
            groups: Groups::unknown(&shared.config),
            splits: Splits::default(),
            subscribers: Subscribers::default(),
            scripts: KnownScripts::default(),
            users: shared.access.users.get(),
            active_clients: Vec::new(),
            readable_links: Vec::new(),
            unflushed_links: Vec::new(),
            waiting_clients: Vec::new(),
            batching: Batching::default(),
            gathering: Gathering::default(),
            pool: BufferPool::default(),
            spans: Vec::new(),
            scratch: Vec::new(),
            buffer_bytes: 0,
            drain_deadline: None,
            last_tick: 0,
            short_tick: SHORT_TICK,
            last_sweep: 0,
            shared,
        }
    }

    pub(crate) fn run(mut self) -> io::Result<()> {
        let (mut events, mut batch) = (Events::with_capacity(1024), Vec::new());
        while self.drain_deadline.is_none_or(|deadline| self.now < deadline && !self.clients.is_empty()) {
            match self.poll.poll(&mut events, Some(self.time_to_sleep())) {
                Err(error) if error.kind() != io::ErrorKind::Interrupted => return Err(error),
                _ => self.now = micros(self.shared.started.elapsed()),
            }
            // All events are noted before anything is closed, so none reaches the next holder of its token.
            events.iter().for_each(|event| self.note(event));
            if events.iter().any(|event| event.token() == WAKER) {
                self.read_mail();
            }
            std::mem::swap(&mut batch, &mut self.readable_links);
            batch.drain(..).for_each(|id| self.read_link(id));
            if self.now >= self.next_tick() {
                self.tick();
            }
            std::mem::swap(&mut batch, &mut self.active_clients);
            batch.drain(..).for_each(|id| self.serve(id));
            std::mem::swap(&mut batch, &mut self.unflushed_links);
            let written_links = batch.len();
            batch.drain(..).for_each(|id| self.flush_link(id));
            self.keep_within_budget();
            self.release_overdue_replies();
            let pause = self.batching.end_turn(self.now, written_links, self.shared.config.batch_window);
            if let Some(pause) = pause.filter(|_| !events.is_empty() && self.is_idle()) {
                std::thread::sleep(pause);
            }
        }
        Ok(())
    }

    fn next_tick(&self) -> Micros {
        let is_calm = self.waiting_clients.is_empty() && !self.groups.has_retired_links;
        self.last_tick + if is_calm { LONG_TICK } else { self.short_tick }
    }

    /// Most obstacles last only until a server has the topology that this worker has, or the reverse.
    pub(crate) fn hurry(&mut self) {
        self.short_tick = HURRIED_TICK;
    }

    fn is_idle(&self) -> bool {
        self.active_clients.is_empty() && self.readable_links.is_empty() && self.unflushed_links.is_empty()
    }

    fn time_to_sleep(&self) -> Duration {
        let wake_at = self.next_tick().min(self.gathering.next_due_at().unwrap_or(Micros::MAX));
        Duration::from_micros(if self.is_idle() { wake_at.saturating_sub(self.now) } else { 0 })
    }

    #[inline]
    fn note(&mut self, event: &Event) {
        let Token(token) = event.token();
        let id = token >> 1;
        if token & 1 == 0 {
            if let Some(socket) = self.clients.get_mut(id).and_then(|client| client.socket.as_mut()) {
                socket.note(event);
                self.activate(id);
            }
        } else if let Some(link) = self.links.get_mut(id) {
            link.socket.note(event);
            if link.has_unsent() {
                self.flush_soon(id);
            }
            self.read_soon(id);
        }
    }

    fn read_mail(&mut self) {
        for mail in self.shared.workers[self.index].take_mail() {
            match mail {
                Mail::Client { socket, peer, number } => self.admit(socket, peer, number),
                Mail::Topology => self.adopt_topology(),
                Mail::Question { worker, ticket, question } => {
                    let reply = self.answer_question(&question);
                    self.shared.workers[worker].post(Mail::Answer { ticket, reply });
                }
                Mail::Answer { ticket, reply } => self.take_worker_answer(ticket, &reply),
                Mail::Drain => self.start_draining(),
            }
        }
    }

    fn tick(&mut self) {
        (self.last_tick, self.short_tick) = (self.now, SHORT_TICK.min(self.short_tick * 2));
        self.slow_requests_this_tick.set(0);
        self.follow_users();
        self.tend_links();
        self.wake_waiting_clients();
        if self.now >= self.last_sweep + SECOND {
            self.last_sweep = self.now;
            self.release_idle_memory();
        }
    }
}
