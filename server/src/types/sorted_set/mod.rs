//! Sorted sets: packed in order, or a table and a tree. No score is NaN.
//!
//! Every kind of range is first turned into a range of ranks.

mod indexed;
mod packed;
#[cfg(test)]
mod tests;
mod tree;

use std::{cmp::Ordering, ops::Range};

use either::Either;
use indexed::Indexed;
pub(crate) use indexed::scored_of;
use packed::Pairs;

use super::{
    Element, PackLimit,
    run::{self, Cell, Run},
};
use crate::store::{Entry, EntryMut, Kind, Table};

pub(crate) type Scored<'a> = (Element<'a>, f64);

/// Unlike `total_cmp`, it takes the two zeros to be equal.
#[inline]
pub(crate) fn compare_scores(left: f64, right: f64) -> Ordering {
    (i8::from(left > right) - i8::from(left < right)).cmp(&0)
}

pub(crate) fn sort(members: &mut [Scored]) {
    members.sort_unstable_by(|left, right| {
        compare_scores(left.1, right.1).then_with(|| (*left.0).cmp(&right.0))
    });
}

/// A place between members. One by name is meaningful only if all scores are equal.
#[derive(Clone, Copy)]
pub(crate) enum Cut<'a> {
    Start,
    End,
    BeforeScore(f64),
    AfterScore(f64),
    BeforeName(&'a [u8]),
    AfterName(&'a [u8]),
}

#[derive(Clone, Copy)]
pub(crate) enum SortedSet<'a> {
    Packed(&'a [u8]),
    Indexed(&'a Indexed),
}

impl<'a> SortedSet<'a> {
    /// A missing key reads as an empty set.
    #[inline]
    pub(crate) fn of(entry: Option<&'a Entry>) -> Self {
        match entry.map_or(Some(&[][..]), Entry::packed) {
            Some(packed) => Self::Packed(packed),
            None => Self::Indexed(entry.and_then(Entry::object).expect("the value is a sorted set")),
        }
    }

    /// Its entries are read with [`scored_of`].
    pub(crate) fn table(self) -> Option<&'a Table> {
        if let Self::Indexed(indexed) = self { Some(&indexed.table) } else { None }
    }

    #[inline]
    pub(crate) fn len(self) -> usize {
        match self {
            Self::Packed(packed) => Run::unpack(packed).cells / 2,
            Self::Indexed(indexed) => indexed.table.len(),
        }
    }

    #[inline]
    pub(crate) fn score(self, name: &[u8]) -> Option<f64> {
        match self {
            Self::Packed(packed) => packed::find(&Run::unpack(packed), name).map(|found| found.score),
            Self::Indexed(indexed) => indexed.table.get(name).map(|entry| scored_of(entry).1),
        }
    }

    pub(crate) fn rank_and_score(self, name: &[u8]) -> Option<(usize, f64)> {
        match self {
            Self::Packed(packed) => {
                packed::find(&Run::unpack(packed), name).map(|found| (found.rank, found.score))
            }
            Self::Indexed(indexed) => {
                let score = self.score(name)?;
                Some((indexed.tree.partition_point(|member| member.compare(score, name).is_lt()), score))
            }
        }
    }

    /// The ranks of the members between two cuts.
    pub(crate) fn between(self, from: Cut, to: Cut) -> Range<usize> {
        let start = self.rank_at(from);
        start..self.rank_at(to).max(start)
    }

    fn rank_at(self, cut: Cut) -> usize {
        match cut {
            Cut::Start => 0,
            Cut::End => self.len(),
            Cut::BeforeScore(bound) => self.count_scores(|score| score < bound),
            Cut::AfterScore(bound) => self.count_scores(|score| score <= bound),
            Cut::BeforeName(bound) => self.count_names(|name| name < bound),
            Cut::AfterName(bound) => self.count_names(|name| name <= bound),
        }
    }

    fn count_scores(self, is_before: impl Fn(f64) -> bool) -> usize {
        match self {
            Self::Packed(packed) => {
                Pairs::of(&Run::unpack(packed)).take_while(|pair| is_before(pair.1)).count()
            }
            Self::Indexed(indexed) => indexed.tree.partition_point(|member| is_before(member.score)),
        }
    }

    fn count_names(self, is_before: impl Fn(&[u8]) -> bool) -> usize {
        match self {
            Self::Packed(_) => self.iter().take_while(|pair| is_before(&pair.0)).count(),
            Self::Indexed(indexed) => indexed.tree.partition_point(|member| is_before(member.entry.key())),
        }
    }

    /// From the lowest score up.
    pub(crate) fn iter(self) -> impl DoubleEndedIterator<Item = Scored<'a>> {
        self.range(0..self.len())
    }

    /// # Panics
    /// If the range is out of bounds.
    #[inline]
    pub(crate) fn range(self, ranks: Range<usize>) -> impl DoubleEndedIterator<Item = Scored<'a>> {
        match self {
            Self::Packed(packed) => {
                let run = Run::unpack(packed).slice(2 * ranks.start..2 * ranks.end);
                Either::Left(Pairs::of(&run).map(|(name, score)| (name.element(), score)))
            }
            Self::Indexed(indexed) => {
                let members = indexed.tree.range(ranks);
                Either::Right(members.map(|member| (Element::Stored(member.entry.key()), member.score)))
            }
        }
    }
}

/// A sorted set under `key` of these `members`, which all differ and have been [`sort`]ed.
pub(crate) fn new_entry(key: &[u8], members: &[Scored], limit: PackLimit) -> Entry {
    let mut bytes = Vec::new();
    for (name, score) in members {
        if !admits(limit, bytes.len(), members.len(), name) {
            return Entry::new_object(
                key,
                Kind::SortedSet,
                Indexed::from_sorted(members.iter().copied()),
                None,
            );
        }
        Cell::of(name).encode().append_to(&mut bytes);
        packed::score_cell(*score, &mut [0; 8]).encode().append_to(&mut bytes);
    }
    Entry::new_packed(key, Kind::SortedSet, &Run { bytes: &bytes, cells: 2 * members.len() }.pack(), None)
}

fn admits(limit: PackLimit, packed_bytes: usize, len: usize, name: &[u8]) -> bool {
    // The empty part makes room for a score of any size.
    limit.admits(packed_bytes, len, &[name, b""])
}

pub(crate) struct SortedSetMut<'a>(pub(crate) EntryMut<'a>);

impl SortedSetMut<'_> {
    #[inline]
    pub(crate) fn view(&self) -> SortedSet<'_> {
        SortedSet::of(Some(&self.0))
    }

    /// Tells `decide` the member's score, if it has one, and gives it the score that `decide` returns, if any.
    #[inline]
    pub(crate) fn update(
        &mut self,
        name: &[u8],
        limit: PackLimit,
        decide: impl FnOnce(Option<f64>) -> Option<f64>,
    ) {
        let Some(run) = self.0.packed().map(Run::unpack) else { return self.indexed().update(name, decide) };
        let found = packed::find(&run, name);
        let Some(score) = decide(found.as_ref().map(|found| found.score)) else { return };
        if admits(limit, run.bytes.len(), run.cells / 2 + usize::from(found.is_none()), name) {
            return packed::put(&mut self.0, name, score, found.map(|found| found.span));
        }
        self.0.set_object(Indexed::from_sorted(self.view().iter()));
        self.indexed().update(name, |_| Some(score));
    }

    /// Returns whether the member was there.
    pub(crate) fn remove(&mut self, name: &[u8]) -> bool {
        let Some(run) = self.0.packed().map(Run::unpack) else { return self.indexed().remove(name) };
        let (Some(found), cells) = (packed::find(&run, name), run.cells) else { return false };
        run::splice(&mut self.0, found.span, &[], cells - 2);
        true
    }

    pub(crate) fn remove_range(&mut self, ranks: Range<usize>) {
        let Some(run) = self.0.packed().map(Run::unpack) else { return self.indexed().remove_range(ranks) };
        let (span, cells) = (run.span(2 * ranks.start..2 * ranks.end), run.cells - 2 * ranks.len());
        run::splice(&mut self.0, span, &[], cells);
    }

    #[inline]
    fn indexed(&mut self) -> &mut Indexed {
        self.0.reborrow().into_object()
    }
}
