//! Counters for `INFO`.

use std::collections::BTreeMap;

use codis_command::Command;

/// Scripts can make up error codes without end.
const MAX_ERROR_CODES: usize = 128;

pub(crate) struct Stats {
    /// By position in the command table.
    pub(crate) commands: Box<[CommandStats]>,
    /// By code, such as `WRONGTYPE`.
    pub(crate) errors: BTreeMap<Box<[u8]>, u64>,
    pub(crate) error_replies: u64,
    pub(crate) connections: u64,
    pub(crate) rejected_connections: u64,
    pub(crate) input_bytes: u64,
    pub(crate) output_bytes: u64,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct CommandStats {
    pub(crate) calls: u64,
    pub(crate) time_us: u64,
    pub(crate) failed: u64,
    pub(crate) rejected: u64,
}

impl Stats {
    pub(crate) fn new() -> Self {
        Self {
            commands: vec![CommandStats::default(); codis_command::all().len()].into(),
            errors: BTreeMap::new(),
            error_replies: 0,
            connections: 0,
            rejected_connections: 0,
            input_bytes: 0,
            output_bytes: 0,
        }
    }

    #[inline]
    pub(crate) fn count_call(&mut self, command: &Command, time_us: u64, succeeded: bool) {
        let stats = &mut self.commands[command.index()];
        stats.calls += 1;
        stats.time_us += time_us;
        stats.failed += u64::from(!succeeded);
    }

    pub(crate) fn count_error(&mut self, text: &[u8]) {
        self.error_replies += 1;
        let code = text.split(|&byte| byte == b' ').next().unwrap_or_default();
        let code = if code.len() <= 32 && code.iter().all(u8::is_ascii_alphanumeric) { code } else { b"ERR" };
        if self.errors.len() < MAX_ERROR_CODES || self.errors.contains_key(code) {
            *self.errors.entry(code.into()).or_default() += 1;
        }
    }
}
