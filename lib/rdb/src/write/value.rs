//! One value, element by element, in the plain encodings.

use std::io::{self, Write};

use super::{Output, StreamWriter, require};
use crate::format::tag;

/// Writes the value of one key or payload. A collection takes exactly `len` elements, and at least one.
#[must_use = "a value has to be written"]
pub struct ValueWriter<'a, W> {
    output: &'a mut Output<W>,
    /// The format puts a key between its value's type and its value.
    key: Option<&'a [u8]>,
}

impl<'a, W: Write> ValueWriter<'a, W> {
    pub(crate) fn new(output: &'a mut Output<W>, key: Option<&'a [u8]>) -> Self {
        output.parts_owed = 1;
        Self { output, key }
    }

    #[inline]
    pub fn string(self, bytes: &[u8]) -> io::Result<()> {
        next_part(self.begin(tag::STRING)?)?.string(bytes)
    }

    pub fn list(self, len: u64) -> io::Result<ItemWriter<'a, W>> {
        self.collection(tag::LIST, len).map(ItemWriter)
    }

    pub fn set(self, len: u64) -> io::Result<ItemWriter<'a, W>> {
        self.collection(tag::SET, len).map(ItemWriter)
    }

    pub fn hash(self, len: u64) -> io::Result<HashWriter<'a, W>> {
        self.collection(tag::HASH, len).map(HashWriter)
    }

    /// Members may come in any order. Redis loads them fastest from the highest score down.
    pub fn sorted_set(self, len: u64) -> io::Result<SortedSetWriter<'a, W>> {
        self.collection(tag::ZSET, len).map(SortedSetWriter)
    }

    /// A stream of `len` entries, which may be none.
    ///
    /// The format wants the number of nodes first, so the entries a node are fixed now, from
    /// `largest_entry_bytes`: about the most that one entry's fields and values add up to. Too high a figure
    /// makes the file larger; too low a one lets the writer hold up to 100 entries at a time.
    pub fn stream(self, len: u64, largest_entry_bytes: usize) -> io::Result<StreamWriter<'a, W>> {
        Ok(StreamWriter::new(self.begin(tag::STREAM_2)?, len, largest_entry_bytes))
    }

    #[inline]
    fn begin(self, tag: u8) -> io::Result<&'a mut Output<W>> {
        self.output.byte(tag);
        if let Some(key) = self.key {
            self.output.string(key)?;
        }
        Ok(self.output)
    }

    fn collection(self, tag: u8, len: u64) -> io::Result<&'a mut Output<W>> {
        require(len > 0, "a collection is empty")?;
        let output = self.begin(tag)?;
        output.length(len);
        output.parts_owed = len;
        Ok(output)
    }
}

#[inline]
fn next_part<W>(output: &mut Output<W>) -> io::Result<&mut Output<W>> {
    require(output.parts_owed > 0, "a collection has more elements than declared")?;
    output.parts_owed -= 1;
    Ok(output)
}

/// Takes a list's items or a set's members.
pub struct ItemWriter<'a, W>(&'a mut Output<W>);

impl<W: Write> ItemWriter<'_, W> {
    #[inline]
    pub fn push(&mut self, item: &[u8]) -> io::Result<()> {
        next_part(self.0)?.string(item)
    }
}

pub struct HashWriter<'a, W>(&'a mut Output<W>);

impl<W: Write> HashWriter<'_, W> {
    #[inline]
    pub fn push(&mut self, field: &[u8], value: &[u8]) -> io::Result<()> {
        next_part(self.0)?.string(field)?;
        self.0.string(value)
    }
}

pub struct SortedSetWriter<'a, W>(&'a mut Output<W>);

impl<W: Write> SortedSetWriter<'_, W> {
    #[inline]
    pub fn push(&mut self, member: &[u8], score: f64) -> io::Result<()> {
        require(!score.is_nan(), "a score is not a number")?;
        next_part(self.0)?.string(member)?;
        self.0.raw(&score.to_le_bytes());
        Ok(())
    }
}
