//! A large list: a deque of chunks.

use std::{collections::VecDeque, ops::Range};

use super::{
    End,
    chunk::{Chunk, ChunkLimit},
};
use crate::{
    store::{Entry, Kind, Object},
    types::run::{Cell, Run},
};

#[derive(Clone, Default)]
pub(crate) struct Chunks {
    chunks: VecDeque<Chunk>,
    len: usize,
}

impl Chunks {
    pub(super) fn of(run: &Run) -> Self {
        let only = (run.cells > 0).then(|| Chunk::new(run.bytes.to_vec(), run.cells));
        Self { chunks: only.into_iter().collect(), len: run.cells }
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    /// A list under `key`, packed if it is small.
    pub(crate) fn into_entry(self, key: &[u8], deadline_ms: Option<u64>, limit: ChunkLimit) -> Entry {
        match self.only_run().filter(|run| limit.admits(run.cells, run.bytes.len())) {
            Some(run) => Entry::new_packed(key, Kind::List, &run.pack(), deadline_ms),
            None => Entry::new_object(key, Kind::List, self, deadline_ms),
        }
    }

    /// All the items, if one chunk holds them.
    pub(super) fn only_run(&self) -> Option<Run<'_>> {
        self.chunks.front().filter(|_| self.chunks.len() == 1).map(Chunk::run)
    }

    /// The chunk that holds an item, and the item's index in it.
    #[inline]
    fn locate(&self, index: usize) -> (usize, usize) {
        let (mut at, mut first);
        if index <= self.len / 2 {
            (at, first) = (0, 0);
            while first + self.chunks[at].items <= index {
                first += self.chunks[at].items;
                at += 1;
            }
        } else {
            (at, first) = (self.chunks.len(), self.len);
            while first > index {
                at -= 1;
                first -= self.chunks[at].items;
            }
        }
        (at, index - first)
    }

    /// The runs that make up a range of items, which is not empty.
    #[inline]
    pub(super) fn runs(&self, items: Range<usize>) -> impl DoubleEndedIterator<Item = Run<'_>> {
        let (first, start) = self.locate(items.start);
        let (last, stop) = if start + items.len() <= self.chunks[first].items {
            (first, start + items.len() - 1)
        } else {
            self.locate(items.end - 1)
        };
        (first..last + 1).map(move |at| {
            let run = self.chunks[at].run();
            run.slice(if at == first { start } else { 0 }..if at == last { stop + 1 } else { run.cells })
        })
    }

    #[inline]
    pub(crate) fn push(&mut self, end: End, item: &[u8], limit: ChunkLimit) {
        let cell = Cell::of(item).encode();
        self.len += 1;
        if let Some(outer) = self.outer(end) {
            if outer.try_push(end, &cell.parts(), 1, limit) {
                return;
            }
            outer.seal();
        }
        self.put(end, Chunk::new(cell.parts().concat(), 1));
    }

    /// Takes `count` items off an end. Whole chunks go to `dropped`, so that another thread can free them.
    #[inline]
    pub(super) fn discard(&mut self, end: End, mut count: usize, dropped: &mut Self) {
        while let Some(outer) = self.outer(end).filter(|_| count > 0) {
            if count < outer.items {
                outer.narrow(end.pick(count..outer.items, 0..outer.items - count));
                self.len -= count;
                return;
            }
            let chunk = self.take(end).expect("it was just seen");
            count -= chunk.items;
            self.len -= chunk.items;
            dropped.len += chunk.items;
            dropped.chunks.push_back(chunk);
        }
    }

    /// Puts `item` in place of one item or none, starting at an index that exists.
    pub(super) fn replace(&mut self, replaced: Range<usize>, item: &[u8], limit: ChunkLimit) {
        let ((at, start), cell) = (self.locate(replaced.start), Cell::of(item).encode());
        let (stop, chunk) = (start + replaced.len(), &mut self.chunks[at]);
        self.len += 1 - replaced.len();
        if chunk.try_replace(start..stop, &cell.parts(), limit) {
            return;
        }
        let part = |items: Range<usize>| {
            let mut part = chunk.clone();
            part.narrow(items);
            (part.items > 0).then_some(part)
        };
        let pieces = [part(0..start), Some(Chunk::new(cell.parts().concat(), 1)), part(stop..chunk.items)];
        // With the place turned to an end, the pieces can be merged with the chunks on both sides.
        let after = self.chunks.len() - at - 1;
        self.chunks.rotate_right(after);
        self.chunks.pop_back();
        let mut joined = Self::default();
        joined.chunks.extend((at > 0).then(|| self.chunks.pop_back()).flatten());
        let next = (after > 0).then(|| self.chunks.pop_front()).flatten();
        let unmoved = after - usize::from(next.is_some());
        pieces.into_iter().chain([next]).flatten().for_each(|piece| joined.merge(End::Back, piece, limit));
        joined.chunks.iter_mut().for_each(Chunk::seal);
        self.chunks.extend(joined.chunks);
        self.chunks.rotate_left(unmoved);
    }

    /// Removes up to `most` items equal to `unwanted`, the nearest to `from` first. Returns how many.
    pub(super) fn remove(&mut self, from: End, unwanted: Cell, most: usize, limit: ChunkLimit) -> usize {
        let (mut passed, mut removed) = (Self::default(), 0);
        while removed < most
            && let Some(chunk) = self.take(from)
        {
            let rest = without(&chunk.run(), from, unwanted, most - removed);
            let rest = rest.map_or_else(|| chunk.clone(), |(bytes, items)| Chunk::new(bytes, items));
            removed += chunk.items - rest.items;
            drop(chunk);
            if rest.items > 0 {
                passed.merge(from.opposite(), rest, limit);
            }
        }
        while let Some(chunk) = passed.take(from.opposite()) {
            self.merge(from, chunk, limit);
        }
        self.len -= removed;
        removed
    }

    /// Adds a chunk at an end, as part of the chunk there if both fit in one. It leaves `len` alone.
    fn merge(&mut self, end: End, chunk: Chunk, limit: ChunkLimit) {
        if !self.outer(end).is_some_and(|outer| outer.try_push(end, &[chunk.run().bytes], chunk.items, limit))
        {
            self.put(end, chunk);
        }
    }

    #[inline]
    fn outer(&mut self, end: End) -> Option<&mut Chunk> {
        match end {
            End::Front => self.chunks.front_mut(),
            End::Back => self.chunks.back_mut(),
        }
    }

    fn put(&mut self, end: End, chunk: Chunk) {
        match end {
            End::Front => self.chunks.push_front(chunk),
            End::Back => self.chunks.push_back(chunk),
        }
    }

    fn take(&mut self, end: End) -> Option<Chunk> {
        if self.chunks.capacity() > 4 * self.chunks.len() + 8 {
            self.chunks.shrink_to(2 * self.chunks.len());
        }
        match end {
            End::Front => self.chunks.pop_front(),
            End::Back => self.chunks.pop_back(),
        }
    }
}

/// The bytes and cells that are left of `run` without up to `most` that are `unwanted`, if it has any.
pub(super) fn without(run: &Run, from: End, unwanted: Cell, most: usize) -> Option<(Vec<u8>, usize)> {
    let mut matches = from.inward(run.iter()).enumerate().filter(|(_, cell)| *cell == unwanted).take(most);
    let first = matches.next()?;
    let searched = matches.last().unwrap_or(first).0 + 1;
    let searched = from.pick(0..searched, run.cells - searched..run.cells);
    let (span, mut cells) = (run.span(searched.clone()), run.cells - searched.len());
    let mut bytes = Vec::with_capacity(run.bytes.len());
    bytes.extend_from_slice(&run.bytes[..span.start]);
    for kept in run.slice(searched).iter().filter(|cell| *cell != unwanted) {
        kept.encode().append_to(&mut bytes);
        cells += 1;
    }
    bytes.extend_from_slice(&run.bytes[span.end..]);
    Some((bytes, cells))
}

impl Object for Chunks {
    fn allocations(&self) -> usize {
        2 * self.chunks.len()
    }

    fn heap_bytes(&self) -> usize {
        let samples = self.chunks.iter().step_by(self.chunks.len() / 32 + 1);
        let count = samples.len().max(1);
        size_of::<Self>() + samples.map(Chunk::heap_bytes).sum::<usize>() * self.chunks.len() / count
    }

    fn encoding(&self) -> &'static str {
        "quicklist"
    }
}
