//! A hash table that grows, shrinks and is copied one bounded segment at a time.
//!
//! It is extendible hashing: the first bits of a hash pick a place in the directory. A segment that covers
//! several places is stored in the first, and the others are empty. Entries are thus in the order of their
//! hashes throughout, so a scan cursor is simply a hash, and no resizing can invalidate it.

mod upkeep;

use triomphe::Arc;

use super::{Entry, EntryMut, Object, hash_of, segment::Segment};

const SPLIT_ABOVE: usize = 540;
const MERGE_BELOW: usize = 192;
/// Bounds the directory at 128 MiB, which billions of keys would take.
const MAX_DEPTH: u32 = 24;

type Directory = [Option<Arc<Segment>>];

/// Holds the keys of a slot, and also the members of a large hash, set or sorted set. Cloning takes
/// constant time.
#[derive(Clone, Default)]
pub(crate) struct Table {
    /// Its length is a power of two. An empty table has none.
    directory: Option<Arc<Directory>>,
    len: usize,
    /// How many segments cover a single place; with none, the directory can be halved.
    deepest_segments: usize,
    deadlines: Deadlines,
}

/// A summary of the deadlines in a table.
#[derive(Clone, Copy, Default)]
pub(crate) struct Deadlines {
    pub(crate) count: usize,
    pub(crate) sum_s: u64,
    /// Meaningful while `count` is not 0. It may be stale on the early side.
    earliest_ms: u64,
}

impl Deadlines {
    /// Capped some centuries ahead, so that the sum cannot overflow.
    fn seconds(deadline_ms: u64) -> u64 {
        (deadline_ms / 1000).min(1 << 33)
    }

    fn add(&mut self, deadline_ms: u64, segment: &mut Segment) {
        segment.earliest_deadline_ms = segment.earliest_deadline_ms.min(deadline_ms);
        self.earliest_ms = if self.count == 0 { deadline_ms } else { self.earliest_ms.min(deadline_ms) };
        self.count += 1;
        self.sum_s += Self::seconds(deadline_ms);
    }

    fn remove(&mut self, deadline_ms: u64) {
        self.count -= 1;
        self.sum_s -= Self::seconds(deadline_ms);
    }
}

/// Where an entry is, until the next insertion or removal.
#[derive(Clone, Copy)]
pub(crate) struct Place {
    segment: usize,
    bucket: usize,
}

impl Table {
    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub(crate) fn deadlines(&self) -> Deadlines {
        self.deadlines
    }

    #[inline]
    pub(crate) fn get(&self, key: &[u8]) -> Option<&Entry> {
        self.find(hash_of(key), key).map(|place| self.at(place))
    }

    /// Returns the entry that it replaces.
    pub(crate) fn insert(&mut self, entry: Entry) -> Option<Entry> {
        let hash = hash_of(entry.key());
        match self.find(hash, entry.key()) {
            Some(place) => Some(self.replace_at(place, entry)),
            None => {
                self.insert_new(hash, entry);
                None
            }
        }
    }

    pub(crate) fn remove(&mut self, key: &[u8]) -> Option<Entry> {
        self.find(hash_of(key), key).map(|place| self.remove_at(place))
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Entry> + Clone {
        self.directory().iter().flatten().flat_map(|segment| segment.buckets().iter().flatten())
    }

    #[inline]
    pub(crate) fn find(&self, hash: u64, key: &[u8]) -> Option<Place> {
        let (index, segment) = self.segment_for(hash)?;
        Some(Place { segment: index, bucket: segment.find(hash, key)? })
    }

    #[inline]
    pub(crate) fn at(&self, place: Place) -> &Entry {
        let segment = self.directory()[place.segment].as_ref();
        segment.and_then(|segment| segment.buckets()[place.bucket].as_ref()).expect("the place is current")
    }

    #[inline]
    pub(crate) fn edit_at(&mut self, place: Place) -> EntryMut<'_> {
        segment_mut(&mut self.directory, place.segment).bucket_mut(place.bucket).edit()
    }

    /// `entry` must have the key of the one it replaces.
    #[inline]
    pub(crate) fn replace_at(&mut self, place: Place, entry: Entry) -> Entry {
        let segment = segment_mut(&mut self.directory, place.segment);
        if let Some(deadline_ms) = entry.deadline_ms() {
            self.deadlines.add(deadline_ms, segment);
        }
        let bucket = segment.bucket_mut(place.bucket);
        debug_assert_eq!(bucket.key(), entry.key());
        let old = std::mem::replace(bucket, entry.with_tag(bucket.tag()));
        if let Some(deadline_ms) = old.deadline_ms() {
            self.deadlines.remove(deadline_ms);
        }
        old
    }

    /// Adds an entry whose key, of this `hash`, is known to be absent.
    pub(crate) fn insert_new(&mut self, hash: u64, entry: Entry) -> Place {
        let index = loop {
            match self.segment_for(hash) {
                None => self.set_directory(vec![Some(Arc::new(Segment::empty()))]),
                Some((index, full)) if full.len() > SPLIT_ABOVE && full.depth() < MAX_DEPTH => {
                    self.split(index)
                }
                Some((index, _)) => break index,
            }
        };
        let segment = segment_mut(&mut self.directory, index);
        if let Some(deadline_ms) = entry.deadline_ms() {
            self.deadlines.add(deadline_ms, segment);
        }
        self.len += 1;
        Place { segment: index, bucket: segment.insert(hash, entry) }
    }

    pub(crate) fn remove_at(&mut self, place: Place) -> Entry {
        let removed = segment_mut(&mut self.directory, place.segment).remove(place.bucket);
        if let Some(deadline_ms) = removed.deadline_ms() {
            self.deadlines.remove(deadline_ms);
        }
        self.len -= 1;
        if self.len == 0 {
            *self = Self::default();
        } else {
            self.merge_around(place.segment);
        }
        removed
    }

    /// The first of two steps that bring a key's entry into the cache ahead of its use.
    #[inline]
    pub(crate) fn prefetch_bucket(&self, hash: u64) {
        if let Some((_, segment)) = self.segment_for(hash) {
            segment.prefetch_bucket(hash);
        }
    }

    #[inline]
    pub(crate) fn prefetch_entry(&self, hash: u64) {
        if let Some((_, segment)) = self.segment_for(hash) {
            segment.prefetch_entry(hash);
        }
    }

    /// Visits about `count` entries from `position`, which is 0 at first, and returns the position to go on
    /// from. Whatever is present from the first call to the last is visited at least once.
    pub(crate) fn scan<'a>(
        &'a self,
        position: u32,
        count: usize,
        mut visit: impl FnMut(&'a Entry),
    ) -> Option<u32> {
        let (mut hash, mut visited, mut last) = (u64::from(position) << 32, 0, position);
        loop {
            let (index, segment) = self.segment_for(hash)?;
            let first_hash = self.first_hash(index);
            for entry in segment.buckets()[segment.seek(segment.tag_of(hash))..].iter().flatten() {
                let position = ((first_hash | u64::from(entry.tag()) << 48 >> segment.depth()) >> 32) as u32;
                // Entries that share a position go out together, so that the cursor always advances.
                if visited >= count && position > last {
                    return Some(position);
                }
                visit(entry);
                (visited, last) = (visited + 1, position.max(last));
            }
            hash = self.hash_after(index, segment)?;
        }
    }

    /// Each entry is about as likely as any other.
    pub(crate) fn random(&self) -> Option<&Entry> {
        self.random_place().map(|place| self.at(place))
    }

    /// Whether [`take_expired`](Self::take_expired) might find anything.
    #[inline]
    pub(crate) fn may_hold_expired(&self, now_ms: u64) -> bool {
        self.deadlines.count > 0 && self.deadlines.earliest_ms < now_ms
    }

    /// Moves the expired entries of one segment to `expired`. Positions work as in [`scan`](Self::scan).
    ///
    /// Each segment knows its earliest deadline, which finds expired keys with no index entry for each.
    pub(crate) fn take_expired(
        &mut self,
        position: u32,
        now_ms: u64,
        expired: &mut Vec<Entry>,
    ) -> Option<u32> {
        let (index, segment) = self.segment_for(u64::from(position) << 32)?;
        let next = self.hash_after(index, segment).map(|hash| (hash >> 32) as u32);
        if segment.earliest_deadline_ms < now_ms {
            let volatile = || segment.buckets().iter().flatten().filter(|entry| entry.has_deadline());
            volatile().for_each(Entry::prefetch);
            let (first, mut earliest) = (expired.len(), u64::MAX);
            for entry in volatile() {
                match entry.deadline_ms() {
                    Some(deadline_ms) if deadline_ms >= now_ms => earliest = earliest.min(deadline_ms),
                    _ => expired.push(entry.clone()),
                }
            }
            segment_mut(&mut self.directory, index).earliest_deadline_ms = earliest;
            expired[first..].iter().for_each(|entry| drop(self.remove(entry.key())));
        }
        if next.is_none() {
            let earliest =
                self.directory().iter().flatten().map(|segment| segment.earliest_deadline_ms).min();
            self.deadlines.earliest_ms = earliest.unwrap_or(u64::MAX);
        }
        next
    }

    #[inline]
    fn directory(&self) -> &Directory {
        self.directory.as_deref().unwrap_or_default()
    }

    #[inline]
    fn depth(&self) -> u32 {
        self.directory().len().trailing_zeros()
    }

    #[inline]
    fn segment_for(&self, hash: u64) -> Option<(usize, &Segment)> {
        let directory = self.directory.as_deref()?;
        let mut index = (((hash >> 32) * directory.len() as u64) >> 32) as usize;
        loop {
            match &directory[index] {
                Some(segment) => return Some((index, segment)),
                // A segment covers an aligned run of places, so clearing low bits leads to its first.
                None => index &= index - 1,
            }
        }
    }

    fn first_hash(&self, index: usize) -> u64 {
        (index as u64) << 32 << (32 - self.depth())
    }

    /// How many places of the directory a segment of this depth covers.
    fn span(&self, depth: u32) -> usize {
        self.directory().len() >> depth
    }

    fn hash_after(&self, index: usize, segment: &Segment) -> Option<u64> {
        let next = index + self.span(segment.depth());
        (next < self.directory().len()).then(|| self.first_hash(next))
    }

    fn set_directory(&mut self, places: Vec<Option<Arc<Segment>>>) {
        // A segment at an odd place covers only that, and so does the one before it.
        self.deepest_segments = 2 * places.iter().skip(1).step_by(2).flatten().count();
        self.directory = Some(places.into());
    }

    fn split(&mut self, mut index: usize) {
        let high = segment_mut(&mut self.directory, index).split();
        if high.depth() > self.depth() {
            let doubled =
                directory_mut(&mut self.directory).iter_mut().flat_map(|place| [place.take(), None]);
            let doubled = doubled.collect();
            self.set_directory(doubled);
            index *= 2;
        }
        let span = self.span(high.depth());
        if span == 1 {
            self.deepest_segments += 2;
        }
        directory_mut(&mut self.directory)[index + span] = Some(Arc::new(high));
    }

    fn merge_around(&mut self, mut index: usize) {
        while let Some(segment) = self.directory()[index].as_ref().filter(|segment| segment.depth() > 0) {
            let span = self.span(segment.depth());
            let fits = |buddy: &Segment| {
                buddy.depth() == segment.depth() && buddy.len() + segment.len() < MERGE_BELOW
            };
            if segment.len() >= MERGE_BELOW || !self.directory()[index ^ span].as_deref().is_some_and(fits) {
                return;
            }
            index &= !span;
            let high = directory_mut(&mut self.directory)[index + span].take().expect("it was just seen");
            segment_mut(&mut self.directory, index).merge(Arc::unwrap_or_clone(high));
            if span == 1 {
                self.deepest_segments -= 2;
            }
            if self.deepest_segments == 0 {
                let halved =
                    directory_mut(&mut self.directory).iter_mut().step_by(2).map(Option::take).collect();
                self.set_directory(halved);
                index /= 2;
            }
        }
    }
}

#[inline]
fn directory_mut(directory: &mut Option<Arc<Directory>>) -> &mut Directory {
    let directory = directory.as_mut().expect("the table is not empty");
    if !directory.is_unique() {
        *directory = directory.to_vec().into();
    }
    Arc::get_mut(directory).expect("it was just unshared")
}

#[inline]
fn segment_mut(directory: &mut Option<Arc<Directory>>, index: usize) -> &mut Segment {
    Arc::make_mut(directory_mut(directory)[index].as_mut().expect("a segment starts there"))
}

impl FromIterator<Entry> for Table {
    fn from_iter<I: IntoIterator<Item = Entry>>(entries: I) -> Self {
        let mut table = Self::default();
        entries.into_iter().for_each(|entry| drop(table.insert(entry)));
        table
    }
}

impl Object for Table {
    fn allocations(&self) -> usize {
        self.len
    }

    fn heap_bytes(&self) -> usize {
        const SAMPLES: usize = 32;
        let sampled: usize = self.iter().take(SAMPLES).map(Self::bytes_for).sum();
        size_of::<Self>() + sampled * self.len / self.len.clamp(1, SAMPLES)
    }

    fn encoding(&self) -> &'static str {
        "hashtable"
    }
}

impl Table {
    /// An estimate of what holding `entry` costs: its allocation, its object and its share of the buckets.
    pub(crate) fn bytes_for(entry: &Entry) -> usize {
        11 + entry.own_bytes().next_multiple_of(16) + entry.any_object().map_or(0, Object::heap_bytes)
    }
}
