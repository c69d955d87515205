//! The latest part of the stream, from which a replica resumes after a short break.

use std::{collections::VecDeque, sync::Arc};

/// What keeping a batch costs besides its bytes.
const BATCH_OVERHEAD: usize = 56;

#[derive(Default)]
pub(super) struct Backlog {
    /// Each with the offset at which it ends.
    batches: VecDeque<(u64, Arc<[u8]>)>,
    bytes: usize,
}

impl Backlog {
    pub(super) fn push(&mut self, units: Arc<[u8]>, end: u64) {
        self.bytes += units.len() + BATCH_OVERHEAD;
        self.batches.push_back((end, units));
    }

    pub(super) fn trim(&mut self, max_bytes: usize) {
        while let Some((_, units)) = self.batches.pop_front_if(|_| self.bytes > max_bytes) {
            self.bytes -= units.len() + BATCH_OVERHEAD;
        }
    }

    pub(super) fn bytes(&self) -> usize {
        self.bytes
    }

    /// The stream from `offset` to its `end`, if all of that is still here.
    pub(super) fn since(&self, offset: u64, end: u64) -> Option<Vec<Arc<[u8]>>> {
        let mut later = self.batches.range(self.batches.partition_point(|(end, _)| *end <= offset)..);
        let Some((first_end, first)) = later.next() else { return (offset == end).then(Vec::new) };
        let first = &first[first.len().checked_sub(usize::try_from(first_end - offset).ok()?)?..];
        Some(std::iter::once(first.into()).chain(later.map(|(_, units)| units.clone())).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_gives_the_rest_of_the_stream_or_nothing() {
        let mut backlog = Backlog::default();
        for (units, end) in [("abc", 13), ("de", 15), ("f", 16)] {
            backlog.push(units.as_bytes().into(), end);
        }
        let rest = |backlog: &Backlog, offset| {
            backlog.since(offset, 16).map(|rest| String::from_utf8(rest.concat()).unwrap())
        };
        assert_eq!(
            [9, 10, 14, 15, 16, 17].map(|offset| rest(&backlog, offset)),
            [None, Some("abcdef"), Some("ef"), Some("f"), Some(""), None].map(|rest| rest.map(String::from))
        );
        backlog.trim(2 * BATCH_OVERHEAD + 3);
        assert_eq!((rest(&backlog, 12), rest(&backlog, 13)), (None, Some("def".into())));
    }
}
