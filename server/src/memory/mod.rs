//! How much memory the server uses, keeping that under `maxmemory`, and giving back what is free.

mod compaction;
mod eviction;
mod meter;
mod victims;

use std::time::{Duration, Instant};

use compaction::Compaction;
pub(crate) use meter::{Meter, Totals};
use tikv_jemalloc_ctl::background_thread;
use victims::Victims;

use crate::{config::syntax::OneOf, db::AccessPolicy, server::Server, store::allocator};

/// Eviction and compaction hold the thread this long at a time.
const SLICE: Duration = Duration::from_micros(500);

#[derive(Clone, Copy, Debug)]
pub(crate) struct Settings {
    /// 0 is no limit.
    pub(crate) max_bytes: usize,
    pub(crate) policy: Policy,
    pub(crate) samples: usize,
    pub(crate) lfu_log_factor: u32,
    pub(crate) lfu_decay_minutes: u32,
    /// For the buffers of all clients together.
    pub(crate) max_client_bytes: Share,
    pub(crate) compacts: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            max_bytes: 0,
            policy: None,
            samples: 5,
            lfu_log_factor: 10,
            lfu_decay_minutes: 1,
            max_client_bytes: Share::Bytes(0),
            compacts: true,
        }
    }
}

impl Settings {
    pub(crate) fn access_policy(&self) -> AccessPolicy {
        match self.policy {
            Some((_, Order::LeastFrequent)) => AccessPolicy::Frequency {
                log_factor: self.lfu_log_factor,
                decay_minutes: self.lfu_decay_minutes,
            },
            _ => AccessPolicy::Recency,
        }
    }
}

/// An amount that may be given as a part of `maxmemory`. 0 is no limit.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Share {
    Bytes(usize),
    Percent(usize),
}

/// Which keys may be evicted, and which of them go first.
pub(crate) type Policy = Option<(Scope, Order)>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Scope {
    AllKeys,
    /// Those with a deadline.
    Volatile,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Order {
    LeastRecent,
    LeastFrequent,
    EarliestDeadline,
    Random,
}

pub(crate) const POLICIES: OneOf<Policy> = OneOf(&[
    ("volatile-lru", Some((Scope::Volatile, Order::LeastRecent))),
    ("volatile-lfu", Some((Scope::Volatile, Order::LeastFrequent))),
    ("volatile-random", Some((Scope::Volatile, Order::Random))),
    ("volatile-ttl", Some((Scope::Volatile, Order::EarliestDeadline))),
    ("allkeys-lru", Some((Scope::AllKeys, Order::LeastRecent))),
    ("allkeys-lfu", Some((Scope::AllKeys, Order::LeastFrequent))),
    ("allkeys-random", Some((Scope::AllKeys, Order::Random))),
    ("noeviction", None),
]);

pub(crate) struct Memory {
    pub(crate) meter: Meter,
    logged_at_remeasure: u64,
    victims: Victims,
    /// What a write must evict down to. After `maxmemory` is lowered, this follows it in the background.
    ceiling_bytes: usize,
    /// As of the admission of the running request.
    is_exhausted: bool,
    /// Some writes are postponed until more has been evicted.
    has_waiting_writes: bool,
    compaction: Compaction,
}

impl Memory {
    /// To be called on the command thread, before others start.
    pub(crate) fn new() -> Self {
        allocator::shorten_decay();
        if let Err(error) = background_thread::write(true) {
            tracing::debug!(%error, "freed memory will be returned only while the server is active");
        }
        Self {
            meter: Meter::new(),
            logged_at_remeasure: 0,
            victims: Victims::default(),
            ceiling_bytes: 0,
            is_exhausted: false,
            has_waiting_writes: false,
            compaction: Compaction::default(),
        }
    }

    pub(crate) fn is_compacting(&self) -> bool {
        self.compaction.is_running()
    }
}

impl Server {
    /// Ten times a second.
    pub(crate) fn review_memory(&mut self) {
        let totals = self.memory.meter.measure(&self.db);
        self.memory.victims.forget_tables();
        self.memory.compaction.review(totals, self.config.memory.compacts);
    }

    /// Once a turn. Returns how long it can wait before it has more to do.
    pub(crate) fn tend_memory(&mut self, now: Instant) -> Duration {
        let Settings { max_bytes, max_client_bytes, .. } = self.config.memory;
        self.limit_client_memory(match max_client_bytes {
            Share::Bytes(bytes) => bytes,
            Share::Percent(percent) => max_bytes / 100 * percent,
        });
        if max_bytes > 0 && self.evict_in_background() {
            return Duration::ZERO;
        }
        self.memory.compaction.advance(&mut self.db.keyspace, now)
    }
}
