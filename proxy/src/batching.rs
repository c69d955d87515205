//! Lets work gather for a moment when many clients are busy.
//!
//! Nearly all of a request's cost is system calls. A worker that wakes for each request makes six of them for it;
//! one that finds several requests shares four of those, and spares the servers theirs. So while requests trickle
//! in from a crowd, the worker sleeps briefly between turns. With few clients, or more work than it can do, it
//! never does.

use crate::worker::{MILLISECOND, Micros};

/// A crowd is this many different clients within one period.
const CROWD: usize = 24;
const PERIOD: Micros = 2 * MILLISECOND;

#[derive(Default)]
pub(crate) struct Batching {
    period_start: Micros,
    /// The clients heard from in this period, and in the one before.
    clients: usize,
    earlier_clients: usize,
}

impl Batching {
    /// Notes input from a client that was last heard from at `heard_at`.
    #[inline]
    pub(crate) fn note_input(&mut self, heard_at: Micros) {
        self.clients += usize::from(heard_at < self.period_start);
    }

    /// Whether to pause after a turn that began at `now` and had this many events.
    #[inline]
    pub(crate) fn should_pause(&mut self, now: Micros, events: usize) -> bool {
        if now >= self.period_start + PERIOD {
            let follows = now < self.period_start + 2 * PERIOD;
            let earlier_clients = if follows { self.clients } else { 0 };
            *self = Self { period_start: now, clients: 0, earlier_clients };
        }
        let crowd = self.clients.max(self.earlier_clients);
        crowd >= CROWD && (1..CROWD).contains(&events)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Has `clients` send in turn, one every 20 µs, and says whether the worker then pauses.
    fn pauses(batching: &mut Batching, clients: usize, from: Micros, events: usize) -> bool {
        let (mut heard_at, mut pauses) = (vec![0; clients], false);
        for step in 0..500 {
            let now = from + 20 * step as Micros;
            batching.note_input(std::mem::replace(&mut heard_at[step % clients], now));
            pauses = batching.should_pause(now, events);
        }
        pauses
    }

    #[test]
    fn only_a_crowd_that_leaves_turns_small_causes_pauses() {
        assert!(!pauses(&mut Batching::default(), 8, PERIOD, 1));
        assert!(!pauses(&mut Batching::default(), 50, PERIOD, 40));
        let mut batching = Batching::default();
        assert!(pauses(&mut batching, 50, PERIOD, 1));
        assert!(!batching.should_pause(100 * PERIOD, 1));
    }
}
