//! Keyspace events, and the setting that picks which are published.

use std::fmt::{self, Write};

bitflags::bitflags! {
    /// The letters of `notify-keyspace-events`.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub(crate) struct Class: u16 {
        const GENERIC = 1;
        const STRING = 1 << 1;
        const LIST = 1 << 2;
        const SET = 1 << 3;
        const HASH = 1 << 4;
        const SORTED_SET = 1 << 5;
        const EXPIRED = 1 << 6;
        const EVICTED = 1 << 7;
        const STREAM = 1 << 8;
        const MODULE = 1 << 9;
        const NEW_KEY = 1 << 10;
        const BY_KEY = 1 << 11;
        const BY_EVENT = 1 << 12;
        const KEY_MISS = 1 << 13;
    }
}

/// In the order of the bits.
const LETTERS: &[u8; 14] = b"g$lshzxetdnKEm";
/// What `A` stands for.
const USUAL: Class = Class::from_bits_retain(Class::NEW_KEY.bits() - 1);

impl Class {
    pub(crate) fn parse(letters: &[u8]) -> Option<Self> {
        letters.iter().try_fold(Self::empty(), |classes, letter| {
            match LETTERS.iter().position(|known| known == letter) {
                Some(bit) => Some(classes | Self::from_bits_retain(1 << bit)),
                None => (*letter == b'A').then_some(classes | USUAL),
            }
        })
    }
}

impl fmt::Display for Class {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut rest = *self;
        if self.contains(USUAL) {
            f.write_char('A')?;
            rest -= USUAL;
        }
        rest.iter().try_for_each(|class| f.write_char(LETTERS[class.bits().trailing_zeros() as usize].into()))
    }
}

pub(crate) struct Event {
    pub(crate) db: u8,
    pub(crate) key: Box<[u8]>,
    pub(crate) name: &'static str,
}
