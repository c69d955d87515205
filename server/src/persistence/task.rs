//! The writing of one snapshot, on a thread of its own.

use std::{
    io,
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering::Relaxed},
        mpsc::{self, Receiver},
    },
    time::{Duration, Instant},
};

use crate::mailbox::Mailbox;

/// Tasks take turns, so that one that was cancelled has left the files alone before the next touches them.
pub(super) static TURN: Mutex<()> = Mutex::new(());

/// Dropping it cancels it.
pub(super) struct Task {
    /// The size of the file.
    outcome: Receiver<io::Result<u64>>,
    cancelled: Arc<AtomicBool>,
    pub(super) started: Instant,
}

impl Task {
    pub(super) fn start(
        mailbox: &Mailbox,
        work: impl FnOnce(&AtomicBool) -> io::Result<u64> + Send + 'static,
    ) -> io::Result<Self> {
        let ((report, outcome), cancelled) = (mpsc::channel(), Arc::new(AtomicBool::new(false)));
        let (mailbox, flag) = (mailbox.clone(), cancelled.clone());
        std::thread::Builder::new().name("snapshot".into()).spawn(move || {
            let _turn = TURN.lock();
            if report.send(work(&flag)).is_ok() {
                mailbox.wake();
            }
        })?;
        Ok(Self { outcome, cancelled, started: Instant::now() })
    }

    pub(super) fn poll(&self) -> Option<io::Result<u64>> {
        self.outcome.try_recv().ok()
    }

    pub(super) fn wait(&self) -> io::Result<u64> {
        self.outcome.recv().map_err(io::Error::other)?
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        self.cancelled.store(true, Relaxed);
    }
}

/// How the tasks of one kind have gone.
#[derive(Default)]
pub(super) struct Record {
    pub(super) successes: u64,
    pub(super) last_duration: Option<Duration>,
    pub(super) last_error: Option<String>,
    retry_at: Option<Instant>,
}

impl Record {
    pub(super) fn note<T>(&mut self, what: &str, started: Instant, outcome: &io::Result<T>) {
        let duration = started.elapsed();
        let error = outcome.as_ref().err().map(ToString::to_string);
        match &error {
            None => tracing::info!(?duration, "wrote {what}"),
            Some(error) if self.last_error.is_none() => tracing::error!("cannot write {what}: {error}"),
            Some(_) => {}
        }
        self.successes += u64::from(error.is_none());
        // Attempts that fail take a fifth of the time at most.
        let pause = (4 * duration).clamp(Duration::from_secs(1), Duration::from_secs(60));
        self.retry_at = error.as_ref().map(|_| Instant::now() + pause);
        (self.last_duration, self.last_error) = (Some(duration), error);
    }

    pub(super) fn forget_failure(&mut self) {
        (self.last_error, self.retry_at) = (None, None);
    }

    pub(super) fn may_retry(&self) -> bool {
        self.retry_at.is_none_or(|at| Instant::now() >= at)
    }
}
