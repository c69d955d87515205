//! HyperLogLogs, which are strings with the same bytes as Redis's, so that they can be copied between the two.
//!
//! ```text
//! "HYLL" │ encoding (1) │ unused (3) │ cached count (8), stale if its top bit is set │ 16,384 registers
//! ```
//!
//! Dense registers take six bits each, lowest bit first. Sparse ones are [runs](sparse). A client can store any
//! bytes under a key, so nothing here trusts them.

mod estimate;
pub(crate) mod sparse;

use std::{borrow::Cow, ops::Range};

pub(crate) use estimate::{estimate, observe};

pub(crate) const REGISTERS: usize = 1 << 14;
pub(crate) const CACHE: Range<usize> = 8..HEADER_BYTES;
/// A sparse one that has seen nothing.
pub(crate) const EMPTY: &[u8] = b"HYLL\x01\0\0\0\0\0\0\0\0\0\0\0\x7f\xff";

const HEADER_BYTES: usize = 16;
const DENSE_BYTES: usize = HEADER_BYTES + REGISTERS * 6 / 8;
const ENCODING_AT: usize = 4;
const DENSE: u8 = 0;
const SPARSE: u8 = 1;
const STALE: u8 = 0x80;

pub(crate) type Registers = [u8; REGISTERS];

/// The runs of a sparse value do not add up to the number of registers.
#[derive(Debug)]
pub(crate) struct Corrupt;

/// A string with a valid header.
pub(crate) struct HyperLogLog<'a>(Cow<'a, [u8]>);

impl<'a> HyperLogLog<'a> {
    pub(crate) fn new(bytes: &'a [u8]) -> Option<Self> {
        let has_header = bytes.len() >= HEADER_BYTES && bytes.starts_with(b"HYLL");
        let valid =
            has_header && matches!((bytes[ENCODING_AT], bytes.len()), (SPARSE, _) | (DENSE, DENSE_BYTES));
        valid.then_some(Self(bytes.into()))
    }

    pub(crate) fn is_dense(&self) -> bool {
        self.0[ENCODING_AT] == DENSE
    }

    pub(crate) fn body(&self) -> &[u8] {
        &self.0[HEADER_BYTES..]
    }

    pub(crate) fn cached_count(&self) -> Option<i64> {
        let count = i64::from_le_bytes(self.0[CACHE].try_into().expect("the cache is eight bytes"));
        (count >= 0).then_some(count)
    }

    /// Raises each of `registers` to at least its value here.
    pub(crate) fn merge_into(&self, registers: &mut Registers) -> Result<(), Corrupt> {
        if !self.is_dense() {
            return sparse::merge_into(self.body(), registers);
        }
        for (four, &[a, b, c]) in registers.as_chunks_mut::<4>().0.iter_mut().zip(self.body().as_chunks().0) {
            let packed = u32::from_le_bytes([a, b, c, 0]);
            *four = std::array::from_fn(|at| four[at].max((packed >> (6 * at)) as u8 & 63));
        }
        Ok(())
    }

    pub(crate) fn make_dense(&mut self) -> Result<(), Corrupt> {
        if self.is_dense() {
            return Ok(());
        }
        let (mut registers, mut dense) = ([0; REGISTERS], vec![0; DENSE_BYTES]);
        self.merge_into(&mut registers)?;
        dense[..HEADER_BYTES].copy_from_slice(&self.0[..HEADER_BYTES]);
        dense[ENCODING_AT] = DENSE;
        registers.into_iter().enumerate().for_each(|(index, rank)| _ = raise_dense(&mut dense, index, rank));
        self.0 = dense.into();
        Ok(())
    }

    /// Makes a register at least `rank`, in a copy of the string. Returns whether it was lower.
    pub(crate) fn raise(&mut self, index: usize, rank: u8, max_sparse_bytes: usize) -> Result<bool, Corrupt> {
        if !self.is_dense() && rank <= sparse::MAX_RANK {
            let Some(edit) = sparse::Edit::plan(self.body(), index, rank)? else { return Ok(false) };
            if edit.growth() == 0 || self.0.len() + edit.growth() <= max_sparse_bytes {
                let bytes = self.0.to_mut();
                edit.apply(bytes, HEADER_BYTES);
                invalidate(bytes);
                return Ok(true);
            }
        }
        self.make_dense()?;
        Ok(raise_dense(self.0.to_mut(), index, rank))
    }

    /// The string, if it was written to.
    pub(crate) fn into_copy(self) -> Option<Vec<u8>> {
        if let Cow::Owned(bytes) = self.0 { Some(bytes) } else { None }
    }

    pub(crate) fn invalidate(&mut self) {
        invalidate(self.0.to_mut());
    }
}

fn invalidate(bytes: &mut [u8]) {
    bytes[CACHE.end - 1] |= STALE;
}

/// [`HyperLogLog::raise`] in place, for a string that is known to be dense.
pub(crate) fn raise_dense(bytes: &mut [u8], index: usize, rank: u8) -> bool {
    let (three, shift) = (&mut bytes[HEADER_BYTES + index / 4 * 3..][..3], index % 4 * 6);
    let packed = u32::from_le_bytes([three[0], three[1], three[2], 0]);
    let rises = packed >> shift & 63 < u32::from(rank);
    if rises {
        three.copy_from_slice(&(packed & !(63 << shift) | u32::from(rank) << shift).to_le_bytes()[..3]);
        invalidate(bytes);
    }
    rises
}
