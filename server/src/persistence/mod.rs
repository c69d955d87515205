//! Keeps the data on the disk: in a log, in snapshots, or not at all.
//!
//! The log is a base snapshot and the effects that follow it. Replies wait until the effects before them are
//! in its file, so killing the process loses nothing that was acknowledged.
//!
//! A log is always at least as new as the snapshot file beside it, and so is loaded in preference: one that is
//! no longer written is removed by the next save.

mod commands;
mod files;
mod frame;
mod identity;
mod info;
mod layout;
mod load;
mod log;
mod save;
mod settings;
mod stop;
mod task;
#[cfg(test)]
mod tests;
mod writer;

use std::{io, sync::Arc};

use codis_command::{Command, Flags, Route};
pub(crate) use commands::COMMANDS;
use files::Folder;
use identity::{Keeper, Stored};
pub(crate) use info::write_info;
pub(crate) use settings::{Fsync, SavePoint, Settings};

use crate::{
    admission::Objection,
    codec::Snapshot,
    commands::Error,
    net::{ClientId, Ticket},
    server::Server,
};

/// Writers wait while this much is not in the log's file yet.
const MAX_UNWRITTEN_BYTES: u64 = 32 << 20;

/// Why nothing may be written now.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Barrier {
    /// The log has to catch up, or to get its base.
    Wait,
    Refuse(Error),
}

#[derive(Default)]
pub(crate) struct Persistence {
    /// Locked. A server that stores nothing does not claim it.
    dir: Option<Arc<Folder>>,
    keeper: Option<Keeper>,
    history: Vec<u8>,
    stopped_cleanly: bool,
    /// The mark of the last clean stop is still on the disk, which was read-only.
    has_stale_mark: bool,
    loaded_keys: usize,
    barrier: Option<Barrier>,
    stop: Option<stop::Stop>,

    log: Option<log::Log>,
    last_generation: u64,
    /// Whether clients count on the log. They do not while it is being switched on.
    promised: bool,
    /// The log fails, and every reply that waited for it has been given up.
    log_is_down: bool,
    rewrite_wanted: bool,
    rewrites: task::Record,

    save: Option<save::Save>,
    save_wanted: bool,
    save_caller: Option<Ticket>,
    saves: task::Record,
    saved_changes: u64,
    saved_at_s: u64,
}

impl Persistence {
    /// Takes the units that are drained from the effect stream.
    #[inline]
    pub(crate) fn feed(&self, units: &[u8]) {
        if let Some(log) = &self.log {
            log.writer.append(units);
        }
    }

    /// How far the log lets replies go, of a stream that has reached `offset`.
    #[inline]
    pub(crate) fn settled(&self, offset: u64) -> u64 {
        match &self.log {
            Some(log) if !self.log_is_down => log.writer.written(),
            _ => offset,
        }
    }

    /// The offset that a restart would reach if the process were killed now. `None` while there is no log of
    /// the present data: it is off, or its base is still being written.
    pub(crate) fn logged_offset(&self) -> Option<u64> {
        self.log.as_ref().filter(|log| log.has_base).map(|log| log.writer.written())
    }

    /// For a write that cannot be postponed.
    #[inline]
    pub(crate) fn check_write(&self) -> Result<(), Error> {
        match &self.barrier {
            Some(Barrier::Refuse(error)) => Err(error.clone()),
            _ => Ok(()),
        }
    }

    pub(crate) fn history(&self) -> &[u8] {
        &self.history
    }

    /// Whether what was loaded is all that the server had when it last stopped.
    pub(crate) fn stopped_cleanly(&self) -> bool {
        self.stopped_cleanly
    }
}

impl Server {
    /// Checks that the directory is ours to use, before any port answers.
    pub(crate) fn open_directory(&mut self) -> io::Result<()> {
        let (dir, settings) = (&self.config.dir, &self.config.persistence);
        let manifest =
            dir.join(&settings.redis_log_folder).join(format!("{}.manifest", settings.redis_log_file));
        if let Some(path) = [manifest, dir.join(&settings.redis_log_file)].iter().find(|path| path.exists()) {
            let advice = "Redis's append-only files cannot be loaded; run SAVE in Redis, then move them away";
            return Err(files::about(path)(io::Error::other(advice)));
        }
        self.persistence.saved_at_s = self.clock_us / 1_000_000;
        let stored = Stored::read(dir, self.membership.as_ref().map(|membership| &membership.identity))?;
        if settings.stores_anything() {
            self.claim_directory()?;
            if let Some(topology) = stored.and_then(|stored| stored.topology) {
                self.db.keyspace.set_slot_map(topology.slot_map());
                self.handle.recall_topology(topology);
            }
        }
        Ok(())
    }

    /// Comes before anything is written there.
    fn claim_directory(&mut self) -> io::Result<Arc<Folder>> {
        if let Some(dir) = &self.persistence.dir {
            return Ok(dir.clone());
        }
        let dir = Arc::new(Folder::open(&self.config.dir)?);
        dir.lock()?;
        let identity = self.membership.as_ref().map(|membership| &membership.identity);
        let stored = Stored::read(&dir.path, identity)?;
        if let Some(identity) = identity {
            let (topology, mailbox) = (self.member().topology(), self.handle.mailbox.clone());
            self.persistence.keeper = Some(Keeper::start(dir.clone(), identity, stored, topology, mailbox)?);
        }
        Ok(self.persistence.dir.insert(dir).clone())
    }

    /// Once a turn, between requests.
    pub(crate) fn tend_persistence(&mut self) {
        if self.persistence.has_stale_mark {
            self.remove_stop_mark();
        }
        self.tend_log();
        self.tend_saves();
        self.update_barrier();
    }

    fn update_barrier(&mut self) {
        let (failure, state, settings) =
            (self.log_failure(), &mut self.persistence, &self.config.persistence);
        if state.log_is_down != failure.is_some() {
            state.log_is_down = failure.is_some();
            match &failure {
                None => tracing::info!("the log no longer holds up writes"),
                Some(reason) => {
                    tracing::error!("refusing writes until the log can be written: {reason}");
                    // Their writes were made, but may be lost. No reply says that; a closed connection does.
                    if state.promised {
                        self.clients.drop_unanswered();
                    }
                }
            }
        }
        let failed_save = state.saves.last_error.as_ref();
        let failed_save =
            failed_save.filter(|_| settings.failed_save_stops_writes && !settings.save_points().is_empty());
        let lags = |log: &log::Log| {
            (state.promised && !log.has_base)
                || self.db.effects.offset() - log.writer.written() > MAX_UNWRITTEN_BYTES
        };
        let refuse = |text: String| Some(Barrier::Refuse(text.into()));
        let barrier = match (failure, failed_save) {
            (Some(reason), _) => refuse(format!("MISCONF Errors writing to the AOF file: {reason}")),
            (_, Some(reason)) => refuse(format!(
                "MISCONF Redis is configured to save RDB snapshots, but it's currently unable to persist to disk: {reason}"
            )),
            _ => state.log.as_ref().is_some_and(lags).then_some(Barrier::Wait),
        };
        if state.barrier != barrier {
            state.barrier = barrier;
            self.clients.retry_postponed();
        }
    }

    #[inline]
    pub(crate) fn check_disk(&self, id: ClientId, command: &'static Command) -> Result<(), Objection> {
        let Some(barrier) = &self.persistence.barrier else { return Ok(()) };
        let transaction = self.clients[id].transaction.as_ref().filter(|_| command.name == "exec");
        let queued = transaction.iter().flat_map(|transaction| &transaction.queue).map(|queued| queued.0);
        let mut commands = queued.chain([command]);
        let writes = |command: &Command| command.flags.contains(Flags::WRITE);
        let may_write = |command: &Command| {
            writes(command) || (command.route == Route::Script && !command.flags.contains(Flags::READONLY))
        };
        match barrier {
            Barrier::Wait if commands.clone().any(may_write) => Err(Objection::Postpone),
            // A script is refused at its first write.
            Barrier::Refuse(error) if commands.any(writes) => Err(error.clone().into()),
            _ => Ok(()),
        }
    }

    /// Stores `history` at the present offset, in the log and in later snapshots. Call it between units.
    pub(crate) fn set_history(&mut self, history: &[u8]) {
        self.settle_effects();
        self.persistence.history = history.to_vec();
        self.db.counts.changes += 1;
        if let Some(log) = &self.persistence.log {
            log.writer.append_history(history);
        }
    }

    /// Replaces all data, libraries, the offset and the history, and starts the log afresh from there. The disk
    /// keeps the old data until it has all of the new; see [`Persistence::logged_offset`].
    ///
    /// Call it between requests. It fails, having changed nothing, if a library does not load.
    pub(crate) fn install(&mut self, snapshot: Snapshot) -> Result<(), String> {
        self.settle_effects();
        if let Some(Err(reason)) = self.persistence.log.as_ref().map(|log| log.writer.flush(false)) {
            tracing::warn!("the log that is being replaced lacks its end: {reason}");
        }
        self.send_replies();
        self.replace_data(snapshot)?;
        // The offsets that they wait for are of a stream that has ended.
        self.clients.drop_held();
        self.persistence.log = None;
        if self.config.persistence.log {
            self.persistence.promised = true;
            self.restart_log();
        }
        self.update_barrier();
        Ok(())
    }

    fn replace_data(&mut self, snapshot: Snapshot) -> Result<(), String> {
        self.replace_libraries(snapshot.libraries).map_err(|error| {
            format!("a function library does not load: {}", String::from_utf8_lossy(error.text()))
        })?;
        let db = &mut self.db;
        db.replace_keyspace(snapshot.keyspace);
        db.effects.restart_at(snapshot.offset);
        self.persistence.history = snapshot.history;
        Ok(())
    }
}
