//! A bounded piece of a large list.

use std::ops::Range;

use triomphe::Arc;

use super::End;
use crate::types::{
    PackLimits,
    run::{self, Run},
};

/// How much a packed list, or a chunk, may hold. An item that is larger has a chunk to itself.
#[derive(Clone, Copy)]
pub(crate) struct ChunkLimit {
    items: usize,
    bytes: usize,
}

impl ChunkLimit {
    pub(crate) fn of(limits: &PackLimits) -> Self {
        match usize::try_from(limits.list_size) {
            Ok(items) => Self { items: items.max(1), bytes: 8 << 10 },
            Err(_) => {
                let bytes = 2048 << limits.list_size.unsigned_abs().min(5);
                Self { items: usize::MAX, bytes: run::MAX_PACKED_BYTES.min(bytes) }
            }
        }
    }

    #[inline]
    pub(super) fn admits(self, items: usize, bytes: usize) -> bool {
        items <= self.items && bytes <= self.bytes
    }
}

/// A window on a shared buffer, so that dropping items from an end writes nothing. It is never empty.
#[derive(Clone)]
pub(super) struct Chunk {
    buffer: Arc<Box<[u8]>>,
    window: Range<usize>,
    pub(super) items: usize,
}

impl Chunk {
    pub(super) fn new(bytes: Vec<u8>, items: usize) -> Self {
        Self { window: 0..bytes.len(), buffer: Arc::new(bytes.into()), items }
    }

    #[inline]
    pub(super) fn run(&self) -> Run<'_> {
        Run { bytes: &self.buffer[self.window.clone()], cells: self.items }
    }

    pub(super) fn heap_bytes(&self) -> usize {
        size_of::<Self>() + 32 + self.buffer.len()
    }

    /// Keeps only these items.
    #[inline]
    pub(super) fn narrow(&mut self, items: Range<usize>) {
        let span = self.run().span(items.clone());
        self.window = self.window.start + span.start..self.window.start + span.end;
        self.items = items.len();
    }

    /// Adds `items`, which `parts` make up, and returns whether they fitted.
    #[inline]
    pub(super) fn try_push(&mut self, end: End, parts: &[&[u8]], items: usize, limit: ChunkLimit) -> bool {
        let added: usize = parts.iter().map(|part| part.len()).sum();
        let needed = self.window.len() + added;
        if !limit.admits(self.items + items, needed) {
            return false;
        }
        let room = end.pick(self.window.start, self.buffer.len() - self.window.end);
        if room < added {
            self.make_room(end, added + (needed / 2).min(limit.bytes - needed));
        }
        let at = end.pick(self.window.start.wrapping_sub(added), self.window.end);
        write(&mut Arc::make_mut(&mut self.buffer)[at..], parts);
        self.window = end.pick(at..self.window.end, self.window.start..at + added);
        self.items += items;
        true
    }

    /// Puts one item, which `parts` make up, in place of `replaced`. Returns whether it fitted.
    pub(super) fn try_replace(
        &mut self,
        replaced: Range<usize>,
        parts: &[&[u8]; 3],
        limit: ChunkLimit,
    ) -> bool {
        let (run, items) = (self.run(), self.items + 1 - replaced.len());
        let (span, added) = (run.span(replaced), parts.iter().map(|part| part.len()).sum::<usize>());
        if !limit.admits(items, run.bytes.len() - span.len() + added) {
            return false;
        }
        if added == span.len() {
            write(&mut Arc::make_mut(&mut self.buffer)[self.window.start + span.start..], parts);
        } else {
            let all = [&run.bytes[..span.start], parts[0], parts[1], parts[2], &run.bytes[span.end..]];
            *self = Self::new(all.concat(), items);
        }
        true
    }

    fn make_room(&mut self, end: End, room: usize) {
        let (len, start) = (self.window.len(), end.pick(room, 0));
        let mut buffer = vec![0; len + room];
        buffer[start..start + len].copy_from_slice(self.run().bytes);
        (self.buffer, self.window) = (Arc::new(buffer.into()), start..start + len);
    }

    /// Gives up spare room, if there is much, when no more will be pushed.
    pub(super) fn seal(&mut self) {
        if self.buffer.len() - self.window.len() > self.window.len() / 8 {
            self.make_room(End::Back, 0);
        }
    }
}

#[inline]
fn write(mut space: &mut [u8], parts: &[&[u8]]) {
    for part in parts {
        space.split_off_mut(..part.len()).expect("there is room").copy_from_slice(part);
    }
}
