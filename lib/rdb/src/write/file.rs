//! The records of an RDB file.

use std::io::{self, Write};

use super::{Output, ValueWriter};
use crate::{
    KeyHeader,
    format::{opcode, version},
};

/// Writes an RDB file of version 10, uncompressed. It has its own buffer, so the sink needs none.
///
/// What would not load again, such as a wrong count, an empty collection or a NaN score, is refused with
/// [`io::ErrorKind::InvalidInput`]. Repeated keys and members are not noticed. After an error, discard the file.
pub struct Writer<W> {
    output: Output<W>,
    db: Option<u32>,
}

impl<W: Write> Writer<W> {
    pub fn new(sink: W) -> Self {
        let mut output = Output::new(sink);
        output.raw(format!("REDIS{:04}", version::WRITTEN).as_bytes());
        Self { output, db: None }
    }

    /// A fact about the file. Redis ignores names that it does not know.
    pub fn aux(&mut self, name: &[u8], value: &[u8]) -> io::Result<()> {
        self.output.between_values()?;
        self.output.byte(opcode::AUX);
        self.output.string(name)?;
        self.output.string(value)
    }

    /// The source code of a function library.
    pub fn function(&mut self, code: &[u8]) -> io::Result<()> {
        self.output.between_values()?;
        self.output.byte(opcode::FUNCTION);
        self.output.string(code)
    }

    /// Lets a loader size its tables before a database's keys come. It may be left out.
    pub fn db_size(&mut self, db: u32, keys: u64, expiring_keys: u64) -> io::Result<()> {
        self.select(db)?;
        self.output.byte(opcode::RESIZE_DB);
        self.output.length(keys);
        self.output.length(expiring_keys);
        self.output.drain_if_full()
    }

    /// Starts a key, whose value must be written next. Keys may come in any order of databases.
    #[inline]
    pub fn key<'a>(&'a mut self, header: &KeyHeader<'a>) -> io::Result<ValueWriter<'a, W>> {
        self.select(header.db)?;
        if let Some(deadline) = header.expires_at_ms {
            self.output.byte(opcode::EXPIRY_MS);
            self.output.raw(&deadline.to_le_bytes());
        }
        if let Some(seconds) = header.idle_seconds {
            self.output.byte(opcode::IDLE);
            self.output.length(seconds);
        }
        if let Some(frequency) = header.frequency {
            self.output.raw(&[opcode::FREQUENCY, frequency]);
        }
        Ok(ValueWriter::new(&mut self.output, Some(header.name)))
    }

    /// Ends the file with its checksum, and flushes the sink.
    pub fn finish(mut self) -> io::Result<W> {
        self.output.between_values()?;
        self.output.byte(opcode::END);
        self.output.finish()
    }

    #[inline]
    fn select(&mut self, db: u32) -> io::Result<()> {
        self.output.between_values()?;
        if self.db.replace(db) != Some(db) {
            self.output.byte(opcode::SELECT_DB);
            self.output.length(db.into());
        }
        Ok(())
    }
}
