//! Figures for `INFO`. Each has one writer, so counting costs no more than it would in a plain integer.

use std::{
    collections::BTreeMap,
    sync::{
        Arc, Mutex,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use codis_topology::GroupId;

/// Only one thread may write it.
#[derive(Default)]
pub(crate) struct Counter(AtomicU64);

impl Counter {
    #[inline]
    pub(crate) fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }

    #[inline]
    pub(crate) fn set(&self, value: u64) {
        self.0.store(value, Relaxed);
    }

    #[inline]
    pub(crate) fn add(&self, amount: u64) {
        self.set(self.get().wrapping_add(amount));
    }

    pub(crate) fn subtract(&self, amount: u64) {
        self.set(self.get().wrapping_sub(amount));
    }
}

#[derive(Default)]
pub(crate) struct Timing {
    pub(crate) calls: Counter,
    pub(crate) micros: Counter,
    pub(crate) failures: Counter,
}

impl Timing {
    #[inline]
    pub(crate) fn record(&self, micros: u64, failed: bool) {
        self.calls.add(1);
        self.micros.add(micros);
        if failed {
            self.failures.add(1);
        }
    }
}

/// Written by the acceptor.
#[derive(Default)]
pub(crate) struct ProxyStats {
    pub(crate) accepted: Counter,
    pub(crate) rejected: Counter,
    pub(crate) commands_per_second: Counter,
}

/// Aligned so that two workers never write to one cache line.
#[derive(Default)]
#[repr(align(128))]
pub(crate) struct WorkerStats {
    /// Of the topology in force.
    pub(crate) epoch: Counter,
    /// By the command's index.
    pub(crate) commands: Box<[Timing]>,
    pub(crate) groups: Mutex<BTreeMap<GroupId, Arc<Timing>>>,
    pub(crate) buffer_bytes: Counter,
    pub(crate) input_bytes: Counter,
    pub(crate) output_bytes: Counter,
    pub(crate) blocked_clients: Counter,
    pub(crate) subscribed_clients: Counter,
    pub(crate) evicted_clients: Counter,
    pub(crate) rejected_commands: Counter,
    pub(crate) resent_requests: Counter,
}

impl WorkerStats {
    pub(crate) fn new() -> Self {
        Self { commands: codis_command::all().iter().map(|_| Timing::default()).collect(), ..Self::default() }
    }

    pub(crate) fn calls(&self) -> u64 {
        self.commands.iter().map(|command| command.calls.get()).sum()
    }
}
