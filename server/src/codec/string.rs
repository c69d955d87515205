//! Strings as RDB values.

use std::io::{self, BufRead, Write};

use codis_rdb::{ValueReader, ValueWriter};

use super::{DecodeError, Target};
use crate::store::{Entry, Kind};

pub(super) fn write(entry: &Entry, out: ValueWriter<impl Write>) -> io::Result<()> {
    out.string(entry.string())
}

pub(super) fn read(target: Target, mut value: ValueReader<impl BufRead>) -> Result<Entry, DecodeError> {
    let Target { key, deadline_ms, .. } = target;
    let start = Entry::new_string(key, value.next_string_piece()?.unwrap_or_default(), deadline_ms);
    let Some(second) = value.next_string_piece()? else { return Ok(start) };
    // Gathered in pieces, a long string is never held twice.
    let mut bytes = [start.string(), second].concat();
    while let Some(piece) = value.next_string_piece()? {
        bytes.extend_from_slice(piece);
    }
    bytes.shrink_to_fit();
    Ok(Entry::new_object(key, Kind::String, bytes, deadline_ms))
}
