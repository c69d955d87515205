//! A run of cells: the layout of small lists, sets and sorted sets, and of a large list's chunks.
//!
//! A cell is a head, a body and the head again backwards, so a run can be read from either end. Integers
//! are stored in binary. The head's first byte is a tag:
//!
//! | Tag | Holds | Rest of the head | Body |
//! |---|---|---|---|
//! | 0–127 | That integer, in a cell of one byte | | |
//! | 128–207 | Under 80 bytes | | The bytes |
//! | 208–223 | An integer under 4,096, and its high bits | | Its low byte |
//! | 224–239 | Under 4,096 bytes, and the length's high bits | The length's low byte | The bytes |
//! | 240–247 | An integer of 1 to 8 bytes | | The integer |
//! | 248 | More bytes | The length, in four | The bytes |
//!
//! In an entry, two bytes with the number of cells come first. None of this is ever written to disk.

use std::ops::Range;

use codis_resp::parse_i64;

use super::Element;
use crate::store::{Entry, EntryMut};

const SHORT_BYTES: u8 = 128;
const MEDIUM_INT: u8 = 208;
const MEDIUM_BYTES: u8 = 224;
const WIDE_INT: u8 = 240;
const LONG_BYTES: u8 = 248;
const COUNT_BYTES: usize = 2;

/// The longest run that an entry can hold.
pub(super) const MAX_PACKED_BYTES: usize = Entry::MAX_PACKED_BYTES - COUNT_BYTES;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Cell<'a> {
    Int(i64),
    Bytes(&'a [u8]),
}

impl<'a> Cell<'a> {
    /// Equal texts give equal cells.
    #[inline]
    pub(super) fn of(text: &'a [u8]) -> Self {
        parse_i64(text).map_or(Self::Bytes(text), Self::Int)
    }

    #[inline]
    pub(super) fn element(self) -> Element<'a> {
        match self {
            Self::Int(number) => number.into(),
            Self::Bytes(bytes) => Element::Stored(bytes),
        }
    }

    #[inline]
    pub(super) fn encode(self) -> Encoded<'a> {
        match self {
            Self::Int(number @ 0..128) => Encoded::new(&[number as u8], b""),
            Self::Int(number @ 128..4096) => {
                let tag = MEDIUM_INT + (number >> 8) as u8;
                Encoded::new(&[tag, number as u8, tag], b"")
            }
            Self::Int(number) => {
                let (width, mut frame) = (width_of(number), [0; 10]);
                frame[1..9].copy_from_slice(&number.to_le_bytes());
                frame[0] = WIDE_INT + width as u8 - 1;
                frame[width + 1] = frame[0];
                Encoded { frame, frame_len: width + 2, body: b"" }
            }
            Self::Bytes(body) => {
                let [a, b, c, d] = u32::try_from(body.len()).expect("a request is under 4 GiB").to_le_bytes();
                match body.len() {
                    0..80 => Encoded::new(&[SHORT_BYTES + a; 2], body),
                    80..4096 => Encoded::new(&[MEDIUM_BYTES + b, a, a, MEDIUM_BYTES + b], body),
                    _ => Encoded::new(&[LONG_BYTES, a, b, c, d, d, c, b, a, LONG_BYTES], body),
                }
            }
        }
    }

    #[inline]
    fn decode(cell: &'a [u8], head: usize) -> Self {
        match cell[0] {
            tag @ ..SHORT_BYTES => Self::Int(tag.into()),
            tag @ MEDIUM_INT..MEDIUM_BYTES => {
                Self::Int(i64::from(tag - MEDIUM_INT) << 8 | i64::from(cell[1]))
            }
            WIDE_INT..LONG_BYTES => Self::Int(read_int(&cell[1..cell.len() - 1])),
            _ => Self::Bytes(&cell[head..cell.len() - head]),
        }
    }
}

/// How many bytes `number` needs, with its sign.
#[inline]
pub(super) fn width_of(number: i64) -> usize {
    (72 - (number ^ (number >> 63)).leading_zeros() as usize) / 8
}

/// Reads a signed little-endian integer of 1 to 8 bytes.
#[inline]
pub(super) fn read_int(bytes: &[u8]) -> i64 {
    let sign = i64::from(bytes[bytes.len() - 1].cast_signed() >> 7);
    bytes.iter().rfold(sign, |number, &byte| number << 8 | i64::from(byte))
}

/// The lengths of a cell's head and of all of it, given its bytes counted from either end.
#[inline]
fn measure(byte: impl Fn(usize) -> u8) -> (usize, usize) {
    match byte(0) {
        ..SHORT_BYTES => (1, 1),
        tag @ SHORT_BYTES..MEDIUM_INT => (1, 2 + usize::from(tag - SHORT_BYTES)),
        MEDIUM_INT..MEDIUM_BYTES => (1, 3),
        tag @ MEDIUM_BYTES..WIDE_INT => {
            (2, 4 + (usize::from(tag - MEDIUM_BYTES) << 8 | usize::from(byte(1))))
        }
        tag @ WIDE_INT..LONG_BYTES => (1, 3 + usize::from(tag - WIDE_INT)),
        LONG_BYTES.. => (5, 10 + u32::from_le_bytes([1, 2, 3, 4].map(byte)) as usize),
    }
}

/// A cell's bytes, with its body not copied yet.
pub(super) struct Encoded<'a> {
    /// The body goes into the middle of this.
    frame: [u8; 10],
    frame_len: usize,
    body: &'a [u8],
}

impl<'a> Encoded<'a> {
    #[inline]
    fn new(around: &[u8], body: &'a [u8]) -> Self {
        let mut frame = [0; 10];
        frame[..around.len()].copy_from_slice(around);
        Self { frame, frame_len: around.len(), body }
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.frame_len + self.body.len()
    }

    #[inline]
    pub(super) fn parts(&self) -> [&[u8]; 3] {
        let (head, tail) = self.frame[..self.frame_len].split_at(self.frame_len / 2);
        [head, self.body, tail]
    }

    pub(super) fn append_to(&self, bytes: &mut Vec<u8>) {
        self.parts().iter().for_each(|part| bytes.extend_from_slice(part));
    }
}

#[derive(Clone, Default)]
pub(crate) struct Run<'a> {
    pub(super) bytes: &'a [u8],
    pub(super) cells: usize,
}

impl<'a> Run<'a> {
    /// The run in an entry's packed value, which is empty in a new entry.
    #[inline]
    pub(super) fn unpack(packed: &'a [u8]) -> Self {
        let Some((count, bytes)) = packed.split_first_chunk() else { return Self::default() };
        Self { bytes, cells: u16::from_le_bytes(*count).into() }
    }

    /// The packed value for an entry.
    pub(super) fn pack(&self) -> Vec<u8> {
        [&(self.cells as u16).to_le_bytes(), self.bytes].concat()
    }

    #[inline]
    pub(super) fn iter(&self) -> Cells<'a> {
        Cells(self.clone())
    }

    /// Where the cell with this index starts, or the run ends. It walks from the nearer end.
    #[inline]
    pub(super) fn offset_of(&self, index: usize) -> usize {
        let bytes = self.bytes;
        if index <= self.cells / 2 {
            (0..index).fold(0, |at, _| at + measure(|n| bytes[at + n]).1)
        } else {
            (index..self.cells).fold(bytes.len(), |at, _| at - measure(|n| bytes[at - 1 - n]).1)
        }
    }

    /// Where these cells lie.
    #[inline]
    pub(super) fn span(&self, cells: Range<usize>) -> Range<usize> {
        let start = self.offset_of(cells.start);
        let rest = Self { bytes: &self.bytes[start..], cells: self.cells - cells.start };
        start..start + rest.offset_of(cells.len())
    }

    #[inline]
    pub(super) fn slice(&self, cells: Range<usize>) -> Self {
        Self { cells: cells.len(), bytes: &self.bytes[self.span(cells)] }
    }

    /// Where the first cell equal to `wanted` lies.
    pub(super) fn find(&self, wanted: Cell) -> Option<Range<usize>> {
        let mut rest = self.iter();
        rest.find(|cell| *cell == wanted)?;
        let end = self.offset_at(&rest);
        Some(end - wanted.encode().len()..end)
    }

    /// How far an iterator over this run has come from the front.
    #[inline]
    pub(super) fn offset_at(&self, rest: &Cells) -> usize {
        self.bytes.len() - rest.bytes_left()
    }
}

#[derive(Clone)]
pub(super) struct Cells<'a>(Run<'a>);

impl Cells<'_> {
    #[inline]
    pub(super) fn bytes_left(&self) -> usize {
        self.0.bytes.len()
    }
}

impl<'a> Iterator for Cells<'a> {
    type Item = Cell<'a>;

    #[inline]
    fn next(&mut self) -> Option<Cell<'a>> {
        let Run { bytes, cells } = &mut self.0;
        *cells = cells.checked_sub(1)?;
        let (head, len) = measure(|n| bytes[n]);
        bytes.split_off(..len).map(|cell| Cell::decode(cell, head))
    }
}

impl DoubleEndedIterator for Cells<'_> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        let Run { bytes, cells } = &mut self.0;
        *cells = cells.checked_sub(1)?;
        let (head, len) = measure(|n| bytes[bytes.len() - 1 - n]);
        bytes.split_off(bytes.len() - len..).map(|cell| Cell::decode(cell, head))
    }
}

/// Replaces the bytes at `span` of an entry's run with up to six `parts`, which leaves it with `cells`.
pub(super) fn splice(entry: &mut EntryMut, span: Range<usize>, parts: &[&[u8]], cells: usize) {
    let count = (cells as u16).to_le_bytes();
    if entry.packed().is_some_and(<[u8]>::is_empty) {
        let mut all: [&[u8]; 7] = [&count; 7];
        all[1..=parts.len()].copy_from_slice(parts);
        return entry.set_packed(&all[..=parts.len()].concat());
    }
    entry.splice(span.start + COUNT_BYTES..span.end + COUNT_BYTES, parts);
    entry.reborrow().into_packed()[..COUNT_BYTES].copy_from_slice(&count);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cells_of_every_size_read_back_from_both_ends() {
        let edges = (0..64).flat_map(|bit| [-1, 0, 1].map(|step| (1i64 << bit).wrapping_add(step)));
        let numbers = edges.flat_map(|number| [number, number.wrapping_neg()]).map(Cell::Int);
        let text = vec![b'x'; 70_000];
        let texts = [0, 1, 79, 80, 255, 256, 4095, 4096, 70_000].map(|len| Cell::Bytes(&text[..len]));
        let (cells, mut bytes) = (Vec::from_iter(numbers.chain(texts)), Vec::new());
        cells.iter().for_each(|cell| cell.encode().append_to(&mut bytes));

        let run = Run { bytes: &bytes, cells: cells.len() };
        assert!(run.iter().eq(cells.iter().copied()));
        assert!(run.iter().rev().eq(cells.iter().rev().copied()));
        for (index, cell) in cells.iter().enumerate() {
            assert!(run.slice(index..index + 1).iter().eq([*cell]));
            assert_eq!(bytes[run.find(*cell).unwrap()], cell.encode().parts().concat());
        }
    }

    #[test]
    fn only_the_canonical_spelling_of_an_integer_is_stored_in_binary() {
        assert_eq!(Cell::of(b"-9223372036854775808"), Cell::Int(i64::MIN));
        for text in ["-9223372036854775808", "9223372036854775808", "007", "-0", "+1", "1 ", ""] {
            assert_eq!(&*Cell::of(text.as_bytes()).element(), text.as_bytes());
        }
    }
}
