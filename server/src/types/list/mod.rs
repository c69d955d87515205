//! Lists: one run packed into the entry, or a deque of shared chunks.

mod chunk;
mod chunks;
#[cfg(test)]
mod tests;

use std::ops::Range;

pub(crate) use chunk::ChunkLimit;
pub(crate) use chunks::Chunks;
use either::Either;

use super::{
    Element,
    run::{self, Cell, Run},
};
use crate::store::{Entry, EntryMut};

/// An end of a list, or of a sorted set, whose front has the lowest score.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum End {
    Front,
    Back,
}

impl End {
    #[inline]
    pub(crate) fn pick<T>(self, front: T, back: T) -> T {
        if self == Self::Front { front } else { back }
    }

    pub(crate) fn opposite(self) -> Self {
        self.pick(Self::Back, Self::Front)
    }

    /// The `items`, starting from this end.
    #[inline]
    pub(crate) fn inward<I: DoubleEndedIterator>(self, items: I) -> impl Iterator<Item = I::Item> {
        if self == Self::Front { Either::Left(items) } else { Either::Right(items.rev()) }
    }

    /// The indexes of the `count` items at this end of `len`, or of all if there are fewer.
    #[inline]
    pub(crate) fn outermost(self, count: usize, len: usize) -> Range<usize> {
        self.pick(0..count.min(len), len.saturating_sub(count)..len)
    }
}

#[derive(Clone, Copy)]
pub(crate) enum List<'a> {
    Packed(&'a [u8]),
    Chunks(&'a Chunks),
}

impl<'a> List<'a> {
    /// A missing key reads as an empty list.
    #[inline]
    pub(crate) fn of(entry: Option<&'a Entry>) -> Self {
        match entry.map_or(Some(&[][..]), Entry::packed) {
            Some(packed) => Self::Packed(packed),
            None => Self::Chunks(entry.and_then(Entry::object).expect("the value is a list")),
        }
    }

    #[inline]
    pub(crate) fn len(self) -> usize {
        match self {
            Self::Packed(packed) => Run::unpack(packed).cells,
            Self::Chunks(chunks) => chunks.len(),
        }
    }

    pub(crate) fn iter(self) -> impl DoubleEndedIterator<Item = Element<'a>> {
        self.range(0..self.len())
    }

    /// # Panics
    /// If the range is out of bounds.
    #[inline]
    pub(crate) fn range(self, items: Range<usize>) -> impl DoubleEndedIterator<Item = Element<'a>> {
        self.cells(items).map(Cell::element)
    }

    /// The indexes of the items equal to `wanted`, among the `searched` that are nearest to `from`.
    pub(crate) fn positions(self, wanted: &[u8], from: End, searched: usize) -> impl Iterator<Item = usize> {
        let (wanted, len) = (Cell::of(wanted), self.len());
        let cells = from.inward(self.cells(from.outermost(searched, len))).enumerate();
        cells
            .filter(move |(_, cell)| *cell == wanted)
            .map(move |(steps, _)| from.pick(steps, len - 1 - steps))
    }

    #[inline]
    fn cells(self, items: Range<usize>) -> impl DoubleEndedIterator<Item = Cell<'a>> {
        match self {
            _ if items.is_empty() => Either::Left(Run::default().iter()),
            Self::Packed(packed) => Either::Left(Run::unpack(packed).slice(items).iter()),
            Self::Chunks(chunks) => Either::Right(chunks.runs(items).flat_map(|run| run.iter())),
        }
    }
}

pub(crate) struct ListMut<'a>(pub(crate) EntryMut<'a>, pub(crate) ChunkLimit);

impl ListMut<'_> {
    #[inline]
    pub(crate) fn view(&self) -> List<'_> {
        List::of(Some(&self.0))
    }

    #[inline]
    pub(crate) fn push<'i>(&mut self, end: End, items: impl DoubleEndedIterator<Item = &'i [u8]> + Clone) {
        let limit = self.1;
        if let Some(run) = self.0.packed().map(Run::unpack) {
            // The last to be pushed to the front comes first.
            let mut cells = end.opposite().inward(items.clone()).map(|item| Cell::of(item).encode());
            let sizes = items.clone().map(|item| Cell::of(item).encode().len());
            let (added, bytes) = sizes.fold((0, 0), |(added, bytes), size| (added + 1, bytes + size));
            let (at, len) = (end.pick(0, run.bytes.len()), run.cells + added);
            if limit.admits(len, run.bytes.len() + bytes) {
                if added == 1
                    && let Some(cell) = cells.next()
                {
                    return run::splice(&mut self.0, at..at, &cell.parts(), len);
                }
                let mut joined = Vec::with_capacity(bytes);
                cells.for_each(|cell| cell.append_to(&mut joined));
                return run::splice(&mut self.0, at..at, &[&joined], len);
            }
        }
        let chunks = self.chunks();
        items.for_each(|item| chunks.push(end, item, limit));
    }

    /// Keeps only this range of the items. Returns the whole chunks that it dropped, to be freed.
    #[inline]
    pub(crate) fn keep(&mut self, items: Range<usize>) -> Chunks {
        let mut dropped = Chunks::default();
        match self.0.packed().map(Run::unpack) {
            Some(run) => {
                let (kept, len) = (run.span(items.clone()), run.bytes.len());
                for span in [kept.end..len, 0..kept.start].into_iter().filter(|span| !span.is_empty()) {
                    run::splice(&mut self.0, span, &[], items.len());
                }
            }
            None => {
                let chunks = self.chunks();
                chunks.discard(End::Back, chunks.len() - items.end, &mut dropped);
                chunks.discard(End::Front, items.start, &mut dropped);
                self.pack_if_small();
            }
        }
        dropped
    }

    /// # Panics
    /// If there is no such item.
    pub(crate) fn set(&mut self, index: usize, item: &[u8]) {
        self.replace(index..index + 1, item);
    }

    /// Adds an item that will have this index.
    pub(crate) fn insert(&mut self, index: usize, item: &[u8]) {
        if index == self.view().len() {
            self.push(End::Back, std::iter::once(item));
        } else {
            self.replace(index..index, item);
        }
    }

    /// Removes up to `most` items equal to `unwanted`, the nearest to `from` first. Returns how many.
    pub(crate) fn remove(&mut self, from: End, unwanted: &[u8], most: usize) -> usize {
        let (unwanted, limit) = (Cell::of(unwanted), self.1);
        let Some(run) = self.0.packed().map(Run::unpack) else {
            let removed = self.chunks().remove(from, unwanted, most, limit);
            self.pack_if_small();
            return removed;
        };
        let Some((bytes, cells)) = chunks::without(&run, from, unwanted, most) else { return 0 };
        let (all, removed) = (0..run.bytes.len(), run.cells - cells);
        run::splice(&mut self.0, all, &[&bytes], cells);
        removed
    }

    fn replace(&mut self, replaced: Range<usize>, item: &[u8]) {
        let limit = self.1;
        if let Some(run) = self.0.packed().map(Run::unpack) {
            let (span, cell) = (run.span(replaced.clone()), Cell::of(item).encode());
            let len = run.cells + 1 - replaced.len();
            if limit.admits(len, run.bytes.len() - span.len() + cell.len()) {
                return run::splice(&mut self.0, span, &cell.parts(), len);
            }
        }
        self.chunks().replace(replaced, item, limit);
        self.pack_if_small();
    }

    /// Unpacks the list if it is packed.
    #[inline]
    fn chunks(&mut self) -> &mut Chunks {
        if let Some(packed) = self.0.packed() {
            self.0.set_object(Chunks::of(&Run::unpack(packed)));
        }
        self.0.reborrow().into_object()
    }

    /// It waits for half the limit, so that a list near the limit does not go back and forth.
    #[inline]
    fn pack_if_small(&mut self) {
        let only = self.0.object().and_then(Chunks::only_run);
        if let Some(run) = only.filter(|run| self.1.admits(2 * run.cells, 2 * run.bytes.len())) {
            self.0.set_packed(&run.pack());
        }
    }
}
