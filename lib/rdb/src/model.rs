//! What keys and values are made of, whatever their encoding. Times are Unix times in milliseconds.

use std::{fmt, ops::Range};

/// All that is stored about a key besides its value.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct KeyHeader<'a> {
    pub db: u32,
    pub name: &'a [u8],
    /// May be in the past: the reader drops no expired key.
    pub expires_at_ms: Option<i64>,
    /// Saved under an LRU eviction policy.
    pub idle_seconds: Option<u64>,
    /// Saved under an LFU eviction policy.
    pub frequency: Option<u8>,
}

impl<'a> KeyHeader<'a> {
    pub fn new(db: u32, name: &'a [u8]) -> Self {
        Self { db, name, ..Self::default() }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    String,
    List,
    Set,
    Hash,
    SortedSet,
    Stream,
}

/// One part of a value. Every value has at least one.
#[derive(Clone, Debug, PartialEq)]
pub enum Element<'a> {
    /// A whole string, an item of a list, or a member of a set.
    Item(&'a [u8]),
    /// A hash's field and its value.
    Field(&'a [u8], &'a [u8]),
    /// A sorted set's member and its score, which is not NaN. Members come in no particular order.
    Scored(&'a [u8], f64),
    /// A stream's entries come first, by rising id, each with at least one field.
    StreamEntry(StreamId, Fields<'a>),
    /// Comes once, after a stream's entries.
    StreamMeta(StreamMeta),
    /// A stream's groups come last.
    StreamGroup(Box<Group>),
}

/// The fields of a stream entry, each with its value.
#[derive(Clone)]
pub struct Fields<'a> {
    pub(crate) bytes: &'a [u8],
    pub(crate) pairs: std::slice::Iter<'a, [Range<usize>; 2]>,
}

impl<'a> Iterator for Fields<'a> {
    type Item = (&'a [u8], &'a [u8]);

    fn next(&mut self) -> Option<Self::Item> {
        let [field, value] = self.pairs.next()?.clone();
        Some((&self.bytes[field], &self.bytes[value]))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.pairs.size_hint()
    }
}

impl ExactSizeIterator for Fields<'_> {}

impl PartialEq for Fields<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.clone().eq(other.clone())
    }
}

impl fmt::Debug for Fields<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.clone()).finish()
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct StreamId {
    pub ms: u64,
    pub seq: u64,
}

impl StreamId {
    pub(crate) fn from_bytes(bytes: [u8; 16]) -> Self {
        let both = u128::from_be_bytes(bytes);
        Self { ms: (both >> 64) as u64, seq: both as u64 }
    }

    pub(crate) fn to_bytes(self) -> [u8; 16] {
        (u128::from(self.ms) << 64 | u128::from(self.seq)).to_be_bytes()
    }
}

impl fmt::Display for StreamId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.ms, self.seq)
    }
}

/// What `XSETID` sets. Where a file is too old to hold a field, it has the value Redis gives it on loading.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct StreamMeta {
    /// No lower than any entry's id.
    pub last_id: StreamId,
    pub max_deleted_id: StreamId,
    /// No lower than the number of entries.
    pub entries_added: u64,
}

impl StreamMeta {
    /// How this contradicts a stream of `len` entries that ends with `last_entry`, if it does.
    pub(crate) fn contradiction(&self, len: u64, last_entry: Option<StreamId>) -> Option<&'static str> {
        if last_entry > Some(self.last_id) {
            Some("a stream's last id is below that of its last entry")
        } else {
            (self.entries_added < len).then_some("a stream has more entries than were ever added")
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Group {
    pub name: Vec<u8>,
    pub last_delivered_id: StreamId,
    /// `None` if it is not known.
    pub entries_read: Option<u64>,
    /// No two have the same name.
    pub consumers: Vec<Consumer>,
    /// By rising id.
    pub pending: Vec<Pending>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Consumer {
    pub name: Vec<u8>,
    pub seen_at_ms: i64,
    /// `None` if it never read or claimed an entry. RDB 10 and older cannot carry this, so it is not
    /// written, and such files read as `Some(seen_at_ms)`, as they do in Redis.
    pub active_at_ms: Option<i64>,
}

/// An entry that was delivered and not acknowledged. The stream may no longer hold it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Pending {
    pub id: StreamId,
    /// An index into [`Group::consumers`].
    pub consumer: usize,
    pub delivered_at_ms: i64,
    pub delivery_count: u64,
}
