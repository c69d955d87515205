//! Snapshots in `dump.rdb`: at save points, on request and at a stop.

use std::{io, time::Instant};

use super::{layout::Generations, task::Task};
use crate::{clock, server::Server};

pub(super) struct Save {
    pub(super) task: Task,
    /// The count of changes when its snapshot was taken.
    changes: u64,
}

impl Server {
    pub(super) fn unsaved_changes(&self) -> u64 {
        self.db.counts.changes.saturating_sub(self.persistence.saved_changes)
    }

    pub(super) fn tend_saves(&mut self) {
        let state = &self.persistence;
        if let Some(save) = &state.save {
            let Some(outcome) = save.task.poll() else { return };
            return self.end_save(save.task.started, &outcome);
        }
        let idle_s = (self.clock_us / 1_000_000).saturating_sub(state.saved_at_s);
        let (changes, points) = (self.unsaved_changes(), self.config.persistence.save_points());
        let at_point = points.iter().any(|point| idle_s >= point.seconds && changes >= point.changes.max(1));
        // Writes may be refused until one works, so waiting for a save point could mean waiting for ever.
        let after_failure = state.saves.last_error.is_some() && !points.is_empty();
        let is_due = state.save_wanted || ((at_point || after_failure) && state.saves.may_retry());
        if is_due
            && !self.is_rewriting()
            && let Err(error) = self.start_save()
        {
            self.end_save(Instant::now(), &Err(error));
        }
    }

    pub(super) fn is_rewriting(&self) -> bool {
        self.persistence.log.as_ref().is_some_and(|log| log.rewrite.is_some())
    }

    fn start_save(&mut self) -> io::Result<()> {
        (self.persistence.save_wanted, self.persistence.save) = (false, None);
        let (folder, name) = (self.claim_directory()?, self.config.persistence.snapshot_file.clone());
        // A log is loaded in preference to a snapshot, so one that is no longer written has to go.
        let stale_below = if self.config.persistence.log { 0 } else { self.take_generation_number()? };
        let (snapshot, generations) = (self.snapshot(), Generations::of(&self.config.dir));
        let task = Task::start(&self.handle.mailbox, move |cancelled| {
            let bytes = folder.replace(&name, cancelled, |sink| snapshot.write(sink).map(drop))?;
            generations.discard(|number, _| number < stale_below).map(|()| bytes)
        })?;
        self.persistence.save = Some(Save { task, changes: self.db.counts.changes });
        Ok(())
    }

    fn end_save(&mut self, started: Instant, outcome: &io::Result<u64>) {
        let state = &mut self.persistence;
        state.saves.note("a snapshot", started, outcome);
        if let Some(save) = state.save.take().filter(|_| outcome.is_ok()) {
            (state.saved_changes, state.saved_at_s) = (save.changes, clock::now_us() / 1_000_000);
        }
        if let Some(caller) = state.save_caller.take() {
            self.clients.resume(caller, |reply| match outcome {
                Ok(_) => reply.ok(),
                Err(error) => reply.error(format!("ERR {error}")),
            });
        }
    }

    /// Holds the command thread until it is done.
    pub(super) fn save_now(&mut self) -> io::Result<()> {
        let started = Instant::now();
        let outcome = self
            .start_save()
            .and_then(|()| self.persistence.save.as_ref().map_or(Ok(0), |save| save.task.wait()));
        self.end_save(started, &outcome);
        outcome.map(drop)
    }
}
