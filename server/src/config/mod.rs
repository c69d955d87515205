//! The server's settings, under Redis's names.
//!
//! One table, in [`directives`], is behind the flags, the file and `CONFIG`. To add a setting, give it a field
//! here and a row there. If the running server keeps a copy of it, refresh that in `Server::apply_config`.

mod directives;
mod file;
mod foreign;
mod live;
mod live_file;
mod load;
pub(crate) mod storage;
pub(crate) mod syntax;
#[cfg(test)]
mod tests;
mod values;

use std::{collections::BTreeSet, net::IpAddr, path::PathBuf};

use codis_link::Secret;
use codis_resp::Limits;
pub(crate) use live::COMMANDS;
pub(crate) use live_file::LiveFile;
use tracing::level_filters::LevelFilter;
pub(crate) use values::{Allowed, BindAddress, OutputLimit, OutputLimits};

use crate::{
    db::{AccessPolicy, Class, Settings},
    memory, persistence,
    types::PackLimits,
};

#[derive(Clone, Debug)]
pub struct Config {
    /// The file that it was read from.
    pub(crate) file: Option<PathBuf>,
    live_file: Option<PathBuf>,
    /// The directives that were given but mean nothing here.
    ignored: BTreeSet<&'static str>,
    /// Never empty.
    pub(crate) bind: Vec<BindAddress>,
    pub(crate) port: u16,
    pub(crate) protected_mode: bool,
    pub(crate) dir: PathBuf,
    pub(crate) databases: u8,
    pub(crate) password: Option<Secret>,
    /// Relative to `dir`, as is `pid_file`.
    pub(crate) log_file: Option<PathBuf>,
    pub(crate) log_level: LevelFilter,
    pub(crate) pid_file: Option<PathBuf>,
    pub(crate) max_clients: usize,
    /// Here and in `idle_timeout_s`, 0 means never.
    pub(crate) keep_alive_s: u64,
    pub(crate) idle_timeout_s: u64,
    pub(crate) limits: Limits,
    pub(crate) max_input_bytes: usize,
    pub(crate) backlog_bytes: usize,
    /// The Redis that a stand-alone server follows.
    pub(crate) primary: Option<crate::replication::redis::Address>,
    pub(crate) primary_user: Option<Secret>,
    pub(crate) primary_password: Option<Secret>,
    pub(crate) output_limits: OutputLimits,
    pub(crate) scripting: crate::scripting::Settings,
    pub(crate) memory: memory::Settings,
    /// Negative for no slow log.
    pub(crate) slow_call_us: i64,
    pub(crate) slowlog_len: usize,
    pub(crate) debug_command: Allowed,
    pub(crate) data: Settings,
    pub(crate) persistence: persistence::Settings,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            file: None,
            live_file: None,
            ignored: BTreeSet::new(),
            bind: BindAddress::EVERYWHERE.into(),
            port: 6379,
            protected_mode: true,
            dir: ".".into(),
            databases: 16,
            password: None,
            log_file: None,
            log_level: LevelFilter::INFO,
            pid_file: None,
            max_clients: 10_000,
            keep_alive_s: 300,
            idle_timeout_s: 0,
            limits: Limits::default(),
            max_input_bytes: 1 << 30,
            backlog_bytes: 10 << 20,
            primary: None,
            primary_user: None,
            primary_password: None,
            output_limits: OutputLimits::default(),
            scripting: Default::default(),
            persistence: persistence::Settings::default(),
            memory: memory::Settings::default(),
            slow_call_us: 10_000,
            slowlog_len: 128,
            debug_command: Allowed::Nowhere,
            data: Settings {
                packing: PackLimits::default(),
                max_string_bytes: 512 << 20,
                hll_sparse_max_bytes: 3000,
                notify: Class::empty(),
                access: AccessPolicy::Recency,
            },
        }
    }
}

impl Config {
    /// The first address that the server listens on.
    pub fn ip(&self) -> IpAddr {
        self.bind.iter().find(|address| !address.optional).unwrap_or(&self.bind[0]).ip
    }

    /// Works out the fields that follow from others.
    fn derive(&mut self) {
        self.data.access = self.memory.access_policy();
        self.limits.max_bulk_bytes = self.data.max_string_bytes as u32;
        self.limits.max_request_bytes =
            Limits::default().max_request_bytes.max(self.limits.max_bulk_bytes + (1 << 20));
    }
}
