//! Keeps one member running as a child process.

use std::{
    ffi::OsString,
    io::Write,
    path::PathBuf,
    process::{ExitStatus, Stdio},
    time::Duration,
};

use anyhow::{Context, Result, anyhow, ensure};
use codis_topology::MemberId;
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, BufReader},
    process::{ChildStderr, Command},
    sync::{mpsc, watch},
    task::JoinHandle,
    time::{Instant, sleep, timeout},
};

use super::platform::Notice;

const FIRST_BACKOFF: Duration = Duration::from_millis(100);
const LONGEST_BACKOFF: Duration = Duration::from_secs(5);
/// A member that ran this long was healthy, and its back-off starts over.
const HEALTHY_RUN: Duration = Duration::from_secs(10);
/// Time to save a large data set.
const STOP_TIMEOUT: Duration = Duration::from_secs(120);
const LOG_LINE_BYTES: u64 = 16 << 10;

pub(super) struct Launch {
    pub(super) name: MemberId,
    pub(super) program: PathBuf,
    pub(super) arguments: Vec<OsString>,
    pub(super) notify: mpsc::UnboundedSender<Notice>,
}

pub(super) struct Child {
    pid: watch::Receiver<Option<u32>>,
    stop: watch::Sender<bool>,
    task: JoinHandle<Result<()>>,
}

impl Child {
    pub(super) fn start(launch: Launch) -> Self {
        let (pids, pid) = watch::channel(None);
        let (stop, stopping) = watch::channel(false);
        Self { pid, stop, task: tokio::spawn(supervise(launch, pids, stopping)) }
    }

    /// `None` between runs.
    pub(super) fn pid(&self) -> Option<u32> {
        *self.pid.borrow()
    }

    pub(super) fn ask_to_stop(&self) {
        self.stop.send_if_modified(|stop| !std::mem::replace(stop, true));
    }

    pub(super) fn is_stopping(&self) -> bool {
        *self.stop.borrow()
    }

    pub(super) fn has_stopped(&self) -> bool {
        self.task.is_finished()
    }

    /// Asks the member to stop at once; the future says how that went.
    pub(super) fn stop(self) -> impl Future<Output = Result<()>> {
        self.ask_to_stop();
        async { self.task.await? }
    }
}

async fn supervise(
    launch: Launch,
    pid: watch::Sender<Option<u32>>,
    mut stopping: watch::Receiver<bool>,
) -> Result<()> {
    let (name, mut backoff) = (&launch.name, FIRST_BACKOFF);
    loop {
        let started = Instant::now();
        let ended = run_once(&launch, &pid, &mut stopping).await;
        pid.send_replace(None);
        let cause = match ended {
            Ok((status, last_words)) if *stopping.borrow() => {
                // With no code, it was asked to stop before it could listen for the request, or was killed.
                ensure!(status.code().unwrap_or(0) == 0, "{name} did not stop cleanly: {last_words}");
                return Ok(());
            }
            Err(error) if *stopping.borrow() => return Err(error),
            Ok((status, last_words)) if status.code().is_some_and(|code| code != 0) => {
                format!("{name} failed: {}", last_words.trim_start_matches("codis: "))
            }
            Ok((status, _)) => format!("{name} ended ({status})"),
            Err(error) => format!("{error:#}"),
        };
        if started.elapsed() > HEALTHY_RUN {
            backoff = FIRST_BACKOFF;
        }
        // Nobody listens once the cluster has been ready.
        if launch.notify.send(Notice::Failed(cause.clone())).is_err() {
            tracing::warn!("{cause}; starting it again in {backoff:?}");
        }
        tokio::select! {
            () = sleep(backoff) => backoff = (backoff * 2).min(LONGEST_BACKOFF),
            _ = stopping.changed() => return Ok(()),
        }
    }
}

/// Returns how the process ended, and the last line of its log.
async fn run_once(
    launch: &Launch,
    pid: &watch::Sender<Option<u32>>,
    stopping: &mut watch::Receiver<bool>,
) -> Result<(ExitStatus, String)> {
    let name = &launch.name;
    let mut child = Command::new(&launch.program)
        .arg0("codis")
        .args(&launch.arguments)
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .stderr(Stdio::piped())
        // Out of the terminal's reach, so that Ctrl-C stops the proxies before the servers.
        .process_group(0)
        .kill_on_drop(true)
        .spawn()
        .with_context(|| format!("cannot start {name} from {}", launch.program.display()))?;
    pid.send_replace(child.id());
    let log = tokio::spawn(relay_log(name.clone(), child.stderr.take().context("the log is not piped")?));
    // The member stops when this closes, which it also does if this process is killed.
    let lifeline = child.stdin.take();
    let status = tokio::select! {
        status = child.wait() => status?,
        _ = stopping.changed() => {
            drop(lifeline);
            timeout(STOP_TIMEOUT, child.wait()).await.map_err(|_| anyhow!("{name} would not stop and was killed"))??
        }
    };
    Ok((status, log.await?))
}

/// Copies a member's log to ours under its name. Returns the last line.
async fn relay_log(name: MemberId, log: ChildStderr) -> String {
    let (mut log, mut line, mut last) = (BufReader::new(log), Vec::new(), String::new());
    while (&mut log).take(LOG_LINE_BYTES).read_until(b'\n', &mut line).await.is_ok_and(|len| len > 0) {
        last = String::from_utf8_lossy(&line).trim_end().to_owned();
        // A closed log must not stop the cluster.
        let _ = std::io::stderr().write_all(format!("[{name}] {last}\n").as_bytes());
        line.clear();
    }
    last
}
