//! Counts memory cheaply enough to do so for every write.
//!
//! Asking the allocator for its totals takes tens of microseconds, so that is done each tick. In between, the
//! command thread's own counters tell what has changed.

use tikv_jemalloc_ctl::{epoch, stats};

use crate::{db::Db, store::allocator::thread_balance};

#[derive(Clone, Copy)]
pub(crate) struct Totals {
    pub(crate) allocated: usize,
    /// The pages that hold allocations.
    pub(crate) active: usize,
    pub(crate) resident: usize,
}

impl Totals {
    pub(crate) fn read() -> Self {
        let read = || {
            epoch::advance()?;
            let (allocated, active) = (stats::allocated::read()?, stats::active::read()?);
            Ok(Self { allocated, active, resident: stats::resident::read()? })
        };
        read().unwrap_or_else(|error: tikv_jemalloc_ctl::Error| panic!("no allocator statistics: {error}"))
    }
}

pub(crate) struct Meter {
    pub(crate) startup_bytes: usize,
    pub(crate) peak_bytes: usize,
    /// The total, less this thread's balance, when last measured.
    base: i64,
    /// An estimate of what only a snapshot or the reaper still holds. Evicting more would not free it sooner.
    lingering_bytes: usize,
    /// The last measurement at which nothing lingered.
    settled: Sample,
    reaper_progress: (usize, usize),
}

#[derive(Clone, Copy, Default)]
struct Sample {
    bytes: usize,
    keys: usize,
}

impl Meter {
    pub(super) fn new() -> Self {
        let bytes = Totals::read().allocated;
        Self {
            startup_bytes: bytes,
            peak_bytes: bytes,
            base: bytes as i64 - thread_balance(),
            lingering_bytes: 0,
            settled: Sample { bytes, keys: 0 },
            reaper_progress: (0, 0),
        }
    }

    #[inline]
    pub(crate) fn used_bytes(&self) -> usize {
        (self.base + thread_balance()).max(0) as usize
    }

    #[inline]
    pub(crate) fn lingering_bytes(&self) -> usize {
        self.lingering_bytes
    }

    /// Whether values have gone to the reaper, or been freed by it, since the last measurement.
    pub(super) fn is_stale(&self, db: &Db) -> bool {
        self.reaper_progress != db.reaper.progress()
    }

    /// Takes note of an eviction that could free less than the key took, because a snapshot shares it.
    pub(super) fn note_lingering(&mut self, bytes: usize) {
        self.lingering_bytes += bytes;
    }

    pub(crate) fn measure(&mut self, db: &Db) -> Totals {
        // Read first: what the other threads free after this is then taken to linger, never to be data.
        self.reaper_progress = db.reaper.progress();
        let (lingers, garbage_bytes) =
            (db.keyspace.is_shared() || db.reaper.waiting() > 0, db.reaper.waiting_bytes());
        let totals = Totals::read();
        self.base = totals.allocated as i64 - thread_balance();
        self.peak_bytes = self.peak_bytes.max(totals.allocated);
        let now = Sample { bytes: totals.allocated, keys: db.keyspace.len() };
        if lingers {
            self.lingering_bytes = self.unexplained_bytes(now).max(garbage_bytes);
        } else {
            (self.lingering_bytes, self.settled) = (0, now);
        }
        totals
    }

    /// What is in use beyond what as many keys took before. No more can linger than was there then.
    fn unexplained_bytes(&self, now: Sample) -> usize {
        let data_bytes = self.settled.bytes.saturating_sub(self.startup_bytes);
        let expected = data_bytes as f64 * now.keys as f64 / self.settled.keys.max(1) as f64;
        now.bytes.saturating_sub(self.startup_bytes).saturating_sub(expected as usize).min(data_bytes)
    }
}
