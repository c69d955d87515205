//! What the writing thread and the syncing thread do.

use std::{
    fs::File,
    io::{self, Write},
    sync::{
        Arc,
        atomic::Ordering::SeqCst,
        mpsc::{self, Receiver, RecvTimeoutError, Sender},
    },
    time::{Duration, Instant},
};

use super::{Failure, Job, Shared};
use crate::persistence::{
    Fsync,
    frame::Frame,
    layout::{Part, Replayed, Role},
};

const SYNC_PERIOD: Duration = Duration::from_secs(1);
const MAX_SPARE_BYTES: usize = 1 << 20;

pub(super) enum SyncJob {
    /// The log goes on in this file, which starts at this offset.
    Follow(Arc<File>, u64),
    Now(Sender<()>),
    /// The files hold the stream up to this offset.
    UpTo(u64),
}

pub(super) fn keep_syncing(shared: &Shared, jobs: &Receiver<SyncJob>) {
    let Ok(SyncJob::Follow(mut file, _)) = jobs.recv() else { return };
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
            Ok(SyncJob::UpTo(offset)) => {
                shared.note_sync(file.sync_data());
                shared.synced.store(offset, SeqCst);
                shared.mailbox.wake();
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

pub(super) struct Appender {
    shared: Arc<Shared>,
    file: Arc<File>,
    file_start: u64,
    offset: u64,
    syncer: Sender<SyncJob>,
    /// The other thread may still be at work on a file's name, or on the file before.
    unsynced: bool,
}

impl Appender {
    pub(super) fn open(
        shared: Arc<Shared>,
        replayed: &Replayed,
        offset: u64,
        syncer: Sender<SyncJob>,
    ) -> Option<Self> {
        let file_start = replayed.kept.last().map_or(offset, |(part, _)| part.offset);
        let name = Part { offset: file_start, role: Role::Log }.name();
        let open = || replayed.repair(&shared.folder).and_then(|()| shared.folder.append_to(&name));
        let file = Arc::new(shared.insist(open)?);
        shared.set_failure(None);
        syncer.send(SyncJob::Follow(file.clone(), file_start)).ok()?;
        Some(Self { shared, file, file_start, offset, syncer, unsynced: true })
    }

    /// Returns when the log is closed, or broken for good.
    pub(super) fn run(mut self) -> Option<()> {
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
                    Job::Sync => self.syncer.send(SyncJob::UpTo(self.offset)).ok()?,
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
            let count = self.shared.insist(|| match (&*self.file).write(rest)? {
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
            self.file = Arc::new(self.shared.insist(|| self.shared.folder.append_to(&name))?);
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
}
