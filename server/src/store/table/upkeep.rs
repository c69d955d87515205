//! What eviction and compaction need of a table.

use triomphe::Arc;

use super::{Place, Table, directory_mut, segment_mut};
use crate::store::Entry;

impl Table {
    /// Each entry is about as likely as any other.
    pub(crate) fn random_place(&self) -> Option<Place> {
        loop {
            let (index, segment) = self.segment_for(fastrand::u64(..))?;
            let buckets = segment.buckets();
            let mut tries = (0..64).map(|_| fastrand::usize(..buckets.len()));
            if let Some(bucket) = tries.find(|&bucket| buckets[bucket].is_some()) {
                return Some(Place { segment: index, bucket });
            }
        }
    }

    /// The first entry with a deadline after a random point, however few have one.
    pub(crate) fn random_volatile(&mut self) -> Option<Place> {
        let mut hash = fastrand::u64(..);
        while self.deadlines.count > 0 {
            let (index, segment) = self.segment_for(hash)?;
            hash = self.hash_after(index, segment).unwrap_or(0);
            if segment.earliest_deadline_ms < u64::MAX {
                let buckets = segment.buckets();
                let start = fastrand::usize(..buckets.len());
                let is_volatile = |&bucket: &usize| buckets[bucket].as_ref().is_some_and(Entry::has_deadline);
                match (start..buckets.len()).chain(0..start).find(is_volatile) {
                    Some(bucket) => return Some(Place { segment: index, bucket }),
                    None => segment_mut(&mut self.directory, index).earliest_deadline_ms = u64::MAX,
                }
            }
        }
        None
    }

    /// Moves one segment and its entries to new allocations. Positions work as in [`scan`](Self::scan).
    pub(crate) fn relocate(&mut self, position: u32) -> Option<u32> {
        let (index, segment) = self.segment_for(u64::from(position) << 32)?;
        let next = self.hash_after(index, segment).map(|hash| (hash >> 32) as u32);
        let moved = segment_mut(&mut self.directory, index).relocate();
        directory_mut(&mut self.directory)[index] = Some(Arc::new(moved));
        next
    }
}
