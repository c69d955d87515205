//! Counters for `INFO`.

use std::{
    collections::{BTreeMap, VecDeque},
    time::Instant,
};

use codis_command::Command;

use crate::{db::Counts, histogram::Histogram, server::Server};

/// Scripts can make up error codes without end.
const MAX_ERROR_CODES: usize = 128;
/// Rates are averaged over this many ticks.
const RATE_SAMPLES: usize = 16;

pub(crate) struct Stats {
    pub(crate) started: Instant,
    /// By position in the command table.
    pub(crate) commands: Box<[CommandStats]>,
    /// By code, such as `WRONGTYPE`.
    pub(crate) errors: BTreeMap<Box<[u8]>, u64>,
    pub(crate) error_replies: u64,
    pub(crate) connections: u64,
    pub(crate) rejected_connections: u64,
    pub(crate) evicted_keys: u64,
    pub(crate) evicted_clients: u64,
    pub(crate) full_syncs: u64,
    pub(crate) partial_syncs: u64,
    pub(crate) input_bytes: u64,
    pub(crate) output_bytes: u64,
    /// Recent totals of calls, input and output.
    samples: VecDeque<(Instant, [u64; 3])>,
}

#[derive(Clone, Default)]
pub(crate) struct CommandStats {
    pub(crate) calls: u64,
    pub(crate) time_us: u64,
    pub(crate) failed: u64,
    pub(crate) rejected: u64,
    /// From its first call on.
    pub(crate) times: Option<Box<Histogram>>,
}

impl Stats {
    pub(crate) fn new() -> Self {
        Self {
            started: Instant::now(),
            commands: vec![CommandStats::default(); codis_command::all().len()].into(),
            errors: BTreeMap::new(),
            error_replies: 0,
            connections: 0,
            rejected_connections: 0,
            evicted_keys: 0,
            evicted_clients: 0,
            full_syncs: 0,
            partial_syncs: 0,
            input_bytes: 0,
            output_bytes: 0,
            samples: VecDeque::new(),
        }
    }

    #[inline]
    pub(crate) fn count_call(&mut self, command: &Command, time_us: u64, succeeded: bool) {
        let stats = &mut self.commands[command.index()];
        stats.calls += 1;
        stats.time_us += time_us;
        stats.failed += u64::from(!succeeded);
        stats.times.get_or_insert_default().record(time_us);
    }

    pub(crate) fn count_error(&mut self, text: &[u8]) {
        self.error_replies += 1;
        let code = text.split(|&byte| byte == b' ').next().unwrap_or_default();
        let code =
            if code.len() <= 32 && code.iter().all(|&byte| byte.is_ascii_alphanumeric() || byte == b'_') {
                code
            } else {
                b"ERR"
            };
        if self.errors.len() < MAX_ERROR_CODES || self.errors.contains_key(code) {
            *self.errors.entry(code.into()).or_default() += 1;
        }
    }

    /// The commands that have been called or refused.
    pub(crate) fn by_command(&self) -> impl Iterator<Item = (&'static Command, &CommandStats)> {
        codis_command::all().iter().zip(&self.commands).filter(|(_, stats)| stats.calls + stats.rejected > 0)
    }

    pub(crate) fn total_calls(&self) -> u64 {
        self.commands.iter().map(|stats| stats.calls).sum()
    }

    pub(crate) fn sample_rates(&mut self) {
        self.samples.truncate(RATE_SAMPLES);
        self.samples.push_front((Instant::now(), [self.total_calls(), self.input_bytes, self.output_bytes]));
    }

    /// Calls, input bytes and output bytes a second, of late.
    pub(crate) fn rates(&self) -> [f64; 3] {
        match self.samples.front().zip(self.samples.back()) {
            Some(((end, last), (start, first))) if end > start => {
                std::array::from_fn(|at| (last[at] - first[at]) as f64 / (*end - *start).as_secs_f64())
            }
            _ => [0.0; 3],
        }
    }
}

impl Server {
    pub(crate) fn reset_stats(&mut self) {
        self.stats = Stats { started: self.stats.started, ..Stats::new() };
        self.memory.meter.peak_bytes = 0;
        // Persistence counts on `changes` only ever rising.
        self.db.counts = Counts { changes: self.db.counts.changes, ..Counts::default() };
    }
}
