//! The frames that a log file is made of.
//!
//! ```text
//! "CL" │ version (1) │ kind (1) │ offset (8) │ length (8) │ CRC-32 of the body │ CRC-32 of all that │ body
//! ```
//!
//! Integers are little-endian. The offset is that of the effect stream where the frame starts. The header has
//! a checksum of its own, so that a damaged length is not mistaken for a file that ends early.

use std::io::{self, BufRead, Read};

const HEADER_BYTES: usize = 28;
const MAGIC: [u8; 2] = *b"CL";
const VERSION: u8 = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    /// Whole units of effect records.
    Effects = 1,
    /// The history from here on. It takes up none of the stream.
    History = 2,
}

/// A frame in the making, with room for its header in front so that it leaves in one write.
pub(super) struct Frame {
    pub(super) kind: Kind,
    bytes: Vec<u8>,
}

impl Frame {
    /// Only the memory of `buffer` is used.
    pub(super) fn new(kind: Kind, mut buffer: Vec<u8>, body: &[u8]) -> Self {
        buffer.clear();
        buffer.reserve(HEADER_BYTES + body.len());
        buffer.extend_from_slice(&[0; HEADER_BYTES]);
        buffer.extend_from_slice(body);
        Self { kind, bytes: buffer }
    }

    pub(super) fn extend(&mut self, body: &[u8]) {
        self.bytes.extend_from_slice(body);
    }

    /// How far it advances the effect stream.
    pub(super) fn stream_bytes(&self) -> u64 {
        if self.kind == Kind::Effects { (self.bytes.len() - HEADER_BYTES) as u64 } else { 0 }
    }

    pub(super) fn seal(mut self, offset: u64) -> Vec<u8> {
        let (header, body) = self.bytes.split_at_mut(HEADER_BYTES);
        header[..4].copy_from_slice(&[MAGIC[0], MAGIC[1], VERSION, self.kind as u8]);
        header[4..12].copy_from_slice(&offset.to_le_bytes());
        header[12..20].copy_from_slice(&(body.len() as u64).to_le_bytes());
        header[20..24].copy_from_slice(&crc32fast::hash(body).to_le_bytes());
        let sum = crc32fast::hash(&header[..24]);
        header[24..].copy_from_slice(&sum.to_le_bytes());
        self.bytes
    }
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Found {
    Frame {
        kind: Kind,
        offset: u64,
        file_bytes: u64,
    },
    End,
    /// The file ends inside a frame, or in the zeros that a power cut leaves in place of data.
    Torn,
    Damage(&'static str),
}

/// Reads the next frame, whose body replaces the contents of `body`.
pub(super) fn read(file: &mut impl BufRead, body: &mut Vec<u8>) -> io::Result<Found> {
    if !read_exactly(file, HEADER_BYTES as u64, body)? {
        return Ok(if body.is_empty() { Found::End } else { Found::Torn });
    }
    let number =
        |at: usize, len: usize| body[at..at + len].iter().rfold(0, |n, &byte| n << 8 | u64::from(byte));
    if body[..2] != MAGIC || number(24, 4) != u64::from(crc32fast::hash(&body[..24])) {
        return torn_or(file, body, "a frame's header has the wrong checksum");
    }
    let (offset, len, sum) = (number(4, 8), number(12, 8), number(20, 4));
    let kind = match body[2..4] {
        [VERSION, 1] => Kind::Effects,
        [VERSION, 2] => Kind::History,
        _ => return Ok(Found::Damage("a frame is of a newer version than this build reads")),
    };
    if !read_exactly(file, len, body)? {
        return Ok(Found::Torn);
    }
    if sum != u64::from(crc32fast::hash(body)) {
        return torn_or(file, body, "a frame has the wrong checksum");
    }
    Ok(Found::Frame { kind, offset, file_bytes: HEADER_BYTES as u64 + len })
}

/// Allocates only for the bytes that are there.
fn read_exactly(file: &mut impl Read, len: u64, into: &mut Vec<u8>) -> io::Result<bool> {
    into.clear();
    Ok(file.take(len).read_to_end(into)? as u64 == len)
}

fn torn_or(rest: &mut impl BufRead, read: &[u8], damage: &'static str) -> io::Result<Found> {
    let ends_in_zeros =
        read.last() == Some(&0) && rest.bytes().find(|byte| !matches!(byte, Ok(0))).transpose()?.is_none();
    Ok(if ends_in_zeros { Found::Torn } else { Found::Damage(damage) })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sample() -> Vec<u8> {
        Frame::new(Kind::Effects, Vec::new(), b"some effects\r\n").seal(700)
    }

    fn first(mut file: &[u8]) -> Found {
        read(&mut file, &mut Vec::new()).unwrap()
    }

    #[test]
    fn a_frame_cut_or_zeroed_from_any_byte_on_is_torn() {
        let whole = sample();
        assert_eq!(first(&whole), Found::Frame { kind: Kind::Effects, offset: 700, file_bytes: 42 });
        for len in 1..whole.len() {
            assert_eq!(first(&whole[..len]), Found::Torn);
            assert_eq!(first(&[&whole[..len], &[0; 100]].concat()), Found::Torn);
        }
    }

    #[test]
    fn any_flipped_bit_is_damage() {
        for bit in 0..sample().len() * 8 {
            let mut file = sample();
            file[bit / 8] ^= 1 << (bit % 8);
            assert!(matches!(first(&file), Found::Damage(_)), "bit {bit}");
        }
    }
}
