//! Lengths and strings on their way to the sink, buffered and summed.

use std::io::{self, Write};

use crc_fast::Digest;

use super::require;
use crate::format::{CRC, prefix};

const BUFFER_BYTES: usize = 64 * 1024;

pub(crate) struct Output<W> {
    sink: W,
    buffer: Vec<u8>,
    digest: Digest,
    /// How many more parts the value being written needs.
    pub(super) parts_owed: u64,
}

impl<W: Write> Output<W> {
    pub(crate) fn new(sink: W) -> Self {
        Self { sink, buffer: Vec::new(), digest: Digest::new(CRC), parts_owed: 0 }
    }

    pub(crate) fn between_values(&self) -> io::Result<()> {
        require(self.parts_owed == 0, "a value was left unfinished")
    }

    #[inline]
    pub(crate) fn byte(&mut self, byte: u8) {
        self.buffer.push(byte);
    }

    /// For a few bytes.
    #[inline]
    pub(crate) fn raw(&mut self, bytes: &[u8]) {
        self.buffer.extend_from_slice(bytes);
    }

    #[inline]
    pub(super) fn length(&mut self, len: u64) {
        match len {
            0..0x40 => self.byte(len as u8),
            0x40..0x4000 => self.raw(&(0x4000 | len as u16).to_be_bytes()),
            0x4000..=0xffff_ffff => {
                self.byte(prefix::LEN_32);
                self.raw(&(len as u32).to_be_bytes());
            }
            _ => {
                self.byte(prefix::LEN_64);
                self.raw(&len.to_be_bytes());
            }
        }
    }

    #[inline]
    pub(crate) fn string(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.length(bytes.len() as u64);
        if bytes.len() >= BUFFER_BYTES {
            self.drain()?;
            self.digest.update(bytes);
            return self.sink.write_all(bytes);
        }
        self.raw(bytes);
        self.drain_if_full()
    }

    #[inline]
    pub(super) fn drain_if_full(&mut self) -> io::Result<()> {
        if self.buffer.len() >= BUFFER_BYTES { self.drain() } else { Ok(()) }
    }

    fn drain(&mut self) -> io::Result<()> {
        self.digest.update(&self.buffer);
        self.sink.write_all(&self.buffer)?;
        self.buffer.clear();
        Ok(())
    }

    /// Appends the checksum and flushes.
    pub(crate) fn finish(mut self) -> io::Result<W> {
        self.digest.update(&self.buffer);
        self.raw(&self.digest.finalize().to_le_bytes());
        self.sink.write_all(&self.buffer)?;
        self.sink.flush()?;
        Ok(self.sink)
    }
}
