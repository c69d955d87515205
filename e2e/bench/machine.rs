//! What Linux knows of a process, and which cores it runs on.

use std::{
    fs,
    process::{Command, Stdio},
    time::Duration,
};

fn field(path: &str, name: &str) -> Option<String> {
    let text = fs::read_to_string(path).ok()?;
    let mut fields = text.lines().filter_map(|line| line.split_once(':'));
    fields.find(|(key, _)| key.trim() == name).map(|(_, value)| value.trim().into())
}

pub(crate) fn description() -> String {
    let model = field("/proc/cpuinfo", "model name").unwrap_or(std::env::consts::ARCH.into());
    let load = fs::read_to_string("/proc/loadavg").unwrap_or_default();
    let load = load.split(' ').next().unwrap_or_default();
    format!("{} cores of {model}, load average {load} at the start", Cores::allowed().0.len())
}

/// User and system time of all its threads. Unlike `/proc/PID/stat`, the scheduler counts nanoseconds.
pub(crate) fn cpu_time(pid: u32) -> Duration {
    let threads = fs::read_dir(format!("/proc/{pid}/task")).expect("the process runs");
    let nanos = threads.flatten().filter_map(|thread| {
        fs::read_to_string(thread.path().join("schedstat")).ok()?.split(' ').next()?.parse::<u64>().ok()
    });
    let total = Duration::from_nanos(nanos.sum());
    assert!(!total.is_zero(), "this kernel keeps no /proc/PID/schedstat");
    total
}

/// Counts the threads and children that have ended too, but only in hundredths of a second.
pub(crate) fn lifetime_cpu_time(pid: u32) -> Duration {
    let stat = fs::read_to_string(format!("/proc/{pid}/stat")).expect("the process runs");
    let after_name = stat.rsplit_once(") ").expect("a name in brackets").1;
    let ticks = after_name.split(' ').skip(11).take(4).map(|ticks| ticks.parse::<u32>().expect("a count"));
    Duration::from_secs(1) * ticks.sum::<u32>() / rustix::param::clock_ticks_per_second() as u32
}

fn memory_bytes(pid: u32, name: &str) -> f64 {
    let text = field(&format!("/proc/{pid}/status"), name).expect("the process runs");
    text.trim_end_matches(" kB").parse::<f64>().expect("a size in kB") * 1024.0
}

pub(crate) fn resident_bytes(pid: u32) -> f64 {
    memory_bytes(pid, "VmRSS")
}

/// The resident pages of the program and its libraries, which all of its processes on a machine share.
pub(crate) fn program_bytes(pid: u32) -> f64 {
    memory_bytes(pid, "RssFile")
}

pub(crate) fn peak_resident_bytes(pid: u32) -> f64 {
    memory_bytes(pid, "VmHWM")
}

pub(crate) fn peak_resident_bytes_if_running(pid: u32) -> Option<f64> {
    let text = field(&format!("/proc/{pid}/status"), "VmHWM")?;
    Some(text.trim_end_matches(" kB").parse::<f64>().ok()? * 1024.0)
}

/// The cores that the benchmark may use.
pub(crate) struct Cores(Vec<u32>);

impl Cores {
    pub(crate) fn allowed() -> Self {
        let list = field("/proc/self/status", "Cpus_allowed_list").expect("the benchmark needs Linux");
        let number = |text: &str| text.parse::<u32>().expect("a core's number");
        let ranges = list.split(',').map(|range| range.split_once('-').unwrap_or((range, range)));
        Self(ranges.flat_map(|(first, last)| number(first)..=number(last)).collect())
    }

    /// Runs `work`, and what it starts, off the core that [`dedicate`](Self::dedicate) gives away.
    pub(crate) fn aside<T>(&self, work: impl FnOnce() -> T) -> T {
        pin(std::process::id(), &self.0[..(self.0.len() - 1).max(1)]);
        let outcome = work();
        pin(std::process::id(), &self.0);
        outcome
    }

    /// Gives the last core to a process under test.
    pub(crate) fn dedicate(&self, pid: u32) {
        pin(pid, &self.0[self.0.len() - 1..]);
    }
}

fn pin(pid: u32, cores: &[u32]) {
    let list = cores.iter().map(u32::to_string).collect::<Vec<_>>().join(",");
    let mut taskset = Command::new("taskset");
    taskset.args(["--all-tasks", "--cpu-list", "--pid", &list, &pid.to_string()]).stdout(Stdio::null());
    assert!(taskset.status().expect("cannot run taskset").success(), "cannot pin process {pid}");
}
