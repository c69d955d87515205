//! Reads a series of commands: a replication stream, or an append-only file.

use std::io::{self, Read};

use anyhow::{Context, Result, bail};
use codis_resp::{Args, Frame, Limits, RequestFramer, Span};

const READ_BYTES: usize = 256 << 10;

#[derive(Default)]
pub(crate) struct Commands {
    buffer: Vec<u8>,
    start: usize,
    framer: RequestFramer,
    spans: Vec<Span>,
    /// The offset just after the last command that was given out.
    pub(crate) offset: u64,
}

impl Commands {
    pub(crate) fn after(offset: u64) -> Self {
        Self { offset, ..Self::default() }
    }

    /// Reads once. Gives `false` at the end of the input.
    pub(crate) fn fill(&mut self, input: &mut impl Read) -> io::Result<bool> {
        self.buffer.drain(..std::mem::take(&mut self.start));
        let filled = self.buffer.len();
        self.buffer.resize(filled + READ_BYTES, 0);
        let outcome = input.read(&mut self.buffer[filled..]);
        self.buffer.truncate(filled + outcome.as_ref().map_or(0, |count| *count));
        Ok(outcome? > 0)
    }

    /// The next whole command that has been read, and the offset of its end.
    pub(crate) fn next(&mut self) -> Result<Option<(Args<'_>, u64)>> {
        loop {
            let input = &self.buffer[self.start..];
            self.spans.clear();
            let frame = self.framer.frame(input, &Limits::default(), &mut self.spans);
            let len = match frame.with_context(|| format!("at offset {}", self.offset))? {
                Frame::Incomplete => return Ok(None),
                Frame::Array(len) => len,
                // An annotation such as `#TS:1700000000`, or a keep-alive.
                Frame::Inline(len) if input[0] == b'#' || input[..len].trim_ascii().is_empty() => len,
                Frame::Inline(len) => {
                    bail!("at offset {}: {} is not a command", self.offset, crate::quoted(&input[..len]))
                }
            };
            let request = self.start..self.start + len;
            (self.start, self.offset) = (request.end, self.offset + len as u64);
            if !self.spans.is_empty() {
                return Ok(Some((Args::new(&self.buffer[request], &self.spans), self.offset)));
            }
        }
    }

    pub(crate) fn is_amid_command(&self) -> bool {
        self.start < self.buffer.len()
    }
}
