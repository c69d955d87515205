//! Moves keys out of pages that deletions have left nearly empty, so that those can go back to the system.

use std::time::{Duration, Instant};

use codis_topology::Slot;

use super::{SLICE, Totals};
use crate::store::{Keyspace, allocator};

/// A pass is worth making for this much waste, if that is also a quarter of what is in use.
const MIN_WASTE_BYTES: usize = 8 << 20;

#[derive(Default)]
pub(super) struct Compaction {
    pass: Option<Pass>,
    /// What the last pass could not recover, such as the waste inside large collections. `None` until the first
    /// measurement after a pass.
    stubborn_bytes: Option<usize>,
    allocated_at_start: usize,
}

struct Pass {
    db: u8,
    slot: Slot,
    position: u32,
    resume_at: Instant,
}

impl Compaction {
    pub(super) fn is_running(&self) -> bool {
        self.pass.is_some()
    }

    pub(super) fn review(&mut self, totals: Totals, enabled: bool) {
        if !enabled {
            self.pass = None;
            return;
        }
        if self.pass.is_some() {
            return;
        }
        let waste = totals.active.saturating_sub(totals.allocated);
        // Deletions that went on behind a pass leave waste that another can recover.
        let shrank = totals.allocated + totals.allocated / 16 < self.allocated_at_start;
        let stubborn = self.stubborn_bytes.unwrap_or(if shrank { 0 } else { waste }).min(waste);
        self.stubborn_bytes = Some(stubborn);
        if waste - stubborn > MIN_WASTE_BYTES.max(totals.allocated / 4) {
            (self.stubborn_bytes, self.allocated_at_start) = (None, totals.allocated);
            self.pass = Some(Pass { db: 0, slot: Slot(0), position: 0, resume_at: Instant::now() });
        }
    }

    /// Works a quarter of the time. Returns how long it can wait before it has more to do.
    pub(super) fn advance(&mut self, keyspace: &mut Keyspace, now: Instant) -> Duration {
        // A snapshot would keep the old copies alive.
        let Some(pass) = self.pass.as_mut().filter(|_| !keyspace.is_shared()) else { return Duration::MAX };
        if now >= pass.resume_at {
            if allocator::without_thread_cache(|| pass.relocate(keyspace, Instant::now() + SLICE)) {
                self.pass = None;
                return Duration::MAX;
            }
            pass.resume_at = now + 4 * SLICE;
        }
        pass.resume_at - now
    }
}

impl Pass {
    /// Returns whether the pass is complete.
    fn relocate(&mut self, keyspace: &mut Keyspace, stop_at: Instant) -> bool {
        while self.db < keyspace.database_count() {
            if keyspace.table(self.db, self.slot).is_none() {
                (self.db, self.slot, self.position) = (self.db + 1, Slot(0), 0);
                continue;
            }
            match keyspace.table_mut(self.db, self.slot).relocate(self.position) {
                Some(position) => self.position = position,
                None => (self.slot, self.position) = (Slot(self.slot.0 + 1), 0),
            }
            if Instant::now() >= stop_at {
                return false;
            }
        }
        true
    }
}
