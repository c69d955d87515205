//! Puts a client's replies in the order of its requests.

use std::{collections::VecDeque, ops::Range};

use codis_net::{Buffer, BufferPool};

/// Below this, the gaps in `early` are not worth closing.
const COMPACT_ABOVE_BYTES: usize = 64 * 1024;

#[derive(Default)]
pub(crate) struct Replies {
    /// Ready to be sent.
    pub(crate) output: Buffer,
    /// The number of the request at the front of `places`. Numbers wrap around.
    first: u32,
    /// The number of the first request of the latest read, if its replies are to leave together.
    burst_start: Option<u32>,
    /// For each unanswered request, where its reply is in `early` if that has come.
    places: VecDeque<Option<Range<usize>>>,
    early: Vec<u8>,
    /// The part of `early` that is still to be sent.
    early_bytes: usize,
}

impl Replies {
    /// Keeps a place for the reply to the next request, and gives that request its number.
    #[inline]
    pub(crate) fn reserve(&mut self) -> u32 {
        self.places.push_back(None);
        self.next_number().wrapping_sub(1)
    }

    #[inline]
    pub(crate) fn next_number(&self) -> u32 {
        self.first.wrapping_add(self.places.len() as u32)
    }

    /// How many requests are ahead of this one.
    #[inline]
    pub(crate) fn position(&self, number: u32) -> usize {
        number.wrapping_sub(self.first) as usize
    }

    #[inline]
    pub(crate) fn outstanding(&self) -> usize {
        self.places.len()
    }

    /// The requests that follow were sent together.
    #[inline]
    pub(crate) fn begin_burst(&mut self, gathers: bool) {
        self.burst_start = gathers.then(|| self.next_number());
    }

    /// Whether some, but not all, of the latest requests that were sent together are answered.
    #[inline]
    pub(crate) fn is_amid_burst(&self) -> bool {
        let len = self.burst_start.map_or(0, |start| self.next_number().wrapping_sub(start));
        (1..len as usize).contains(&self.outstanding())
    }

    /// Has `write` append the reply to a request: straight to the output if its turn has come.
    #[inline]
    pub(crate) fn fill(&mut self, number: u32, pool: &mut BufferPool, write: impl FnOnce(&mut Vec<u8>)) {
        let position = self.position(number);
        if position > 0 {
            let start = self.early.len();
            write(&mut self.early);
            self.early_bytes += self.early.len() - start;
            self.places[position] = Some(start..self.early.len());
            return;
        }
        pool.lend(&mut self.output);
        write(self.output.tail());
        self.advance();
        if !self.early.is_empty() {
            self.release_early();
        }
    }

    #[inline]
    fn advance(&mut self) {
        self.places.pop_front();
        self.first = self.first.wrapping_add(1);
    }

    #[inline]
    fn release_early(&mut self) {
        while let Some(Some(range)) = self.places.front() {
            self.output.tail().extend_from_slice(&self.early[range.clone()]);
            self.early_bytes -= range.len();
            self.advance();
        }
        if self.early.len() > COMPACT_ABOVE_BYTES.max(2 * self.early_bytes) {
            self.compact();
        } else if self.early_bytes == 0 {
            self.early.clear();
        }
    }

    /// Without this, a pipeline that never runs dry would grow `early` forever.
    #[cold]
    fn compact(&mut self) {
        let mut kept = Vec::with_capacity(self.early_bytes);
        for range in self.places.iter_mut().flatten() {
            kept.extend_from_slice(&self.early[range.clone()]);
            *range = kept.len() - range.len()..kept.len();
        }
        self.early = kept;
    }

    #[inline]
    pub(crate) fn buffered_bytes(&self) -> usize {
        self.output.len() + self.early_bytes
    }

    #[inline]
    pub(crate) fn capacity(&self) -> usize {
        self.output.capacity() + self.early.capacity()
    }

    /// Frees what an idle client does not need, and says whether there was any.
    pub(crate) fn shrink(&mut self) -> bool {
        let spare = self.places.is_empty() && self.places.capacity() > 0;
        if spare {
            (self.places, self.early) = Default::default();
        }
        spare
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reply_waits_only_for_requests_that_were_sent_with_its_own() {
        let (mut replies, mut pool) = (Replies::default(), BufferPool::default());
        let bursts = [(); 2].map(|()| {
            replies.begin_burst(true);
            [replies.reserve(), replies.reserve()]
        });
        let amid = bursts.as_flattened().iter().map(|&number| {
            replies.fill(number, &mut pool, |out| out.push(b'+'));
            replies.is_amid_burst()
        });
        assert_eq!(Vec::from_iter(amid), [false, false, true, false]);
    }

    #[test]
    fn replies_leave_in_request_order_and_an_endless_pipeline_holds_little() {
        let mut random = fastrand::Rng::with_seed(1);
        let (mut replies, mut pool) =
            (Replies { first: u32::MAX - 500, ..Replies::default() }, BufferPool::default());
        let reply_to = |number: u32| format!("{number:0100}").into_bytes();
        let (mut unanswered, mut expected) = (Vec::new(), Vec::new());
        for _ in 0..20_000 {
            while unanswered.len() < 16 {
                unanswered.push(replies.reserve());
                expected.extend(reply_to(*unanswered.last().unwrap()));
            }
            let number = unanswered.swap_remove(random.usize(..16));
            replies.fill(number, &mut pool, |out| out.extend(reply_to(number)));
            assert!(replies.early.len() < 2 * COMPACT_ABOVE_BYTES);
        }
        for number in unanswered {
            replies.fill(number, &mut pool, |out| out.extend(reply_to(number)));
        }
        assert!(*replies.output == expected);
        assert_eq!((replies.outstanding(), replies.early_bytes), (0, 0));
    }
}
