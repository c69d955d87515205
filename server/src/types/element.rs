//! An item of a list, or a member of a set or sorted set, as its readers see it.

use std::{
    hash::{BuildHasherDefault, Hash, Hasher},
    ops::Deref,
};

use crate::store::hash_of;

/// Bytes that are stored somewhere, or the digits of an integer that is stored in binary.
#[derive(Clone, Copy)]
pub(crate) enum Element<'a> {
    Stored(&'a [u8]),
    Digits { bytes: [u8; 20], len: u8 },
}

impl From<i64> for Element<'_> {
    #[inline]
    fn from(number: i64) -> Self {
        let (mut bytes, mut buffer) = ([0; 20], itoa::Buffer::new());
        let digits = buffer.format(number).as_bytes();
        bytes[..digits.len()].copy_from_slice(digits);
        Self::Digits { bytes, len: digits.len() as u8 }
    }
}

impl Deref for Element<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match self {
            Self::Stored(bytes) => bytes,
            Self::Digits { bytes, len } => &bytes[..usize::from(*len)],
        }
    }
}

impl AsRef<[u8]> for Element<'_> {
    #[inline]
    fn as_ref(&self) -> &[u8] {
        self
    }
}

impl PartialEq for Element<'_> {
    fn eq(&self, other: &Self) -> bool {
        **self == **other
    }
}

impl Eq for Element<'_> {}

impl Hash for Element<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write(self);
    }
}

/// Lets the standard maps use the store's hash, which is as hard to predict as theirs and quicker.
pub(crate) type ElementHashing = BuildHasherDefault<StoreHasher>;

#[derive(Default)]
pub(crate) struct StoreHasher(u64);

impl Hasher for StoreHasher {
    fn write(&mut self, bytes: &[u8]) {
        self.0 = self.0.rotate_left(1) ^ hash_of(bytes);
    }

    fn finish(&self) -> u64 {
        self.0
    }
}
