//! Builds the listpacks that a stream's nodes are made of.

use std::io;

use super::require;
use crate::format::{PACKED_END, UNKNOWN_COUNT, back_length, back_length_width};

const HEADER_BYTES: usize = 6;

#[derive(Default)]
pub(super) struct Listpack {
    bytes: Vec<u8>,
    count: usize,
}

impl Listpack {
    pub(super) fn start(&mut self) {
        self.bytes.clear();
        self.bytes.resize(HEADER_BYTES, 0);
        self.count = 0;
    }

    pub(super) fn int(&mut self, number: i64) {
        let bytes = number.to_le_bytes();
        match number {
            0..128 => self.item(&bytes[..1], &[]),
            -4096..4096 => self.item(&[0xc0 | bytes[1] & 0x1f], &bytes[..1]),
            -0x8000..0x8000 => self.item(&[0xf1], &bytes[..2]),
            -0x80_0000..0x80_0000 => self.item(&[0xf2], &bytes[..3]),
            -0x8000_0000..0x8000_0000 => self.item(&[0xf3], &bytes[..4]),
            _ => self.item(&[0xf4], &bytes),
        }
    }

    pub(super) fn text(&mut self, text: &[u8]) {
        let [a, b, c, d] = (text.len() as u32).to_le_bytes();
        match text.len() {
            0..64 => self.item(&[0x80 | a], text),
            64..4096 => self.item(&[0xe0 | b, a], text),
            _ => self.item(&[0xf0, a, b, c, d], text),
        }
    }

    fn item(&mut self, head: &[u8], body: &[u8]) {
        let len = head.len() + body.len();
        self.bytes.extend_from_slice(head);
        self.bytes.extend_from_slice(body);
        self.bytes.extend(back_length(len, back_length_width(len)));
        self.count += 1;
    }

    pub(super) fn finish(&mut self) -> io::Result<&[u8]> {
        self.bytes.push(PACKED_END);
        let len = self.bytes.len();
        require(u32::try_from(len).is_ok(), "a stream node takes more than 4 GiB")?;
        self.bytes[..4].copy_from_slice(&(len as u32).to_le_bytes());
        self.bytes[4..6].copy_from_slice(&u16::try_from(self.count).unwrap_or(UNKNOWN_COUNT).to_le_bytes());
        Ok(&self.bytes)
    }
}
