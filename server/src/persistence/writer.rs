//! The threads that write one generation of the log. One writes, and another syncs, so that a slow sync holds
//! up no write unless `appendfsync always` asks for that.

use std::{
    fs::File,
    io::{self, Write},
    sync::{
        Arc, Condvar, Mutex, MutexGuard,
        atomic::{AtomicBool, AtomicU64, Ordering::SeqCst},
        mpsc::{self, Receiver, RecvTimeoutError, Sender},
    },
    thread,
    time::{Duration, Instant},
};

use super::{
    Fsync,
    files::{Folder, unless_missing},
    frame::{Frame, Kind},
    layout::{Part, Role},
};
use crate::mailbox::Mailbox;

/// A frame takes no more units once it is this large, which keeps the steps of a replay short.
const FULL_FRAME_BYTES: u64 = 256 << 10;
const MAX_SPARE_BYTES: usize = 1 << 20;
const SYNC_PERIOD: Duration = Duration::from_secs(1);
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
    /// Goes on from `offset`: in the log file `last` if there is one, or else in a new one.
    pub(super) fn start(
        folder: Arc<Folder>,
        last: Option<Part>,
        offset: u64,
        fsync: Fsync,
        mailbox: Mailbox,
    ) -> io::Result<Self> {
        let file_start = last.map_or(offset, |part| part.offset);
        let file = Arc::new(folder.append_to(&Part { offset: file_start, role: Role::Log }.name())?);
        let shared = Arc::new(Shared {
            queue: Mutex::new(Queue { fsync, ..Queue::default() }),
            has_work: Condvar::new(),
            written: offset.into(),
            file_bytes: 0.into(),
            has_failure: false.into(),
            folder,
            mailbox,
        });
        let (syncer, news) = mpsc::channel();
        let (for_syncer, first_file) = (shared.clone(), file.clone());
        thread::Builder::new()
            .name("log-sync".into())
            .spawn(move || keep_syncing(&for_syncer, first_file, &news))?;
        let appender = Appender { shared: shared.clone(), file, file_start, offset, syncer, unsynced: true };
        thread::Builder::new().name("log".into()).spawn(move || appender.run())?;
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

enum SyncJob {
    /// The log goes on in this file, which starts at this offset.
    Follow(Arc<File>, u64),
    Now(Sender<()>),
}

fn keep_syncing(shared: &Shared, mut file: Arc<File>, jobs: &Receiver<SyncJob>) {
    shared.note_sync(shared.folder.sync());
    let (mut due, mut synced_bytes) = (Instant::now() + SYNC_PERIOD, 0);
    loop {
        match jobs.recv_timeout(due.saturating_duration_since(Instant::now())) {
            Ok(SyncJob::Follow(next, offset)) => {
                shared.note_sync(shared.confirm_file(&file, offset));
                file = next;
            }
            Ok(SyncJob::Now(done)) => {
                shared.note_sync(file.sync_data());
                drop(done);
            }
            Err(RecvTimeoutError::Timeout) => {
                due = Instant::now() + SYNC_PERIOD;
                let bytes = shared.file_bytes.load(SeqCst);
                if bytes != synced_bytes && shared.queue().fsync == Fsync::EverySecond {
                    shared.note_sync(file.sync_data());
                    synced_bytes = bytes;
                }
            }
            Err(RecvTimeoutError::Disconnected) => return drop(file.sync_data()),
        }
    }
}

struct Appender {
    shared: Arc<Shared>,
    file: Arc<File>,
    file_start: u64,
    offset: u64,
    syncer: Sender<SyncJob>,
    /// The other thread may still be at work on a file's name, or on the file before.
    unsynced: bool,
}

impl Appender {
    /// Returns when the log is closed, or broken for good.
    fn run(mut self) -> Option<()> {
        let (mut jobs, mut spare) = (Vec::new(), Vec::new());
        loop {
            let mut queue = self.shared.queue();
            queue.spare = std::mem::take(&mut spare);
            while queue.jobs.is_empty() {
                (!queue.closed).then_some(())?;
                queue.writer_sleeps = true;
                queue = self.shared.has_work.wait(queue).expect("a panic ends the process");
            }
            std::mem::swap(&mut jobs, &mut queue.jobs);
            let always = queue.fsync == Fsync::Always;
            drop(queue);

            let mut flushes = Vec::new();
            for job in jobs.drain(..) {
                match job {
                    Job::Write(frame) => spare = self.write(frame)?,
                    Job::StartFile => self.start_file()?,
                    Job::Flush { sync, done } => flushes.push((sync, done)),
                }
            }
            if always || flushes.iter().any(|&(sync, _)| sync) {
                self.sync()?;
            }
            self.shared.written.store(self.offset, SeqCst);
            if self.shared.has_failure.load(SeqCst) {
                self.shared.set_failure(None);
            }
            // Whoever asked may have given up.
            flushes.into_iter().for_each(|(_, done)| _ = done.send(()));
            self.shared.mailbox.wake();
        }
    }

    /// Returns a buffer for a later frame.
    fn write(&mut self, frame: Frame) -> Option<Vec<u8>> {
        let stream_bytes = frame.stream_bytes();
        let bytes = frame.seal(self.offset);
        let mut rest = &bytes[..];
        while !rest.is_empty() {
            let count = self.insist(|| match (&*self.file).write(rest)? {
                0 => Err(io::ErrorKind::WriteZero.into()),
                count => Ok(count),
            })?;
            rest = &rest[count..];
        }
        self.offset += stream_bytes;
        self.shared.file_bytes.fetch_add(bytes.len() as u64, SeqCst);
        Some(if bytes.capacity() <= MAX_SPARE_BYTES { bytes } else { Vec::new() })
    }

    fn start_file(&mut self) -> Option<()> {
        if self.offset > self.file_start {
            let name = Part { offset: self.offset, role: Role::Next }.name();
            self.file = Arc::new(self.insist(|| self.shared.folder.append_to(&name))?);
            (self.file_start, self.unsynced) = (self.offset, true);
            self.syncer.send(SyncJob::Follow(self.file.clone(), self.offset)).ok()?;
        }
        Some(())
    }

    fn sync(&mut self) -> Option<()> {
        if std::mem::take(&mut self.unsynced) {
            let (done, answer) = mpsc::channel();
            self.syncer.send(SyncJob::Now(done)).ok()?;
            // The answer is that the channel closes.
            let _ = answer.recv();
        } else {
            self.shared.note_sync(self.file.sync_data());
        }
        (!matches!(self.shared.queue().failure, Some(Failure::Sync(_)))).then_some(())
    }

    /// Tries until it works, or the log is closed.
    fn insist<T>(&self, mut attempt: impl FnMut() -> io::Result<T>) -> Option<T> {
        loop {
            match attempt() {
                Ok(value) => return Some(value),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                Err(error) => self.shared.set_failure(Some(Failure::Write(error.to_string()))),
            }
            (!self.shared.queue().closed).then_some(())?;
            thread::sleep(RETRY_PERIOD);
        }
    }
}
