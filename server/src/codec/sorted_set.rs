//! Sorted sets as RDB values.

use std::io::{self, BufRead, Write};

use codis_rdb::{Element, ValueReader, ValueWriter};

use super::{DecodeError, Target};
use crate::{
    store::{Entry, Kind},
    types::sorted_set::{SortedSet, SortedSetMut},
};

pub(super) fn write(entry: &Entry, out: ValueWriter<impl Write>) -> io::Result<()> {
    let set = SortedSet::of(Some(entry));
    let mut out = out.sorted_set(set.len() as u64)?;
    set.iter().rev().try_for_each(|(name, score)| out.push(&name, score))
}

pub(super) fn read(target: Target, mut value: ValueReader<impl BufRead>) -> Result<Entry, DecodeError> {
    let mut entry = target.empty(Kind::SortedSet);
    while let Some(Element::Scored(name, score)) = value.next_element()? {
        let mut is_repeated = false;
        SortedSetMut(entry.edit()).update(name, target.packing.sorted_set, |old| {
            is_repeated = old.is_some();
            Some(score)
        });
        if is_repeated {
            return Err(DecodeError::Invalid("a sorted set repeats a member"));
        }
    }
    Ok(entry)
}
