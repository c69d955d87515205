//! The threads that write one generation of the log. One writes, and another syncs, so that a slow sync holds
//! up no write unless `appendfsync always` asks for that.

mod threads;

use std::{
    fs::File,
    io,
    sync::{
        Arc, Condvar, Mutex, MutexGuard,
        atomic::{AtomicBool, AtomicU64, Ordering::SeqCst},
        mpsc::{self, RecvTimeoutError, Sender},
    },
    thread,
    time::Duration,
};

use threads::{Appender, keep_syncing};

use super::{
    Fsync,
    files::{Folder, unless_missing},
    frame::{Frame, Kind},
    layout::{Part, Replayed, Role},
};
use crate::mailbox::Mailbox;

/// A frame takes no more units once it is this large, which keeps the steps of a replay short.
const FULL_FRAME_BYTES: u64 = 256 << 10;
const RETRY_PERIOD: Duration = Duration::from_millis(100);

#[derive(Clone)]
pub(super) enum Failure {
    /// It is tried again until it works.
    Write(String),
    /// The kernel may have dropped what it could not write, so only a new generation can be trusted.
    Sync(String),
}

enum Job {
    Write(Frame),
    StartFile,
    /// Has the other thread sync what is written, while this one goes on.
    Sync,
    /// Answered when the jobs before it are written, and if asked, synced.
    Flush {
        sync: bool,
        done: Sender<()>,
    },
}

#[derive(Default)]
struct Queue {
    jobs: Vec<Job>,
    spare: Vec<u8>,
    fsync: Fsync,
    writer_sleeps: bool,
    closed: bool,
    failure: Option<Failure>,
}

struct Shared {
    queue: Mutex<Queue>,
    has_work: Condvar,
    /// The stream is in the files up to here.
    written: AtomicU64,
    /// And known to be on the disk up to here.
    synced: AtomicU64,
    file_bytes: AtomicU64,
    has_failure: AtomicBool,
    folder: Arc<Folder>,
    mailbox: Mailbox,
}

impl Shared {
    fn queue(&self) -> MutexGuard<'_, Queue> {
        self.queue.lock().expect("a panic ends the process")
    }

    fn set_failure(&self, failure: Option<Failure>) {
        let mut queue = self.queue();
        if !matches!(queue.failure, Some(Failure::Sync(_))) {
            self.has_failure.store(failure.is_some(), SeqCst);
            queue.failure = failure;
            self.mailbox.wake();
        }
    }

    fn note_sync(&self, result: io::Result<()>) {
        if let Err(error) = result {
            self.set_failure(Some(Failure::Sync(error.to_string())));
        }
    }

    /// Tries until it works, or the log is closed.
    fn insist<T>(&self, mut attempt: impl FnMut() -> io::Result<T>) -> Option<T> {
        loop {
            match attempt() {
                Ok(value) => return Some(value),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                Err(error) => self.set_failure(Some(Failure::Write(error.to_string()))),
            }
            (!self.queue().closed).then_some(())?;
            thread::sleep(RETRY_PERIOD);
        }
    }

    /// Gives the file that starts at `offset` its lasting name, once the one before it is on the disk.
    fn confirm_file(&self, previous: &File, offset: u64) -> io::Result<()> {
        previous.sync_data()?;
        let [next, log] = [Role::Next, Role::Log].map(|role| Part { offset, role }.name());
        // A compaction may have made the file needless already.
        unless_missing(self.folder.rename(&next, &log)).map(drop)
    }
}

/// The command thread's end. When it is dropped, the threads finish what they can and end.
pub(super) struct Writer(Arc<Shared>);

impl Writer {
    /// Goes on from `offset`, in the last of the files that were `replayed` or else in a new one. The files are
    /// opened on the other thread, which waits for a disk that is full or read-only.
    pub(super) fn start(
        folder: Arc<Folder>,
        replayed: Replayed,
        offset: u64,
        fsync: Fsync,
        mailbox: Mailbox,
    ) -> io::Result<Self> {
        let shared = Arc::new(Shared {
            queue: Mutex::new(Queue { fsync, ..Queue::default() }),
            has_work: Condvar::new(),
            written: offset.into(),
            synced: 0.into(),
            file_bytes: 0.into(),
            has_failure: false.into(),
            folder,
            mailbox,
        });
        let (syncer, news) = mpsc::channel();
        let (for_syncer, for_appender) = (shared.clone(), shared.clone());
        thread::Builder::new().name("log-sync".into()).spawn(move || keep_syncing(&for_syncer, &news))?;
        thread::Builder::new()
            .name("log".into())
            .spawn(move || Appender::open(for_appender, &replayed, offset, syncer)?.run())?;
        Ok(Self(shared))
    }

    pub(super) fn append(&self, units: &[u8]) {
        self.submit(|queue| match queue.jobs.last_mut() {
            Some(Job::Write(frame))
                if frame.kind == Kind::Effects && frame.stream_bytes() < FULL_FRAME_BYTES =>
            {
                frame.extend(units);
            }
            _ => queue.jobs.push(Job::Write(Frame::new(
                Kind::Effects,
                std::mem::take(&mut queue.spare),
                units,
            ))),
        });
    }

    pub(super) fn append_history(&self, history: &[u8]) {
        self.submit(|queue| queue.jobs.push(Job::Write(Frame::new(Kind::History, Vec::new(), history))));
    }

    /// What is appended from now on goes to a file of its own.
    pub(super) fn start_file(&self) {
        self.submit(|queue| queue.jobs.push(Job::StartFile));
    }

    /// Has all that was appended synced soon. The command thread is woken when it is.
    pub(super) fn request_sync(&self) {
        self.submit(|queue| queue.jobs.push(Job::Sync));
    }

    pub(super) fn synced(&self) -> u64 {
        self.0.synced.load(SeqCst)
    }

    pub(super) fn set_fsync(&self, fsync: Fsync) {
        self.0.queue().fsync = fsync;
    }

    /// Waits until all that was appended is written, and if asked, synced; or until that fails.
    pub(super) fn flush(&self, sync: bool) -> Result<(), String> {
        let (done, answer) = mpsc::channel();
        self.submit(|queue| queue.jobs.push(Job::Flush { sync, done }));
        loop {
            let answer = answer.recv_timeout(2 * RETRY_PERIOD);
            match self.failure() {
                Some(Failure::Write(reason) | Failure::Sync(reason)) => return Err(reason),
                None if answer == Err(RecvTimeoutError::Timeout) => {}
                None => return answer.map_err(|error| error.to_string()),
            }
        }
    }

    #[inline]
    pub(super) fn written(&self) -> u64 {
        self.0.written.load(SeqCst)
    }

    /// How much it has added to the files.
    pub(super) fn file_bytes(&self) -> u64 {
        self.0.file_bytes.load(SeqCst)
    }

    #[inline]
    pub(super) fn failure(&self) -> Option<Failure> {
        if self.0.has_failure.load(SeqCst) { self.0.queue().failure.clone() } else { None }
    }

    fn submit(&self, add: impl FnOnce(&mut Queue)) {
        let mut queue = self.0.queue();
        add(&mut queue);
        let sleeps = std::mem::take(&mut queue.writer_sleeps);
        drop(queue);
        if sleeps {
            self.0.has_work.notify_one();
        }
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        self.submit(|queue| queue.closed = true);
    }
}
