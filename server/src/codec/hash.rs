//! Hashes as RDB values.

use std::io::{self, BufRead, Write};

use codis_rdb::{Element, ValueReader, ValueWriter};

use super::{DecodeError, Target};
use crate::{
    store::{Entry, Kind},
    types::hash::{Hash, HashMut},
};

pub(super) fn write(entry: &Entry, out: ValueWriter<impl Write>) -> io::Result<()> {
    let hash = Hash::of(Some(entry));
    let mut out = out.hash(hash.len() as u64)?;
    hash.iter().try_for_each(|(field, value)| out.push(field, value))
}

pub(super) fn read(target: Target, mut value: ValueReader<impl BufRead>) -> Result<Entry, DecodeError> {
    let mut entry = target.empty(Kind::Hash);
    while let Some(Element::Field(field, value)) = value.next_element()? {
        if !HashMut(entry.edit()).set(field, value, target.packing.hash) {
            return Err(DecodeError::Invalid("a hash repeats a field"));
        }
    }
    Ok(entry)
}
