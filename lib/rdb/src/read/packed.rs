//! The encodings that pack many items into one string: zipmap, ziplist, listpack and intset.

use std::{io::BufRead, ops::Range};

use super::Input;
use crate::{
    error::{Cause, check},
    format::{PACKED_END, UNKNOWN_COUNT, back_length, back_length_width},
};

const OVERRUN: &str = "an item runs past the end of its packed node";
const WRONG_SIZE: &str = "a packed node is not of the size it declares";
const UNKNOWN_ITEM: &str = "a packed item has an unknown encoding";

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Packing {
    Zipmap,
    Ziplist,
    #[default]
    Listpack,
    Intset,
}

pub(super) enum Item {
    Int(i64),
    Bytes(Range<usize>),
}

/// One packed node, checked as it is walked.
#[derive(Default)]
pub(super) struct Node {
    /// The node, and after it the text of the integers that were asked for as text.
    pub(super) bytes: Vec<u8>,
    packing: Packing,
    /// Where the unread items are.
    unread: Range<usize>,
    declared_count: Option<usize>,
    count: usize,
    /// In a ziplist, where the last item is said to be, and the size of the one before the next.
    tail: usize,
    previous_size: usize,
    /// In an intset, the size of each item, and the one before the next.
    int_size: usize,
    previous_int: Option<i64>,
}

impl Node {
    pub(super) fn load(&mut self, input: &mut Input<impl BufRead>, packing: Packing) -> Result<(), Cause> {
        let mut bytes = std::mem::take(&mut self.bytes);
        bytes.clear();
        let len = input.string(&mut bytes)?.end;
        *self = Self { bytes, packing, unread: 0..len, ..Self::default() };

        if packing != Packing::Intset {
            check(self.bytes.last() == Some(&PACKED_END), "a packed node lacks its end mark")?;
            self.unread.end -= 1;
        }
        self.declared_count = match packing {
            Packing::Zipmap => Some(self.unsigned(1)?).filter(|&pairs| pairs < 254).map(|pairs| pairs * 2),
            Packing::Ziplist | Packing::Listpack => {
                check(self.unsigned(4)? == len, WRONG_SIZE)?;
                if packing == Packing::Ziplist {
                    self.tail = self.unsigned(4)?;
                }
                Some(self.unsigned(2)?).filter(|&count| count != usize::from(UNKNOWN_COUNT))
            }
            Packing::Intset => {
                self.int_size = self.unsigned(4)?;
                check(matches!(self.int_size, 2 | 4 | 8), UNKNOWN_ITEM)?;
                Some(self.unsigned(4)?)
            }
        };
        self.check_end()
    }

    pub(super) fn is_done(&self) -> bool {
        self.unread.is_empty()
    }

    /// How many bytes are in use. What [`Self::text`] adds after this can be dropped by truncating to it.
    pub(super) fn mark(&self) -> usize {
        self.bytes.len()
    }

    pub(super) fn item(&mut self) -> Result<Item, Cause> {
        check(!self.is_done(), "a packed node ends in the middle of an element")?;
        let item = match self.packing {
            Packing::Zipmap => self.zipmap_item(),
            Packing::Ziplist => self.ziplist_item(),
            Packing::Listpack => self.listpack_item(),
            Packing::Intset => self.intset_item(),
        }?;
        self.count += 1;
        self.check_end()?;
        Ok(item)
    }

    /// Where in `bytes` the next item's text is.
    pub(super) fn text(&mut self) -> Result<Range<usize>, Cause> {
        Ok(match self.item()? {
            Item::Bytes(range) => range,
            Item::Int(number) => {
                let start = self.bytes.len();
                self.bytes.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
                start..self.bytes.len()
            }
        })
    }

    pub(super) fn int(&mut self) -> Result<i64, Cause> {
        match self.item()? {
            Item::Int(number) => Ok(number),
            Item::Bytes(_) => Err(Cause::Corrupt("a packed node has text in place of a number")),
        }
    }

    fn check_end(&self) -> Result<(), Cause> {
        let agrees = !self.is_done() || self.declared_count.is_none_or(|declared| declared == self.count);
        check(agrees, "a packed node does not hold as many items as it declares")
    }

    fn take(&mut self, len: usize) -> Result<Range<usize>, Cause> {
        check(len <= self.unread.len(), OVERRUN)?;
        self.unread.start += len;
        Ok(self.unread.start - len..self.unread.start)
    }

    fn little_endian(&mut self, len: usize) -> Result<u64, Cause> {
        let range = self.take(len)?;
        Ok(self.bytes[range].iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte)))
    }

    fn unsigned(&mut self, len: usize) -> Result<usize, Cause> {
        Ok(self.little_endian(len)? as usize)
    }

    fn signed(&mut self, len: usize) -> Result<i64, Cause> {
        Ok(sign_extend(self.little_endian(len)?, 8 * len))
    }

    /// A zipmap's lengths, and a ziplist's sizes of previous items.
    fn short_or_long(&mut self) -> Result<usize, Cause> {
        match self.unsigned(1)? {
            254 => self.unsigned(4),
            255 => Err(Cause::Corrupt("a packed node has an end mark before its end")),
            len => Ok(len),
        }
    }

    fn zipmap_item(&mut self) -> Result<Item, Cause> {
        let len = self.short_or_long()?;
        let is_value = self.count % 2 == 1;
        let padding = if is_value { self.unsigned(1)? } else { 0 };
        let range = self.take(len)?;
        self.take(padding)?;
        Ok(Item::Bytes(range))
    }

    fn ziplist_item(&mut self) -> Result<Item, Cause> {
        let start = self.unread.start;
        check(self.short_or_long()? == self.previous_size, "a ziplist item misstates the one before it")?;
        let item = match self.unsigned(1)? {
            len @ 0..0x40 => Item::Bytes(self.take(len)?),
            high @ 0x40..0x80 => {
                let len = (high & 0x3f) << 8 | self.unsigned(1)?;
                Item::Bytes(self.take(len)?)
            }
            0x80..0xc0 => {
                let len = (self.unsigned(4)? as u32).swap_bytes();
                Item::Bytes(self.take(len as usize)?)
            }
            0xc0 => Item::Int(self.signed(2)?),
            0xd0 => Item::Int(self.signed(4)?),
            0xe0 => Item::Int(self.signed(8)?),
            0xf0 => Item::Int(self.signed(3)?),
            small @ 0xf1..=0xfd => Item::Int(small as i64 - 0xf1),
            0xfe => Item::Int(self.signed(1)?),
            _ => return Err(Cause::Corrupt(UNKNOWN_ITEM)),
        };
        self.previous_size = self.unread.start - start;
        check(!self.is_done() || self.tail == start, "a ziplist misstates where its last item is")?;
        Ok(item)
    }

    fn listpack_item(&mut self) -> Result<Item, Cause> {
        let start = self.unread.start;
        let item = match self.unsigned(1)? {
            small @ 0..0x80 => Item::Int(small as i64),
            len @ 0x80..0xc0 => Item::Bytes(self.take(len & 0x3f)?),
            high @ 0xc0..0xe0 => Item::Int(sign_extend((high << 8 | self.unsigned(1)?) as u64, 13)),
            high @ 0xe0..0xf0 => {
                let len = (high & 0x0f) << 8 | self.unsigned(1)?;
                Item::Bytes(self.take(len)?)
            }
            0xf0 => {
                let len = self.unsigned(4)?;
                Item::Bytes(self.take(len)?)
            }
            0xf1 => Item::Int(self.signed(2)?),
            0xf2 => Item::Int(self.signed(3)?),
            0xf3 => Item::Int(self.signed(4)?),
            0xf4 => Item::Int(self.signed(8)?),
            _ => return Err(Cause::Corrupt(UNKNOWN_ITEM)),
        };
        let len = self.unread.start - start;
        let mut width = back_length_width(len);
        // Where Redis spends a leading zero byte, Valkey does not.
        if len >> (7 * (width - 1)) == 0 && self.bytes[self.unread.start] != 0 {
            width -= 1;
        }
        let stored = self.take(width)?;
        let agrees = self.bytes[stored].iter().copied().eq(back_length(len, width));
        check(agrees, "a listpack item misstates its own length")?;
        Ok(item)
    }

    fn intset_item(&mut self) -> Result<Item, Cause> {
        let number = self.signed(self.int_size)?;
        check(self.previous_int.replace(number) < Some(number), "an intset is out of order")?;
        Ok(Item::Int(number))
    }
}

fn sign_extend(number: u64, bits: usize) -> i64 {
    (number << (64 - bits)).cast_signed() >> (64 - bits)
}
