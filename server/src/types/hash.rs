//! Hashes: fields and values packed in turn, or a table of string entries.

use std::ops::Range;

use either::Either;

use super::PackLimit;
use crate::store::{
    Entry, EntryMut, Table, hash_of,
    packed::{Items, Prefix},
};

#[derive(Clone, Copy)]
pub(crate) enum Hash<'a> {
    Packed(&'a [u8]),
    Table(&'a Table),
}

impl<'a> Hash<'a> {
    /// A missing key reads as an empty hash.
    pub(crate) fn of(entry: Option<&'a Entry>) -> Self {
        match entry.and_then(Entry::object) {
            Some(table) => Self::Table(table),
            None => Self::Packed(entry.and_then(Entry::packed).unwrap_or_default()),
        }
    }

    pub(crate) fn table(self) -> Option<&'a Table> {
        if let Self::Table(table) = self { Some(table) } else { None }
    }

    pub(crate) fn len(self) -> usize {
        match self {
            Self::Packed(bytes) => Items::new(bytes).count() / 2,
            Self::Table(table) => table.len(),
        }
    }

    pub(crate) fn is_empty(self) -> bool {
        match self {
            Self::Packed(bytes) => bytes.is_empty(),
            Self::Table(table) => table.is_empty(),
        }
    }

    pub(crate) fn get(self, field: &[u8]) -> Option<&'a [u8]> {
        match self {
            Self::Packed(_) => self.iter().find(|pair| pair.0 == field).map(|pair| pair.1),
            Self::Table(table) => table.get(field).map(Entry::string),
        }
    }

    pub(crate) fn iter(self) -> impl Iterator<Item = (&'a [u8], &'a [u8])> {
        match self {
            Self::Packed(bytes) => {
                let mut items = Items::new(bytes);
                Either::Left(std::iter::from_fn(move || items.next().zip(items.next())))
            }
            Self::Table(table) => Either::Right(table.iter().map(|entry| (entry.key(), entry.string()))),
        }
    }
}

pub(crate) struct HashMut<'a>(pub(crate) EntryMut<'a>);

impl HashMut<'_> {
    pub(crate) fn view(&self) -> Hash<'_> {
        Hash::of(Some(&self.0))
    }

    /// Returns whether the field is new.
    pub(crate) fn set(&mut self, field: &[u8], value: &[u8], limit: PackLimit) -> bool {
        if let Some(bytes) = self.0.packed() {
            let found = find_pair(bytes, field);
            let is_new = found.is_err();
            if limit.admits(bytes.len(), found.clone().map_or_else(|pairs| pairs + 1, |_| 0), &[field, value])
            {
                let range = found.unwrap_or(bytes.len()..bytes.len());
                self.0.splice(range, &[&Prefix::of(field), field, &Prefix::of(value), value]);
                return is_new;
            }
            let table: Table =
                self.view().iter().map(|pair| Entry::new_string(pair.0, pair.1, None)).collect();
            self.0.set_object(table);
        }
        let (table, hash) = (self.0.reborrow().into_object::<Table>(), hash_of(field));
        let found = table.find(hash, field);
        match found {
            Some(place) => table.edit_at(place).set_string(value),
            None => drop(table.insert_new(hash, Entry::new_string(field, value, None))),
        }
        found.is_none()
    }

    /// Returns whether the field was there.
    pub(crate) fn remove(&mut self, field: &[u8]) -> bool {
        match self.0.packed() {
            Some(bytes) => find_pair(bytes, field).map(|range| self.0.splice(range, &[])).is_ok(),
            None => self.0.reborrow().into_object::<Table>().remove(field).is_some(),
        }
    }
}

/// The bytes of a field and its value, or else the number of pairs.
fn find_pair(bytes: &[u8], field: &[u8]) -> Result<Range<usize>, usize> {
    let (mut items, mut pairs) = (Items::new(bytes), 0usize);
    loop {
        let start = items.offset();
        let found = items.next().ok_or(pairs)? == field;
        items.next();
        if found {
            return Ok(start..items.offset());
        }
        pairs += 1;
    }
}
