//! Lists as RDB values.

use std::io::{self, BufRead, Write};

use codis_rdb::{Element, ValueReader, ValueWriter};

use super::{DecodeError, Target};
use crate::{
    store::Entry,
    types::list::{ChunkLimit, Chunks, End, List},
};

pub(super) fn write(entry: &Entry, out: ValueWriter<impl Write>) -> io::Result<()> {
    let list = List::of(Some(entry));
    let mut out = out.list(list.len() as u64)?;
    list.iter().try_for_each(|item| out.push(&item))
}

pub(super) fn read(target: Target, mut value: ValueReader<impl BufRead>) -> Result<Entry, DecodeError> {
    let (mut list, limit) = (Chunks::default(), ChunkLimit::of(&target.packing));
    while let Some(Element::Item(item)) = value.next_element()? {
        list.push(End::Back, item, limit);
    }
    Ok(list.into_entry(target.key, target.deadline_ms, limit))
}
