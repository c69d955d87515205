//! The layout of a small collection: byte strings one after another, each behind its length.
//!
//! A length below 128 takes one byte, and one below 32,768 takes two.

use std::ops::Deref;

pub(crate) const MAX_ITEM_BYTES: usize = (1 << 15) - 1;

/// The length that goes in front of an item.
pub(crate) struct Prefix([u8; 2]);

impl Prefix {
    /// # Panics
    /// If the item is over [`MAX_ITEM_BYTES`].
    #[inline]
    pub(crate) fn of(item: &[u8]) -> Self {
        assert!(item.len() <= MAX_ITEM_BYTES, "the item is small enough to pack");
        let [low, high, ..] = item.len().to_le_bytes();
        Self(if item.len() < 128 { [low, 0] } else { [0x80 | high, low] })
    }
}

impl Deref for Prefix {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.0[..1 + usize::from(self.0[0] >> 7)]
    }
}

#[derive(Clone)]
pub(crate) struct Items<'a> {
    bytes: &'a [u8],
    offset: usize,
}

impl<'a> Items<'a> {
    #[inline]
    pub(crate) fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, offset: 0 }
    }

    /// Where the next item's prefix starts.
    #[inline]
    pub(crate) fn offset(&self) -> usize {
        self.offset
    }
}

impl<'a> Iterator for Items<'a> {
    type Item = &'a [u8];

    #[inline]
    fn next(&mut self) -> Option<&'a [u8]> {
        let (start, len) = match *self.bytes.get(self.offset)? {
            short @ ..0x80 => (self.offset + 1, usize::from(short)),
            high => {
                (self.offset + 2, usize::from(high & 0x7f) << 8 | usize::from(self.bytes[self.offset + 1]))
            }
        };
        self.offset = start + len;
        Some(&self.bytes[start..self.offset])
    }
}
