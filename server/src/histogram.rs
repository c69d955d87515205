//! How long the calls of one command took.

/// Four for each doubling, up to some hours.
const BUCKETS: usize = 128;

#[derive(Clone)]
pub(crate) struct Histogram([u64; BUCKETS]);

impl Default for Histogram {
    fn default() -> Self {
        Self([0; BUCKETS])
    }
}

impl Histogram {
    #[inline]
    pub(crate) fn record(&mut self, time_us: u64) {
        // Less one, so that each power of two ends a bucket.
        let time = time_us.saturating_sub(1);
        let shift = (time | 4).ilog2() - 2;
        self.0[(4 * shift as usize + (time >> shift) as usize).min(BUCKETS - 1)] += 1;
    }

    /// Rising times in microseconds, each with the number of calls that took no longer.
    pub(crate) fn cumulative(&self) -> impl Iterator<Item = (u64, u64)> {
        let bounds = (0..)
            .map(|bucket: u64| if bucket < 8 { bucket + 1 } else { (bucket % 4 + 5) << (bucket / 4 - 1) });
        self.0.iter().zip(bounds).scan(0, |calls, (count, bound_us)| {
            *calls += count;
            Some((bound_us, *calls))
        })
    }

    /// At most a quarter too high.
    pub(crate) fn percentile_us(&self, percent: f64) -> u64 {
        let rank = self.0.iter().sum::<u64>() as f64 * percent / 100.0;
        self.cumulative().find(|&(_, calls)| calls as f64 >= rank).map_or(0, |(bound_us, _)| bound_us)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_is_rounded_up_by_at_most_a_quarter_and_a_power_of_two_not_at_all() {
        for time_us in (1..5000).chain([1 << 20, (1 << 30) + 1]) {
            let mut histogram = Histogram::default();
            histogram.record(time_us);
            let most = if time_us.is_power_of_two() { time_us } else { time_us + time_us / 4 };
            assert!((time_us..=most).contains(&histogram.percentile_us(50.0)), "{time_us}");
        }
    }

    #[test]
    fn percentiles_tell_the_slow_few_from_the_rest() {
        let mut histogram = Histogram::default();
        (0..995).for_each(|_| histogram.record(0));
        [1024, 1024, 1024, 1024, u64::MAX].into_iter().for_each(|time_us| histogram.record(time_us));
        assert_eq!([99.0, 99.9].map(|percent| histogram.percentile_us(percent)), [1, 1024]);
    }
}
