//! Sets: packed integers in order, a packed run of any members, or a table of entries with no values.

mod integers;
#[cfg(test)]
mod tests;

use codis_resp::parse_i64;
use either::Either;
use integers::Integers;

use super::{
    Element, PackLimits,
    run::{self, Cell, Run},
};
use crate::store::{Entry, EntryMut, Kind, Table, hash_of};

#[derive(Clone, Copy)]
pub(crate) enum Set<'a> {
    Integers(Integers<'a>),
    Packed(&'a [u8]),
    Table(&'a Table),
}

impl<'a> Set<'a> {
    /// A missing key reads as an empty set.
    #[inline]
    pub(crate) fn of(entry: Option<&'a Entry>) -> Self {
        match entry.map_or(Some(&[][..]), Entry::packed) {
            Some(packed) => Integers::unpack(packed).map_or(Self::Packed(packed), Self::Integers),
            None => Self::Table(entry.and_then(Entry::object).expect("the value is a set")),
        }
    }

    pub(crate) fn table(self) -> Option<&'a Table> {
        if let Self::Table(table) = self { Some(table) } else { None }
    }

    pub(crate) fn len(self) -> usize {
        match self {
            Self::Integers(integers) => integers.len(),
            Self::Packed(packed) => Run::unpack(packed).cells,
            Self::Table(table) => table.len(),
        }
    }

    #[inline]
    pub(crate) fn contains(self, member: &[u8]) -> bool {
        match self {
            Self::Integers(integers) => {
                parse_i64(member).is_some_and(|number| integers.search(number).is_ok())
            }
            Self::Packed(packed) => Run::unpack(packed).find(Cell::of(member)).is_some(),
            Self::Table(table) => table.get(member).is_some(),
        }
    }

    pub(crate) fn iter(self) -> impl Iterator<Item = Element<'a>> {
        match self {
            Self::Integers(integers) => Either::Left(Either::Left(integers.iter().map(Element::from))),
            Self::Packed(packed) => {
                Either::Left(Either::Right(Run::unpack(packed).iter().map(Cell::element)))
            }
            Self::Table(table) => Either::Right(table.iter().map(member_of)),
        }
    }

    pub(crate) fn random(self) -> Option<Element<'a>> {
        let index = fastrand::choice(0..self.len())?;
        match self {
            Self::Integers(integers) => Some(integers.get(index).into()),
            Self::Packed(packed) => {
                Run::unpack(packed).slice(index..index + 1).iter().next().map(Cell::element)
            }
            Self::Table(table) => table.random().map(member_of),
        }
    }
}

/// The member that an entry of a set's table stands for.
pub(crate) fn member_of(entry: &Entry) -> Element<'_> {
    Element::Stored(entry.key())
}

fn entry_for(member: &[u8]) -> Entry {
    Entry::new_packed(member, Kind::String, b"", None)
}

/// The members in ascending order, if they would be kept as a set of integers.
pub(crate) fn as_integers(members: &[Element], limits: &PackLimits) -> Option<Vec<i64>> {
    let members = (members.len() <= limits.integer_set_items.min(integers::MAX_LEN)).then_some(members)?;
    let mut numbers: Vec<_> = members.iter().map(|member| parse_i64(member)).collect::<Option<_>>()?;
    numbers.sort_unstable();
    Some(numbers)
}

/// A set under `key` of these `members`, which all differ.
pub(crate) fn new_entry(key: &[u8], members: &[Element], limits: &PackLimits) -> Entry {
    if let Some(numbers) = as_integers(members, limits) {
        return Entry::new_packed(key, Kind::Set, &Integers::pack(&numbers), None);
    }
    match pack(members.iter().copied(), members.len(), limits) {
        Some(packed) => Entry::new_packed(key, Kind::Set, &packed, None),
        None => Entry::new_object(key, Kind::Set, table_of(members.iter().copied()), None),
    }
}

/// The packed run of `len` members, if the limits allow one.
fn pack<'a>(members: impl Iterator<Item = Element<'a>>, len: usize, limits: &PackLimits) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    for member in members {
        limits
            .set
            .admits(bytes.len(), len, &[&member])
            .then(|| Cell::of(&member).encode().append_to(&mut bytes))?;
    }
    Some(Run { bytes: &bytes, cells: len }.pack())
}

fn table_of<'a>(members: impl Iterator<Item = Element<'a>>) -> Table {
    members.map(|member| entry_for(&member)).collect()
}

pub(crate) struct SetMut<'a>(pub(crate) EntryMut<'a>);

impl SetMut<'_> {
    #[inline]
    pub(crate) fn view(&self) -> Set<'_> {
        Set::of(Some(&self.0))
    }

    /// Returns whether the member is new.
    pub(crate) fn add(&mut self, member: &[u8], limits: &PackLimits) -> bool {
        let set = self.view();
        match set {
            Set::Integers(integers) => {
                if let Some(number) = parse_i64(member) {
                    let Err(index) = integers.search(number) else { return false };
                    if integers.len() < limits.integer_set_items.min(integers::MAX_LEN) {
                        self.add_integer(index, number);
                        return true;
                    }
                }
                if let Some(packed) = pack(set.iter().chain([Element::Stored(member)]), set.len() + 1, limits)
                {
                    self.0.set_packed(&packed);
                    return true;
                }
            }
            Set::Packed(packed) => {
                let (run, cell) = (Run::unpack(packed), Cell::of(member));
                if run.find(cell).is_some() {
                    return false;
                }
                let (end, len) = (run.bytes.len(), run.cells + 1);
                if limits.set.admits(end, len, &[member]) {
                    run::splice(&mut self.0, end..end, &cell.encode().parts(), len);
                    return true;
                }
            }
            Set::Table(_) => {}
        }
        if set.table().is_none() {
            self.0.set_object(table_of(set.iter()));
        }
        let (table, hash) = (self.0.reborrow().into_object::<Table>(), hash_of(member));
        table.find(hash, member).is_none().then(|| table.insert_new(hash, entry_for(member))).is_some()
    }

    fn add_integer(&mut self, index: usize, number: i64) {
        let integers = self.0.packed().and_then(Integers::unpack).expect("the set is of integers");
        if let Some(width) = integers.width_for(number) {
            let at = integers.offset_of(index);
            return self.0.splice(at..at, &[&number.to_le_bytes()[..width]]);
        }
        let mut numbers: Vec<_> = integers.iter().collect();
        numbers.insert(index, number);
        self.0.set_packed(&Integers::pack(&numbers));
    }

    /// Returns whether the member was there.
    pub(crate) fn remove(&mut self, member: &[u8]) -> bool {
        match self.view() {
            Set::Integers(integers) => {
                let Some(Ok(index)) = parse_i64(member).map(|number| integers.search(number)) else {
                    return false;
                };
                self.0.splice(integers.offset_of(index)..integers.offset_of(index + 1), &[]);
                true
            }
            Set::Packed(packed) => {
                let run = Run::unpack(packed);
                let (Some(span), cells) = (run.find(Cell::of(member)), run.cells) else { return false };
                run::splice(&mut self.0, span, &[], cells - 1);
                true
            }
            Set::Table(_) => self.0.reborrow().into_object::<Table>().remove(member).is_some(),
        }
    }
}
