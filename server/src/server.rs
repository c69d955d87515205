//! The command thread: its state and its loop.

use std::{
    io,
    sync::{Arc, mpsc::Receiver},
    time::{Duration, Instant},
};

use codis_link::{Identity, Member, Secret, random_token};
use codis_topology::{DATABASES, SlotSet};

use crate::{
    blocking::Blocking,
    clock,
    commands::{self, Handler},
    config::{Config, LiveFile},
    db::Db,
    handle::Handle,
    link::Membership,
    mailbox::{Letter, Mailbox},
    memory::Memory,
    net::{Clients, Network},
    observe::{monitor::Monitors, slowlog::SlowLog},
    pause::Pause,
    persistence::Persistence,
    process::PidFile,
    pubsub::PubSub,
    replication::Replication,
    stats::Stats,
    store::seed_hasher,
};

pub(crate) const TICK: Duration = Duration::from_millis(100);
/// An unfinished sweep for expired keys takes this long at a time, and rests three times as long.
const SWEEP_SLICE: Duration = Duration::from_micros(500);

/// Why most commands cannot run now.
#[derive(Clone, Copy)]
pub(crate) enum Busy {
    Loading,
    /// With the error for them.
    Script(&'static str),
}

/// A server that listens, and answers once it is [`run`](Self::run). A process can have only one.
pub struct Server {
    pub(crate) config: Config,
    pub(crate) live_file: Option<LiveFile>,
    pub(crate) db: Db,
    pub(crate) clients: Clients,
    pub(crate) network: Network,
    pub(crate) handlers: Box<[Option<Handler>]>,
    pub(crate) blocking: Blocking,
    pub(crate) key_moves: crate::key_moves::KeyMoves,
    pub(crate) pubsub: PubSub,
    pub(crate) scripting: crate::scripting::Scripting,
    pub(crate) persistence: Persistence,
    pub(crate) replication: Replication,
    pub(crate) stats: Stats,
    pub(crate) memory: Memory,
    pub(crate) slowlog: SlowLog,
    pub(crate) monitors: Monitors,
    pub(crate) pause: Option<Pause>,
    /// Whether it looks for expired keys; `DEBUG` can turn that off.
    pub(crate) sweeps: bool,
    pub(crate) membership: Option<Membership>,
    pub(crate) handle: Arc<Handle>,
    pub(crate) busy: Option<Busy>,
    /// The time as last read, in microseconds since 1970.
    pub(crate) clock_us: u64,
    inbox: Receiver<Letter>,
    next_tick: Instant,
    next_sweep: Instant,
}

impl Server {
    /// With an `identity` it is a member of that cluster, and serves nothing until it is given a topology.
    pub fn bind(mut config: Config, identity: Option<Identity>) -> io::Result<Self> {
        codis_net::raise_descriptor_limit();
        let memory = Memory::new();
        let cluster = identity.as_ref().map(|identity| identity.credentials.cluster.clone());
        seed_hasher(cluster.as_ref().map_or_else(random_token, ToString::to_string).as_bytes());
        if identity.is_some() {
            config.check_for_member().map_err(io::Error::other)?;
            config.databases = DATABASES;
        }
        let live_file = LiveFile::follow(&mut config, identity.is_some())?;
        let (network, waker) = Network::listen(&config.bind, config.port)?;
        let place = cluster.zip(identity.as_ref().map(|identity| identity.member.clone()));
        let (mailbox, inbox) = Mailbox::new(waker);
        let mut db = Db::new(config.databases, config.data)?;
        db.owned = identity.as_ref().map(|_| SlotSet::default());
        let mut server = Self {
            live_file,
            db,
            clients: Clients::new(config.output_limits),
            network,
            handlers: commands::handlers(),
            blocking: Blocking::default(),
            key_moves: Default::default(),
            pubsub: PubSub::default(),
            scripting: Default::default(),
            persistence: Persistence::default(),
            replication: Replication::default(),
            stats: Stats::new(),
            memory,
            slowlog: SlowLog::default(),
            monitors: Monitors::default(),
            pause: None,
            sweeps: true,
            membership: identity.map(Membership::new),
            handle: Handle::new(place, mailbox),
            busy: None,
            clock_us: clock::now_us(),
            inbox,
            next_tick: Instant::now(),
            next_sweep: Instant::now(),
            config,
        };
        server.open_directory()?;
        Ok(server)
    }

    /// For the control link and for stopping the server.
    pub fn member(&self) -> Arc<dyn Member> {
        self.handle.clone()
    }

    /// Loads the data, and serves until it is asked to stop.
    pub fn run(mut self) -> io::Result<()> {
        let _pid_file = PidFile::create(&self.config);
        self.apply_config();
        self.load()?;
        self.resume_lineage();
        tracing::info!(port = self.config.port, "ready to accept connections");
        let outcome = loop {
            if let Some(outcome) = self.stop_if_asked() {
                break outcome;
            }
            let timeout = self.do_own_work();
            self.send_replies();
            self.serve_ready_clients(timeout);
        };
        self.send_replies();
        tracing::info!("stopped");
        // Freeing the keys one by one would only delay the exit.
        std::mem::forget(self);
        outcome
    }

    /// Lets other clients be told why they must wait, from within a long script or load.
    pub(crate) fn serve_while_busy(&mut self, busy: Busy) {
        let db = &self.db;
        let saved = (db.selected, db.now_ms, db.may_block, db.touching, self.busy.replace(busy));
        self.serve_ready_clients(Duration::ZERO);
        self.send_replies();
        let db = &mut self.db;
        (db.selected, db.now_ms, db.may_block, db.touching, self.busy) = saved;
    }

    /// What a client must give to `AUTH`. In a cluster it is the secret that the members share.
    pub(crate) fn password(&self) -> Option<&Secret> {
        let cluster_secret =
            self.membership.as_ref().map(|membership| &membership.identity.credentials.secret);
        cluster_secret.or(self.config.password.as_ref())
    }

    /// Hands new effects on, and returns the [`settled_offset`](Self::settled_offset).
    pub(crate) fn settle_effects(&mut self) -> u64 {
        let offset = self.db.effects.offset();
        self.db.effects.drain(|units| {
            self.persistence.feed(units);
            self.replication.carry(units, offset);
        });
        self.settled_offset()
    }

    /// The offset up to which effects are as safe as replies need them to be.
    pub(crate) fn settled_offset(&self) -> u64 {
        let offset = self.db.effects.offset();
        self.replication.settled(offset, self.persistence.settled(offset))
    }

    /// Does what no request asked for. Returns how long it can wait before it has more to do.
    fn do_own_work(&mut self) -> Duration {
        self.clock_us = clock::now_us();
        let (now, now_ms) = (Instant::now(), self.clock_us / 1000);
        self.db.now_ms = now_ms;
        if let Some(topology) = self.take_stored_topology() {
            self.apply_topology(topology);
            self.publish_report();
        }
        while let Ok(letter) = self.inbox.try_recv() {
            letter(self);
            self.end_request();
        }
        self.time_out_blocked(now_ms);
        self.review_pause();
        if now >= self.next_sweep {
            let complete = !self.sweeps || self.db.sweep_expired(now + SWEEP_SLICE);
            self.next_sweep =
                if complete { self.next_tick.max(now + TICK / 2) } else { now + 4 * SWEEP_SLICE };
            self.end_request();
        }
        if now >= self.next_tick {
            self.next_tick = now + TICK;
            self.tick();
        }
        self.tend_persistence();
        let until_memory_work = self.tend_memory(now);
        let until_replication = self.tend_replication();
        let until_timeout =
            self.blocking.next_deadline_ms().map(|at| Duration::from_millis(at.saturating_sub(now_ms) + 1));
        self.next_tick
            .min(self.next_sweep)
            .saturating_duration_since(now)
            .min(until_timeout.unwrap_or(TICK))
            .min(until_memory_work)
            .min(until_replication)
    }

    /// Ten times a second.
    fn tick(&mut self) {
        self.review_live_file();
        self.stats.sample_rates();
        self.review_memory();
        self.close_overdue_clients();
        self.measure_slots();
        self.review_keeping();
        self.tend_retirement();
        self.publish_report();
    }
}
