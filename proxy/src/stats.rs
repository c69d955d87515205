//! Figures for `INFO` and metrics. Each has one writer, so counting costs no more than it would in a plain integer.

use std::{
    collections::BTreeMap,
    ops::Deref,
    sync::{
        Arc, Mutex,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use codis_topology::GroupId;

/// Only one thread may write it.
#[derive(Default)]
pub(crate) struct Counter(AtomicU64);

impl Counter {
    #[inline]
    pub(crate) fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }

    #[inline]
    pub(crate) fn set(&self, value: u64) {
        self.0.store(value, Relaxed);
    }

    #[inline]
    pub(crate) fn add(&self, amount: u64) {
        self.set(self.get().wrapping_add(amount));
    }

    pub(crate) fn subtract(&self, amount: u64) {
        self.set(self.get().wrapping_sub(amount));
    }
}

/// Bucket `n` counts the times below 2^n microseconds that no earlier one does, and the last all the rest.
pub(crate) const BUCKETS: usize = 25;

#[derive(Default)]
pub(crate) struct Timing {
    micros: Counter,
    failures: Counter,
    buckets: [Counter; BUCKETS],
}

impl Timing {
    #[inline]
    pub(crate) fn record(&self, micros: u64, failed: bool) {
        self.buckets[((micros | 1).ilog2() as usize + 1).min(BUCKETS - 1)].add(1);
        self.micros.add(micros);
        if failed {
            self.failures.add(1);
        }
    }
}

/// The sum of some timings, at one moment.
#[derive(Default)]
pub(crate) struct Totals {
    pub(crate) micros: u64,
    pub(crate) failures: u64,
    buckets: [u64; BUCKETS],
}

impl Totals {
    pub(crate) fn add(&mut self, timing: &Timing) {
        self.micros += timing.micros.get();
        self.failures += timing.failures.get();
        self.buckets.iter_mut().zip(&timing.buckets).for_each(|(sum, bucket)| *sum += bucket.get());
    }

    pub(crate) fn since(&self, earlier: &Self) -> Self {
        let buckets = std::array::from_fn(|nth| self.buckets[nth] - earlier.buckets[nth]);
        Self { micros: self.micros - earlier.micros, failures: self.failures - earlier.failures, buckets }
    }

    pub(crate) fn calls(&self) -> u64 {
        self.buckets.iter().sum()
    }

    /// Rising times in microseconds, each with the number of calls that took less.
    pub(crate) fn cumulative(&self) -> impl Iterator<Item = (u64, u64)> {
        self.buckets.iter().enumerate().scan(0, |calls, (nth, count)| {
            *calls += count;
            Some((1 << nth, *calls))
        })
    }

    /// Takes the calls in a bucket to be spread evenly over it.
    pub(crate) fn quantile_us(&self, share: f64) -> u64 {
        let rank = self.calls() as f64 * share;
        let mut buckets = self.cumulative().zip(self.buckets);
        buckets.find(|&((_, calls), count)| count > 0 && calls as f64 >= rank).map_or(
            0,
            |((bound, calls), count)| {
                (bound as f64 * (1.0 - (calls as f64 - rank) / count as f64 / 2.0)) as u64
            },
        )
    }
}

impl<T: Deref<Target = Timing>> FromIterator<T> for Totals {
    fn from_iter<I: IntoIterator<Item = T>>(timings: I) -> Self {
        let mut totals = Self::default();
        timings.into_iter().for_each(|timing| totals.add(&timing));
        totals
    }
}

/// Written by the acceptor.
#[derive(Default)]
pub(crate) struct ProxyStats {
    pub(crate) accepted: Counter,
    pub(crate) rejected: Counter,
    pub(crate) commands_per_second: Counter,
}

/// Aligned so that two workers never write to one cache line.
#[derive(Default)]
#[repr(align(128))]
pub(crate) struct WorkerStats {
    /// Of the topology in force.
    pub(crate) epoch: Counter,
    /// By the command's index.
    pub(crate) commands: Box<[Timing]>,
    pub(crate) groups: Mutex<BTreeMap<GroupId, Arc<Timing>>>,
    pub(crate) buffer_bytes: Counter,
    pub(crate) input_bytes: Counter,
    pub(crate) output_bytes: Counter,
    pub(crate) blocked_clients: Counter,
    pub(crate) subscribed_clients: Counter,
    pub(crate) evicted_clients: Counter,
    pub(crate) rejected_commands: Counter,
    pub(crate) resent_requests: Counter,
    pub(crate) failed_logins: Counter,
    pub(crate) unreachable_groups: Counter,
}

impl WorkerStats {
    pub(crate) fn new() -> Self {
        Self { commands: codis_command::all().iter().map(|_| Timing::default()).collect(), ..Self::default() }
    }

    pub(crate) fn calls(&self) -> u64 {
        self.commands.iter().flat_map(|command| &command.buckets).map(Counter::get).sum()
    }

    pub(crate) fn errors(&self) -> u64 {
        self.commands.iter().map(|command| command.failures.get()).sum::<u64>() + self.rejected_commands.get()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantiles_tell_the_slow_few_from_the_rest_and_forget_what_came_before() {
        let timing = Timing::default();
        (0..1000).for_each(|_| timing.record(u32::MAX.into(), false));
        let before = Totals::from_iter([&timing]);
        (0..1000).for_each(|nth| timing.record(if nth < 5 { 3000 } else { 100 }, false));
        let recent = Totals::from_iter([&timing]).since(&before);
        assert!((64..128).contains(&recent.quantile_us(0.99)));
        assert!((2048..4096).contains(&recent.quantile_us(0.999)));
        assert_eq!(before.since(&before).quantile_us(0.5), 0);
    }
}
