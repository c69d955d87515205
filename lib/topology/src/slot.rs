//! Which slot a key belongs to.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::TopologyError;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Slot(pub u16);

impl Slot {
    #[inline]
    pub fn index(self) -> usize {
        usize::from(self.0)
    }
}

impl fmt::Display for Slot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// 1024 (the default, as in Codis), 2048 or 4096.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "i64", into = "u16")]
pub struct SlotCount(u16);

impl SlotCount {
    pub const MAX: Self = Self(4096);

    #[inline]
    pub fn get(self) -> usize {
        usize::from(self.0)
    }

    pub fn slots(self) -> impl DoubleEndedIterator<Item = Slot> + ExactSizeIterator {
        (0..self.0).map(Slot)
    }

    #[inline]
    pub fn slot_of(self, key: &[u8]) -> Slot {
        self.slot_of_crc(key_crc(key))
    }

    #[inline]
    fn slot_of_crc(self, crc: u32) -> Slot {
        Slot(crc as u16 & (self.0 - 1))
    }
}

impl Default for SlotCount {
    fn default() -> Self {
        Self(1024)
    }
}

impl TryFrom<i64> for SlotCount {
    type Error = TopologyError;

    fn try_from(count: i64) -> Result<Self, TopologyError> {
        matches!(count, 1024 | 2048 | 4096)
            .then_some(Self(count as u16))
            .ok_or(TopologyError::SlotCount(count))
    }
}

impl From<SlotCount> for u16 {
    fn from(count: SlotCount) -> Self {
        count.0
    }
}

/// The rule from database and key to slot.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SlotMap {
    count: SlotCount,
    /// A bit for each pinned database.
    pinned: u16,
}

impl SlotMap {
    pub(crate) fn new(count: SlotCount, pinned_databases: impl IntoIterator<Item = u8>) -> Self {
        Self { count, pinned: pinned_databases.into_iter().fold(0, |bits, db| bits | database_bit(db)) }
    }

    #[inline]
    pub fn count(self) -> SlotCount {
        self.count
    }

    /// The one slot of a pinned database: that of its number, written in decimal.
    #[inline]
    pub fn pinned_slot(self, db: u8) -> Option<Slot> {
        (self.pinned & database_bit(db) != 0).then(|| {
            let digits = [b'0' + db / 10, b'0' + db % 10];
            self.count.slot_of(&digits[usize::from(db < 10)..])
        })
    }

    #[inline]
    pub fn slot_of(self, db: u8, key: &[u8]) -> Slot {
        self.pinned_slot(db).unwrap_or_else(|| self.count.slot_of(key))
    }

    /// For a caller that has the [`key_crc`] already.
    #[inline]
    pub fn slot_of_crc(self, db: u8, crc: u32) -> Slot {
        self.pinned_slot(db).unwrap_or(self.count.slot_of_crc(crc))
    }
}

#[inline]
fn database_bit(db: u8) -> u16 {
    1u16.checked_shl(db.into()).unwrap_or(0)
}

/// What lies between the first `{` and the first `}` after it. Unlike Redis Cluster's, it may be empty.
#[inline]
pub fn hash_tag(key: &[u8]) -> Option<&[u8]> {
    let after_brace = &key[memchr::memchr(b'{', key)? + 1..];
    Some(&after_brace[..memchr::memchr(b'}', after_brace)?])
}

/// The CRC-32 of the key's tag, or of the whole key if it has none.
#[inline]
pub fn key_crc(key: &[u8]) -> u32 {
    let hashed = hash_tag(key).unwrap_or(key);
    if hashed.len() < 128 { short_crc(hashed) } else { crc32fast::hash(hashed) }
}

/// Eight bytes a step. On keys of ordinary length, `crc32fast` spends longer choosing a method.
#[inline]
fn short_crc(bytes: &[u8]) -> u32 {
    let (words, tail) = bytes.as_chunks::<8>();
    let crc = words.iter().fold(u32::MAX, |crc, word| {
        let mixed = (u64::from_le_bytes(*word) ^ u64::from(crc)).to_le_bytes();
        (0..8).fold(0, |sum, i| sum ^ CRC_TABLES[7 - i][usize::from(mixed[i])])
    });
    !tail.iter().fold(crc, |crc, byte| crc >> 8 ^ CRC_TABLES[0][usize::from(crc as u8 ^ byte)])
}

/// Table `n` holds the CRC register after a byte and `n` zero bytes.
static CRC_TABLES: [[u32; 256]; 8] = {
    let mut tables = [[0; 256]; 8];
    let mut byte = 0;
    while byte < 256 {
        let (mut crc, mut bit) = (byte as u32, 0);
        while bit < 64 {
            crc = crc >> 1 ^ ((crc & 1) * 0xEDB8_8320);
            tables[bit / 8][byte] = crc;
            bit += 1;
        }
        byte += 1;
    }
    tables
};
