//! A small set of integers: all of one width, in ascending order.
//!
//! Its packed value starts with two zeros, which as a run's count would mean no cells, and the width.

use crate::{
    store::Entry,
    types::run::{read_int, width_of},
};

const HEADER_BYTES: usize = 3;
/// As many as an entry can hold at the greatest width.
pub(super) const MAX_LEN: usize = (Entry::MAX_PACKED_BYTES - HEADER_BYTES) / 8;

#[derive(Clone, Copy)]
pub(crate) struct Integers<'a> {
    width: usize,
    bytes: &'a [u8],
}

impl<'a> Integers<'a> {
    /// A new entry, which is empty, counts as a set of integers.
    #[inline]
    pub(super) fn unpack(packed: &'a [u8]) -> Option<Self> {
        match packed {
            [] => Some(Self { width: 1, bytes: packed }),
            [0, 0, width, bytes @ ..] => Some(Self { width: usize::from(*width), bytes }),
            _ => None,
        }
    }

    /// The packed value for `numbers`, which are in order.
    pub(super) fn pack(numbers: &[i64]) -> Vec<u8> {
        let width =
            numbers.first().into_iter().chain(numbers.last()).map(|&n| width_of(n)).max().unwrap_or(1);
        let mut packed = Vec::with_capacity(HEADER_BYTES + width * numbers.len());
        packed.extend([0, 0, width as u8]);
        numbers.iter().for_each(|number| packed.extend_from_slice(&number.to_le_bytes()[..width]));
        packed
    }

    #[inline]
    pub(super) fn len(self) -> usize {
        self.bytes.len() / self.width
    }

    /// The width of each number, if `number` can be spliced in among them.
    pub(super) fn width_for(self, number: i64) -> Option<usize> {
        (!self.bytes.is_empty() && width_of(number) <= self.width).then_some(self.width)
    }

    #[inline]
    pub(super) fn get(self, index: usize) -> i64 {
        read_int(&self.bytes[index * self.width..][..self.width])
    }

    pub(super) fn iter(self) -> impl Iterator<Item = i64> {
        self.bytes.chunks_exact(self.width).map(read_int)
    }

    /// Where the number at `index` starts in the packed value.
    pub(super) fn offset_of(self, index: usize) -> usize {
        HEADER_BYTES + index * self.width
    }

    /// The index that `number` has, or would have.
    #[inline]
    pub(super) fn search(self, number: i64) -> Result<usize, usize> {
        let (mut low, mut high) = (0, self.len());
        while low < high {
            let middle = low.midpoint(high);
            match self.get(middle).cmp(&number) {
                std::cmp::Ordering::Less => low = middle + 1,
                std::cmp::Ordering::Equal => return Ok(middle),
                std::cmp::Ordering::Greater => high = middle,
            }
        }
        Err(low)
    }
}
