//! The log as the command thread runs it: starting, compacting, replacing and stopping it.

use std::{io, sync::Arc, time::Instant};

use super::{
    Fsync,
    files::Folder,
    layout::{self, Generations, Part, Replayed, Role},
    task::Task,
    writer::{Failure, Writer},
};
use crate::server::Server;

/// One generation.
pub(super) struct Log {
    pub(super) writer: Writer,
    folder: Arc<Folder>,
    fsync: Fsync,
    /// Until it has a base, a restart would load the generation before it.
    pub(super) has_base: bool,
    pub(super) base_bytes: u64,
    /// The offset up to which a sync has been asked for.
    sync_requested: u64,
    /// The size of the log files is this plus what the writer has added.
    size_correction: i64,
    /// With what the writer had added when it started.
    pub(super) rewrite: Option<(Task, u64)>,
}

/// A generation on the disk that holds just what is in memory.
pub(super) struct Loaded {
    pub(super) folder: Folder,
    pub(super) base_offset: u64,
    pub(super) base_bytes: u64,
    pub(super) replayed: Replayed,
}

impl Log {
    pub(super) fn total_bytes(&self) -> u64 {
        self.base_bytes + self.writer.file_bytes().saturating_add_signed(self.size_correction)
    }
}

impl Server {
    pub(super) fn resume_log(&mut self, loaded: Loaded) -> io::Result<()> {
        let size_correction = loaded.replayed.kept.iter().map(|(_, bytes)| bytes.cast_signed()).sum();
        let log = self.open_log(loaded.folder, loaded.replayed)?;
        // Lets a failure show before the first write is admitted; the barrier reports it.
        let _ = log.writer.flush(false);
        self.persistence.log =
            Some(Log { has_base: true, base_bytes: loaded.base_bytes, size_correction, ..log });
        Ok(())
    }

    fn open_log(&mut self, folder: Folder, replayed: Replayed) -> io::Result<Log> {
        // What came before belongs to no log, or to the previous one.
        self.settle_effects();
        let (folder, fsync) = (Arc::new(folder), self.config.persistence.fsync);
        let writer = Writer::start(
            folder.clone(),
            replayed,
            self.db.effects.offset(),
            fsync,
            self.handle.mailbox.clone(),
        )?;
        self.db.effects.set_recording(true);
        Ok(Log {
            writer,
            folder,
            fsync,
            has_base: false,
            base_bytes: 0,
            sync_requested: 0,
            size_correction: 0,
            rewrite: None,
        })
    }

    /// Starts a generation from the data as it is. The one before stays until this one has its base.
    pub(super) fn restart_log(&mut self) {
        self.persistence.log = None;
        let started = Instant::now();
        let outcome = self.begin_generation();
        if outcome.is_err() {
            self.persistence.log = None;
            self.persistence.rewrites.note("the log's base", started, &outcome);
        }
    }

    fn begin_generation(&mut self) -> io::Result<()> {
        self.claim_directory()?;
        let (generations, number) = (Generations::of(&self.config.dir), self.take_generation_number()?);
        let abandon = move |generations: &Generations| {
            // What stays behind counts for nothing, and goes with the next generation.
            let _ = generations.discard(|other, path| other == number && path.extension().is_some());
        };
        let log = self
            .open_log(generations.begin(number)?, Replayed::default())
            .inspect_err(|_| abandon(&generations))?;
        self.persistence.log = Some(log);
        self.start_rewrite(move |written| {
            written.and_then(|()| generations.commit(number)).inspect_err(|_| abandon(&generations))?;
            tidy(generations.discard(|other, _| other < number));
            Ok(())
        })
    }

    /// Higher than that of any generation there is, or that a task is still to remove.
    pub(super) fn take_generation_number(&mut self) -> io::Result<u64> {
        let next = Generations::of(&self.config.dir).next_number()?;
        self.persistence.last_generation = next.max(self.persistence.last_generation.saturating_add(1));
        Ok(self.persistence.last_generation)
    }

    /// Writes a base at the present offset, and has `conclude` look at the outcome on the same thread.
    fn start_rewrite(
        &mut self,
        conclude: impl FnOnce(io::Result<()>) -> io::Result<()> + Send + 'static,
    ) -> io::Result<()> {
        self.settle_effects();
        let snapshot = self.snapshot();
        self.persistence.rewrite_wanted = false;
        let Some(log) = &mut self.persistence.log else { return Ok(()) };
        log.writer.start_file();
        let (folder, offset) = (log.folder.clone(), snapshot.offset);
        let task = Task::start(&self.handle.mailbox, move |cancelled| {
            let (name, mut size) = (Part { offset, role: Role::Base }.name(), 0);
            conclude(
                folder
                    .replace(&name, cancelled, |sink| snapshot.write(sink).map(drop))
                    .map(|bytes| size = bytes),
            )?;
            tidy(layout::prune(&folder, offset));
            Ok(size)
        })?;
        log.rewrite = Some((task, log.writer.file_bytes()));
        Ok(())
    }

    pub(super) fn end_rewrite(&mut self, outcome: io::Result<u64>) {
        let state = &mut self.persistence;
        let Some(log) = &mut state.log else { return };
        let Some((task, earlier_bytes)) = log.rewrite.take() else { return };
        state.rewrites.note("the log's base", task.started, &outcome);
        match outcome {
            Ok(bytes) => {
                (log.has_base, log.base_bytes, log.size_correction) =
                    (true, bytes, -earlier_bytes.cast_signed());
                state.promised = true;
            }
            Err(_) if log.has_base => {}
            Err(_) => state.log = None,
        }
    }

    /// Brings the log into line with the settings, and compacts it when that is due.
    pub(super) fn tend_log(&mut self) {
        if !self.config.persistence.log {
            return self.stop_log();
        }
        let rewrite = self.persistence.log.as_ref().and_then(|log| log.rewrite.as_ref());
        if let Some(outcome) = rewrite.and_then(|(task, _)| task.poll()) {
            self.end_rewrite(outcome);
        }
        let (state, settings) = (&mut self.persistence, &self.config.persistence);
        let Some(log) = &mut state.log else {
            if state.rewrites.may_retry() {
                self.restart_log();
            }
            return;
        };
        if log.fsync != settings.fsync {
            log.fsync = settings.fsync;
            log.writer.set_fsync(log.fsync);
        }
        let failure = log.writer.failure();
        if let Some(Failure::Sync(reason)) = failure {
            state.log = None;
            return state.rewrites.note::<()>("the log", Instant::now(), &Err(io::Error::other(reason)));
        }
        let (total, percent) = (log.total_bytes(), settings.rewrite_percent);
        let has_grown = percent > 0
            && total >= settings.rewrite_min_bytes
            && total - log.base_bytes > log.base_bytes.saturating_mul(percent) / 100;
        let is_due = state.rewrite_wanted || (has_grown && failure.is_none() && state.rewrites.may_retry());
        if is_due && log.rewrite.is_none() && state.save.is_none() {
            let outcome = self.start_rewrite(|written| written);
            if outcome.is_err() {
                self.persistence.rewrites.note("the log's base", Instant::now(), &outcome);
            }
        }
    }

    /// The files stay until a snapshot has been saved that is newer.
    fn stop_log(&mut self) {
        (self.persistence.promised, self.persistence.rewrite_wanted) = (false, false);
        if self.persistence.log.is_some() {
            self.settle_effects();
            if let Some(Err(reason)) = self.persistence.log.take().map(|log| log.writer.flush(false)) {
                tracing::warn!("the log was turned off with writes missing: {reason}");
            }
            if self.membership.is_none() && self.replication.feeds.is_empty() {
                self.db.effects.set_recording(false);
            }
        }
        self.persistence.rewrites.forget_failure();
    }

    /// Whether a power cut would leave the stream up to `offset`, as far as there is a log. If not, it sees to
    /// that, and the command thread is woken when it is done.
    pub(crate) fn sync_log_to(&mut self, offset: u64) -> bool {
        self.settle_effects();
        let Some(log) = &mut self.persistence.log else { return !self.config.persistence.log };
        if log.sync_requested < offset {
            log.sync_requested = self.db.effects.offset();
            log.writer.request_sync();
        }
        log.has_base && log.writer.synced() >= offset && log.writer.failure().is_none()
    }

    /// Whether effects from another server can be taken now. They need no base: they are not acknowledged
    /// until there is one.
    pub(crate) fn log_has_room(&self) -> bool {
        self.persistence.log.as_ref().map_or(!self.config.persistence.log, |log| {
            self.db.effects.offset() - log.writer.written() < super::MAX_UNWRITTEN_BYTES
        })
    }

    /// Why writes cannot be logged now.
    pub(super) fn log_failure(&self) -> Option<String> {
        let state = &self.persistence;
        match state.log.as_ref().map(|log| (log.writer.failure(), log.has_base)) {
            Some((Some(Failure::Write(reason) | Failure::Sync(reason)), _)) => Some(reason),
            Some((None, true)) => None,
            _ => state.rewrites.last_error.clone(),
        }
    }
}

pub(super) fn tidy(removal: io::Result<()>) {
    if let Err(error) = removal {
        tracing::warn!("cannot remove files that are no longer needed: {error}");
    }
}
