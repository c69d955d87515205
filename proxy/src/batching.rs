//! Lets work gather for a moment when many clients are busy.
//!
//! Nearly all of a request's cost is system calls. A worker that wakes for each request makes six of them for it;
//! one that finds several requests shares four of those, and spares the servers theirs. So while requests trickle
//! in from a crowd, the worker sleeps briefly between turns, and longer the more groups they are spread over.
//! With few clients, or more work than it can do, it never does.

use std::time::Duration;

use crate::worker::{MILLISECOND, Micros};

/// A crowd is this many different clients within one period.
const CROWD: usize = 24;
/// These suffice for gathering replies, and for a pause after a turn that wrote to [`LINKS_PER_WINDOW`] or more.
const SMALL_CROWD: usize = 12;
const PERIOD: Micros = 2 * MILLISECOND;
/// Writing to these, and reading from them, takes about as long as the default window.
const LINKS_PER_WINDOW: usize = 8;
const MAX_WINDOWS: usize = 4;

#[derive(Default)]
pub(crate) struct Batching {
    period_start: Micros,
    /// The clients heard from in this period, and in the one before.
    clients: usize,
    earlier_clients: usize,
    /// From clients, in this turn.
    reads: usize,
}

impl Batching {
    /// Notes input from a client that was last heard from at `heard_at`.
    #[inline]
    pub(crate) fn note_input(&mut self, heard_at: Micros) {
        // The turn that starts a period still belongs to the one before.
        self.clients += usize::from(heard_at <= self.period_start);
        self.reads += 1;
    }

    #[inline]
    pub(crate) fn has_crowd(&self) -> bool {
        self.crowd() >= SMALL_CROWD
    }

    #[inline]
    fn crowd(&self) -> usize {
        self.clients.max(self.earlier_clients)
    }

    /// The pause after a turn that began at `now` and wrote to this many links.
    #[inline]
    pub(crate) fn end_turn(&mut self, now: Micros, links: usize, window: Duration) -> Option<Duration> {
        let reads = std::mem::take(&mut self.reads);
        if now >= self.period_start + PERIOD {
            let follows = now < self.period_start + 2 * PERIOD;
            let earlier_clients = if follows { self.clients } else { 0 };
            *self = Self { period_start: now, earlier_clients, ..Self::default() };
        }
        let is_crowded = self.crowd() >= if links < LINKS_PER_WINDOW { CROWD } else { SMALL_CROWD };
        let links = links.clamp(LINKS_PER_WINDOW, LINKS_PER_WINDOW * MAX_WINDOWS);
        (is_crowded && reads < CROWD).then(|| window * links as u32 / LINKS_PER_WINDOW as u32)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const WINDOW: Duration = Duration::from_micros(100);

    /// Has `clients` send by turns, `reads` of them every 20 µs, and gives the last pause in windows.
    fn pause(batching: &mut Batching, clients: usize, reads: usize, links: usize) -> Option<f64> {
        let (mut heard_at, mut pause) = (vec![0; clients], None);
        for turn in 0..500 {
            let now = PERIOD + 20 * turn as Micros;
            for read in 0..reads {
                batching.note_input(std::mem::replace(&mut heard_at[(turn * reads + read) % clients], now));
            }
            pause = batching.end_turn(now, links, WINDOW);
        }
        pause.map(|pause| pause.div_duration_f64(WINDOW))
    }

    #[test]
    fn only_a_crowd_that_leaves_turns_small_causes_pauses() {
        assert_eq!(pause(&mut Batching::default(), 8, 1, 2), None);
        assert_eq!(pause(&mut Batching::default(), 50, 40, 2), None);
        let mut batching = Batching::default();
        assert_eq!(pause(&mut batching, 50, 1, 2), Some(1.0));
        assert_eq!(batching.end_turn(100 * PERIOD, 2, WINDOW), None);
    }

    #[test]
    fn the_pause_grows_with_the_groups_up_to_a_limit_but_not_for_a_few_clients() {
        let pauses = [(12, 8), (12, 16), (50, 256), (11, 256)];
        let pauses = pauses.map(|(clients, links)| pause(&mut Batching::default(), clients, 1, links));
        assert_eq!(pauses, [Some(1.0), Some(2.0), Some(4.0), None]);
    }
}
