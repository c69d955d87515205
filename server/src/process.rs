//! The process as the system sees it. Figures that the system does not offer are `None`.

use std::{fs, path::PathBuf};

use crate::config::Config;

/// Holds the process's id for as long as it lives.
pub(crate) struct PidFile(PathBuf);

impl PidFile {
    /// As in Redis, the server runs even if the file cannot be written.
    pub(crate) fn create(config: &Config) -> Option<Self> {
        let path = config.dir.join(config.pid_file.as_ref()?);
        fs::write(&path, format!("{}\n", std::process::id()))
            .inspect_err(|error| tracing::warn!(%error, "cannot write the pidfile {}", path.display()))
            .ok()?;
        Some(Self(path))
    }
}

impl Drop for PidFile {
    fn drop(&mut self) {
        if let Err(error) = fs::remove_file(&self.0) {
            tracing::warn!(%error, "cannot remove the pidfile {}", self.0.display());
        }
    }
}

pub(crate) fn resident_bytes() -> Option<usize> {
    let pages: usize = fs::read_to_string("/proc/self/statm").ok()?.split(' ').nth(1)?.parse().ok()?;
    Some(pages * rustix::param::page_size())
}

pub(crate) fn system_memory_bytes() -> Option<usize> {
    let text = fs::read_to_string("/proc/meminfo").ok()?;
    let kibibytes: usize = text.strip_prefix("MemTotal:")?.split_whitespace().next()?.parse().ok()?;
    Some(kibibytes << 10)
}

/// The seconds that `self` or `thread-self` has spent in user mode and in the kernel.
pub(crate) fn cpu_seconds(of: &str) -> Option<[f64; 2]> {
    let text = fs::read_to_string(format!("/proc/{of}/stat")).ok()?;
    let mut fields = text.rsplit_once(") ")?.1.split(' ').skip(11);
    let mut next =
        || Some(fields.next()?.parse::<f64>().ok()? / rustix::param::clock_ticks_per_second() as f64);
    Some([next()?, next()?])
}
