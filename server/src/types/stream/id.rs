//! Counting with entry ids, and writing them.

use std::ops::Deref;

use super::Id;

/// No entry has it.
pub(crate) const ZERO_ID: Id = Id { ms: 0, seq: 0 };
pub(crate) const MAX_ID: Id = Id { ms: u64::MAX, seq: u64::MAX };

pub(crate) trait IdExt: Sized {
    fn successor(self) -> Option<Self>;
    fn predecessor(self) -> Option<Self>;
    fn text(self) -> IdText;
}

impl IdExt for Id {
    fn successor(self) -> Option<Self> {
        let (seq, carry) = self.seq.overflowing_add(1);
        Some(Self { ms: self.ms.checked_add(carry.into())?, seq })
    }

    fn predecessor(self) -> Option<Self> {
        let (seq, borrow) = self.seq.overflowing_sub(1);
        Some(Self { ms: self.ms.checked_sub(borrow.into())?, seq })
    }

    fn text(self) -> IdText {
        let mut text = IdText { bytes: [0; 41], len: 0 };
        for part in [itoa::Buffer::new().format(self.ms), "-", itoa::Buffer::new().format(self.seq)] {
            text.bytes[text.len..][..part.len()].copy_from_slice(part.as_bytes());
            text.len += part.len();
        }
        text
    }
}

/// An id as clients see it, on the stack.
pub(crate) struct IdText {
    bytes: [u8; 41],
    len: usize,
}

impl Deref for IdText {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes[..self.len]
    }
}

impl AsRef<[u8]> for IdText {
    fn as_ref(&self) -> &[u8] {
        self
    }
}
