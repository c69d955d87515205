//! Keeps the data under `maxmemory`: evicts before a command that may add to it, or refuses that command.

use std::time::Instant;

use codis_command::{Command, Flags, Route};

use super::{
    SLICE,
    victims::{Victim, Victims},
};
use crate::{
    admission::Objection,
    clock,
    commands::Error,
    db::{Class, Expiry},
    net::ClientId,
    server::Server,
    store::{Table, allocator::thread_balance},
};

/// Reading the clock for each would be a good part of the work.
const EVICTIONS_PER_CLOCK_READING: usize = 16;
/// The log's thread frees what it has written, which the command thread's counters miss.
const MAX_UNSEEN_LOG_BYTES: u64 = 512 << 10;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Progress {
    Done,
    OutOfTime,
    NothingToEvict,
}

impl Server {
    /// Whether memory was full, with nothing to evict, when the running script or transaction was admitted.
    pub(crate) fn is_out_of_memory(&self) -> bool {
        self.memory.is_exhausted
    }

    /// What is in use but does not count against `maxmemory`, because evicting would not help.
    #[inline]
    pub(crate) fn exempt_bytes(&self) -> usize {
        self.memory.meter.lingering_bytes()
            + self.clients.buffered_bytes()
            + self.db.effects.buffer_bytes()
            + self.scripting.vm_bytes()
            + self.replication.buffered_bytes()
            + self.db.effects.offset().saturating_sub(self.logged_offset()) as usize
    }

    /// The effects after this are queued for the log.
    #[inline]
    fn logged_offset(&self) -> u64 {
        self.persistence.settled(self.db.effects.offset())
    }

    /// Takes in what other threads have freed, if that could be much. Returns whether it did.
    fn remeasure_if_stale(&mut self) -> bool {
        let logged = self.logged_offset();
        let is_stale = self.memory.meter.is_stale(&self.db)
            || logged.abs_diff(self.memory.logged_at_remeasure) > MAX_UNSEEN_LOG_BYTES;
        if is_stale {
            self.memory.meter.measure(&self.db);
            self.memory.logged_at_remeasure = logged;
        }
        is_stale
    }

    #[inline]
    pub(crate) fn charged_bytes(&self) -> usize {
        self.memory.meter.used_bytes().saturating_sub(self.exempt_bytes())
    }

    /// Whether another server's data fits, with a twentieth of `maxmemory` to spare for this one's own writes.
    pub(crate) fn has_memory_for(&self, bytes: usize) -> bool {
        let max_bytes = self.config.memory.max_bytes;
        max_bytes == 0 || self.charged_bytes().saturating_add(bytes) <= max_bytes - max_bytes / 20
    }

    /// The part of admission for a server that has a `maxmemory`.
    #[inline]
    pub(crate) fn check_memory(&mut self, id: ClientId, command: &'static Command) -> Result<(), Objection> {
        let flags = self.flags_of_request(id, command);
        let may_grow = flags.contains(Flags::DENY_OOM);
        // Scripts decide for themselves, and a transaction may hold some.
        if !may_grow && command.route != Route::Script && command.route != Route::Transaction {
            return Ok(());
        }
        let ceiling_bytes = self.memory.ceiling_bytes.max(self.config.memory.max_bytes);
        self.memory.is_exhausted = false;
        if self.charged_bytes() <= ceiling_bytes {
            return Ok(());
        }
        let progress = self.evict_down_to(ceiling_bytes);
        self.end_request();
        self.clock_us = clock::now_us();
        self.adopt(id);
        self.memory.is_exhausted = progress == Progress::NothingToEvict;
        match progress {
            Progress::NothingToEvict if may_grow => Err(Error::OUT_OF_MEMORY.into()),
            // Admitting it anyway would let large writes outrun the eviction of small keys.
            Progress::OutOfTime => {
                self.memory.has_waiting_writes = true;
                Err(Objection::Postpone)
            }
            _ => Ok(()),
        }
    }

    /// Follows a change of settings, which may come in the middle of a transaction.
    pub(crate) fn apply_memory_settings(&mut self) {
        let settings = self.config.memory;
        self.memory.meter.measure(&self.db);
        self.memory.victims = Victims::default();
        let can_evict = settings.policy.is_some_and(|(scope, order)| {
            settings.max_bytes > 0 && self.memory.victims.pick(&mut self.db, scope, order, 1).is_some()
        });
        self.memory.ceiling_bytes = if can_evict { self.charged_bytes() } else { 0 };
        self.memory.is_exhausted &= settings.max_bytes > 0;
        self.retry_waiting_writes();
    }

    /// Returns whether there is more to do.
    pub(super) fn evict_in_background(&mut self) -> bool {
        self.retry_waiting_writes();
        let progress = self.evict_down_to(self.config.memory.max_bytes);
        self.end_request();
        let unfinished = progress == Progress::OutOfTime;
        self.memory.ceiling_bytes =
            if unfinished { self.memory.ceiling_bytes.min(self.charged_bytes()) } else { 0 };
        unfinished
    }

    fn retry_waiting_writes(&mut self) {
        if std::mem::take(&mut self.memory.has_waiting_writes) {
            self.clients.retry_postponed();
        }
    }

    fn evict_down_to(&mut self, target_bytes: usize) -> Progress {
        let (mut stop_at, mut evicted) = (None, 0);
        while self.charged_bytes() > target_bytes {
            if self.remeasure_if_stale() && self.charged_bytes() <= target_bytes {
                break;
            }
            if !self.evict_one() {
                return Progress::NothingToEvict;
            }
            evicted += 1;
            if evicted % EVICTIONS_PER_CLOCK_READING == 0 {
                let now = Instant::now();
                if now >= *stop_at.get_or_insert(now + SLICE) {
                    return Progress::OutOfTime;
                }
            }
        }
        Progress::Done
    }

    fn evict_one(&mut self) -> bool {
        let (db, settings) = (&mut self.db, &self.config.memory);
        let policy = settings.policy.filter(|_| db.expiry == Expiry::Delete);
        let victim =
            policy.and_then(|(scope, order)| self.memory.victims.pick(db, scope, order, settings.samples));
        let Some(Victim { db: number, slot, place }) = victim else { return false };

        let balance = thread_balance();
        let entry = db.keyspace.table_mut(number, slot).remove_at(place);
        let shared_bytes = db.keyspace.is_shared().then(|| Table::bytes_for(&entry));
        db.in_database(number, |db| db.bury(slot, entry, Class::EVICTED, "evicted"));
        if let Some(bytes) = shared_bytes {
            self.memory
                .meter
                .note_lingering(bytes.saturating_add_signed((thread_balance() - balance) as isize));
        }
        self.stats.evicted_keys += 1;
        // Events that pile up would look like data, and cause more evictions.
        if !self.db.events.is_empty() {
            self.publish_keyspace_events();
        }
        true
    }
}
