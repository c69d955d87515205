//! Child processes that do not outlive their test.

use std::{
    collections::BTreeMap,
    fs,
    process::{Child, Command, ExitStatus, Stdio},
    time::Duration,
};

pub use rustix::process::Signal;
use rustix::process::{Pid, Resource, Rlimit, kill_process, prlimit};
use tempfile::NamedTempFile;

use crate::{wait::poll, wait_for};

const LOG_LINES_SHOWN: usize = 60;

/// Signals a process that the test did not start directly, such as a member of a [`Cluster`](crate::Cluster).
#[track_caller]
pub fn signal(pid: u32, signal: Signal) {
    let target = i32::try_from(pid).ok().and_then(Pid::from_raw).expect("a process id");
    kill_process(target, signal).expect("the process exists");
}

/// The kernel's letter for each thread, by its id: `R` runs or wants to, `S` sleeps, `Z` has ended. It is empty
/// once the process is reaped.
///
/// A loop that spins is never seen asleep, which its CPU time would not tell on a busy machine.
pub fn thread_states(pid: u32) -> BTreeMap<u32, char> {
    let state = |thread: fs::DirEntry| {
        let stat = fs::read_to_string(thread.path().join("stat")).ok()?;
        Some((stat.split_once(' ')?.0.parse().ok()?, stat.rsplit_once(") ")?.1.chars().next()?))
    };
    fs::read_dir(format!("/proc/{pid}/task")).into_iter().flatten().flatten().filter_map(state).collect()
}

/// Killed when dropped. Its output goes to one log, which is shown if the test fails.
pub struct Process {
    command: Command,
    child: Option<Child>,
    log: NamedTempFile,
}

impl Process {
    pub fn spawn(command: Command) -> Self {
        let mut process = Self::prepare(command);
        process.restart();
        process
    }

    /// Does not start it: [`restart`](Self::restart) does.
    pub fn prepare(mut command: Command) -> Self {
        let log = tempfile::Builder::new().prefix("codis-log-").append(true).tempfile().expect("a log file");
        let output = || log.as_file().try_clone().expect("a spare file descriptor");
        // The pipe stays open for as long as the test lives, which is what `--stop-with-stdin` watches.
        command.stdin(Stdio::piped()).stdout(output()).stderr(output());
        Self { command, child: None, log }
    }

    /// Kills it if it runs, and runs its command again. The log goes on.
    pub fn restart(&mut self) {
        self.kill();
        let child = self.command.spawn();
        self.child = Some(child.unwrap_or_else(|error| panic!("cannot run {:?}: {error}", self.command)));
    }

    /// For adding arguments or variables, which apply from the next start.
    pub fn command(&mut self) -> &mut Command {
        &mut self.command
    }

    /// Stops it. From its next start, a write past [`limit_files`](Self::limit_files) fails, rather than ending
    /// it with a signal.
    pub fn make_limitable(&mut self) {
        let mut shell = Command::new("sh");
        shell.args(["-c", r#"trap '' XFSZ; exec "$0" "$@""#]);
        shell.arg(self.command.get_program()).args(self.command.get_args());
        *self = Self::prepare(shell);
    }

    /// Makes its disk seem full.
    pub fn limit_files(&self, bytes: Option<u64>) {
        let (pid, limit) =
            (Pid::from_raw(self.pid().cast_signed()), Rlimit { current: bytes, maximum: None });
        prlimit(pid, Resource::Fsize, limit).expect("the process is our child");
    }

    pub fn pid(&self) -> u32 {
        self.child.as_ref().expect("the process was started").id()
    }

    /// All that it has written to standard output and standard error.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.log.path()).unwrap_or_default()).into_owned()
    }

    /// `None` while it runs.
    pub fn exit_status(&mut self) -> Option<ExitStatus> {
        self.child.as_mut().expect("the process was started").try_wait().expect("the process is our child")
    }

    #[track_caller]
    pub fn wait(&mut self) -> ExitStatus {
        wait_for("the process ends", || self.exit_status())
    }

    /// Like [`wait_for`], but fails at once if the process ends.
    #[track_caller]
    pub fn wait_for<T>(&mut self, what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
        match wait_for(what, || probe().map(Ok).or_else(|| self.exit_status().map(Err))) {
            Ok(found) => found,
            Err(status) => panic!("the process ended ({status}) while the test waited until {what}"),
        }
    }

    /// `Signal::STOP` freezes it and `Signal::CONT` lets it go on.
    #[track_caller]
    pub fn signal(&mut self, which: Signal) {
        // Once the process is reaped, its id may be somebody else's.
        assert_eq!(self.exit_status(), None, "the process has ended already");
        signal(self.pid(), which);
    }

    /// `kill -9`; returns when it is gone.
    pub fn kill(&mut self) {
        if let Some(child) = &mut self.child {
            // Either fails only if it is gone already.
            let _ = child.kill();
            let _ = child.wait();
        }
    }

    /// SIGTERM; returns when it is gone.
    #[track_caller]
    pub fn terminate(&mut self) -> ExitStatus {
        self.signal(Signal::TERM);
        self.wait()
    }

    /// Gives it the chance to end its own children. It never panics, so it suits a `drop`.
    pub(crate) fn ask_to_stop(&mut self, limit: Duration) {
        if let Some(child) = &mut self.child
            && matches!(child.try_wait(), Ok(None))
            && kill_process(Pid::from_child(child), Signal::TERM).is_ok()
        {
            poll(limit, || child.try_wait().ok().flatten());
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            let log = self.log();
            let lines: Vec<_> = log.lines().collect();
            let tail = lines[lines.len().saturating_sub(LOG_LINES_SHOWN)..].join("\n");
            eprintln!("---- log of {:?}\n{tail}", self.command);
        }
    }
}
