//! A small open-addressed table, for the keys whose hashes share their first `depth` bits.
//!
//! The next 16 bits are a key's *tag*. Entries lie in the order of their tags, each at or after its *home*
//! bucket with no gap in between. Homes are the tags scaled to any number of buckets, so a segment can grow
//! by a quarter at a time, and stays over two thirds full where doubling would leave it under half.

use super::{Entry, entry::prefetch, hash_of};

const MIN_BUCKETS: usize = 4;

#[derive(Clone)]
pub(super) struct Segment {
    /// Longer than `homes`, for the entries that are pushed past the last home.
    buckets: Box<[Option<Entry>]>,
    homes: u32,
    len: u32,
    depth: u32,
    /// No deadline here is earlier. It may be stale on the early side.
    pub(super) earliest_deadline_ms: u64,
}

impl Segment {
    /// `entries` must be tagged for `depth` and in order.
    fn from_sorted(
        depth: u32,
        len: usize,
        entries: impl Iterator<Item = Entry>,
        earliest_deadline_ms: u64,
    ) -> Self {
        let capacity = size_class(len + len / 4 + 2);
        let homes = capacity - (capacity / 4).min(capacity / 32 + 4);
        let mut buckets = Vec::with_capacity(capacity);
        for entry in entries {
            buckets.resize_with(buckets.len().max(home(entry.tag(), homes as u32)), || None);
            buckets.push(Some(entry));
        }
        buckets.resize_with(buckets.len().max(capacity), || None);
        Self { buckets: buckets.into(), homes: homes as u32, len: len as u32, depth, earliest_deadline_ms }
    }

    pub(super) fn empty() -> Self {
        Self::from_sorted(0, 0, std::iter::empty(), u64::MAX)
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.len as usize
    }

    #[inline]
    pub(super) fn depth(&self) -> u32 {
        self.depth
    }

    #[inline]
    pub(super) fn buckets(&self) -> &[Option<Entry>] {
        &self.buckets
    }

    #[inline]
    pub(super) fn bucket_mut(&mut self, bucket: usize) -> &mut Entry {
        self.buckets[bucket].as_mut().expect("the bucket is occupied")
    }

    #[inline]
    pub(super) fn tag_of(&self, hash: u64) -> u16 {
        tag_at(self.depth, hash)
    }

    /// The first bucket that may hold this tag or a later one.
    #[inline]
    pub(super) fn seek(&self, tag: u16) -> usize {
        let mut bucket = home(tag, self.homes);
        while matches!(self.buckets.get(bucket), Some(Some(entry)) if entry.tag() < tag) {
            bucket += 1;
        }
        bucket
    }

    #[inline]
    pub(super) fn find(&self, hash: u64, key: &[u8]) -> Option<usize> {
        let tag = self.tag_of(hash);
        let mut bucket = self.seek(tag);
        loop {
            let entry = self.buckets.get(bucket)?.as_ref().filter(|entry| entry.tag() == tag)?;
            if entry.key() == key {
                return Some(bucket);
            }
            bucket += 1;
        }
    }

    #[inline]
    pub(super) fn prefetch_bucket(&self, hash: u64) {
        let first = self.buckets.as_ptr().wrapping_add(home(self.tag_of(hash), self.homes));
        prefetch(first);
        prefetch(first.wrapping_add(4));
    }

    #[inline]
    pub(super) fn prefetch_entry(&self, hash: u64) {
        let tag = self.tag_of(hash);
        if let Some(Some(entry)) = self.buckets.get(self.seek(tag))
            && entry.tag() == tag
        {
            entry.prefetch();
        }
    }

    /// Adds a key that is not here yet, and returns its bucket.
    pub(super) fn insert(&mut self, hash: u64, entry: Entry) -> usize {
        if self.len * 8 >= self.homes * 7 + 16 {
            self.refit();
        }
        let tag = self.tag_of(hash);
        let bucket = self.seek(tag);
        let gap = self.buckets[bucket..].iter().position(Option::is_none).unwrap_or_else(|| {
            let mut buckets = std::mem::take(&mut self.buckets).into_vec();
            let (gap, added) = (buckets.len() - bucket, size_class(buckets.len() + 1) - buckets.len());
            buckets.reserve_exact(added);
            buckets.resize_with(buckets.len() + added, || None);
            self.buckets = buckets.into();
            gap
        });
        self.buckets[bucket..=bucket + gap].rotate_right(1);
        self.buckets[bucket] = Some(entry.with_tag(tag));
        self.len += 1;
        bucket
    }

    pub(super) fn remove(&mut self, bucket: usize) -> Entry {
        let removed = self.buckets[bucket].take().expect("the bucket is occupied");
        let mut next = bucket + 1;
        while matches!(self.buckets.get(next), Some(Some(entry)) if home(entry.tag(), self.homes) < next) {
            self.buckets.swap(next - 1, next);
            next += 1;
        }
        self.len -= 1;
        if self.len() * 3 < self.buckets.len() && self.buckets.len() > 2 * MIN_BUCKETS {
            self.refit();
        }
        removed
    }

    fn take_entries(&mut self) -> impl Iterator<Item = Entry> + use<> {
        std::mem::take(&mut self.buckets).into_iter().flatten()
    }

    fn refit(&mut self) {
        *self = Self::from_sorted(self.depth, self.len(), self.take_entries(), self.earliest_deadline_ms);
    }

    /// Gives up its entries to a copy of itself in which they have new allocations.
    pub(super) fn relocate(&mut self) -> Self {
        self.buckets.iter().flatten().for_each(Entry::prefetch);
        let moved = |entry: Entry| entry.copy_as(entry.key(), entry.deadline_ms()).with_tag(entry.tag());
        Self { buckets: self.buckets.iter_mut().map(|bucket| bucket.take().map(moved)).collect(), ..*self }
    }

    /// Keeps the keys whose next hash bit is 0, and returns the others.
    pub(super) fn split(&mut self) -> Self {
        let (depth, earliest) = (self.depth + 1, self.earliest_deadline_ms);
        self.buckets.iter().flatten().for_each(Entry::prefetch);
        let (low, high): (Vec<_>, Vec<_>) = self.take_entries().partition(|entry| entry.tag() >> 15 == 0);
        let [low, high] = [low, high].map(|half| {
            let retag = |entry: Entry| {
                let tag = tag_at(depth, hash_of(entry.key()));
                entry.with_tag(tag)
            };
            let mut half: Vec<_> = half.into_iter().map(retag).collect();
            // Only the new last bit can be out of order.
            half.sort_by_key(Entry::tag);
            Self::from_sorted(depth, half.len(), half.into_iter(), earliest)
        });
        *self = low;
        high
    }

    /// Undoes [`split`](Self::split).
    pub(super) fn merge(&mut self, mut high: Self) {
        let retag = |first_bit: u16| {
            move |entry: Entry| {
                let tag = first_bit << 15 | entry.tag() >> 1;
                entry.with_tag(tag)
            }
        };
        let entries = self.take_entries().map(retag(0)).chain(high.take_entries().map(retag(1)));
        let earliest = self.earliest_deadline_ms.min(high.earliest_deadline_ms);
        *self = Self::from_sorted(self.depth - 1, self.len() + high.len(), entries, earliest);
    }
}

#[inline]
fn tag_at(depth: u32, hash: u64) -> u16 {
    (hash << depth >> 48) as u16
}

#[inline]
fn home(tag: u16, homes: u32) -> usize {
    (usize::from(tag) * homes as usize) >> 16
}

/// Rounds up to a number of buckets that fills one of the allocator's sizes, of which it has four per doubling.
fn size_class(buckets: usize) -> usize {
    let buckets = buckets.max(MIN_BUCKETS);
    buckets.next_multiple_of((buckets.next_power_of_two() / 8).max(2))
}
