//! Stopping without losing anything, and knowing at the next start whether that worked.

use std::{fs, io};

use crate::{net::Ticket, server::Server};

/// There only while the server is stopped, and only if its files hold all that it had.
const STOP_MARK: &str = "codis-stopped";

#[derive(Clone, Copy, Default)]
pub(super) struct Stop {
    /// By default it saves if there are save points.
    pub(super) save: Option<bool>,
    /// Stop even if data is lost.
    pub(super) force: bool,
    /// `None` for a signal.
    pub(super) caller: Option<Ticket>,
}

/// For a stop in the middle of a load or a script, which cannot be unwound.
pub(super) fn exit() -> ! {
    tracing::info!("stopped");
    std::process::exit(0)
}

impl Server {
    /// If a stop was asked for and can go ahead, finishes the files and returns how that went.
    pub(crate) fn stop_if_asked(&mut self) -> Option<io::Result<()>> {
        // A member's supervisor would only kill it.
        let by_signal = || Stop { force: self.membership.is_some(), ..Stop::default() };
        let stop =
            self.persistence.stop.take().or_else(|| self.handle.take_stop_request().then(by_signal))?;
        if self.busy.is_some() {
            // A script was broken off, and no snapshot may hold half of its writes.
            let (logged, _) = self.finish_files(Stop { save: Some(false), ..stop });
            let lost = !self.config.persistence.log && self.config.persistence.stores_anything();
            return Some(if lost {
                Err(io::Error::other("stopped in a script, without saving"))
            } else {
                logged
            });
        }
        self.tend_persistence();
        let (logged, saved) = self.finish_files(stop);
        // No write that is missing from the log was acknowledged, so a signal need not wait for the disk.
        let may_stop = stop.force || (saved.is_ok() && (logged.is_ok() || stop.caller.is_none()));
        match logged.and(saved) {
            Err(error) if !may_stop => {
                tracing::error!("not stopping, because data would be lost: {error}");
                self.clients
                    .resume(stop.caller?, |reply| reply.error("ERR Errors trying to SHUTDOWN. Check logs."));
                None
            }
            outcome => Some(outcome),
        }
    }

    /// Returns how it went with the log, and with the snapshot.
    pub(super) fn finish_files(&mut self, stop: Stop) -> (io::Result<()>, io::Result<()>) {
        let settings = &self.config.persistence;
        let (logs, saves) = (settings.log, stop.save.unwrap_or(!settings.save_points().is_empty()));
        let logged = if logs { self.finish_log() } else { Ok(()) };
        let saved = if saves { self.save_now() } else { Ok(()) };
        if if logs { logged.is_ok() && saved.is_ok() } else { saves && saved.is_ok() } {
            let mark = self.stop_mark();
            if let Err(error) =
                self.claim_directory().and_then(|dir| dir.replace_with(STOP_MARK, mark.as_bytes()))
            {
                tracing::warn!("the next start will not know that this stop was clean: {error}");
            }
        }
        (logged, saved)
    }

    fn finish_log(&mut self) -> io::Result<()> {
        self.settle_effects();
        if let Some(log) = &mut self.persistence.log {
            match &log.rewrite {
                Some((task, _)) if !log.has_base => {
                    let outcome = task.wait();
                    self.end_rewrite(outcome);
                }
                _ => log.rewrite = None,
            }
        }
        let flushed = match &self.persistence.log {
            Some(log) => log.writer.flush(true),
            None => Err(self.log_failure().unwrap_or_else(|| "it has not been started".into())),
        };
        flushed.map_err(|reason| io::Error::other(format!("cannot finish the log: {reason}")))
    }

    fn stop_mark(&self) -> String {
        format!("version 1\noffset {}\n", self.db.effects.offset())
    }

    /// Returns whether the last stop was clean. A mark that cannot be removed could outlive the truth.
    pub(super) fn take_stop_mark(&mut self) -> bool {
        let Ok(mark) = fs::read(self.config.dir.join(STOP_MARK)) else { return false };
        self.remove_stop_mark();
        !self.persistence.has_stale_mark && mark == self.stop_mark().as_bytes()
    }

    pub(super) fn remove_stop_mark(&mut self) {
        let removed = self.claim_directory().and_then(|dir| dir.remove(STOP_MARK).and_then(|()| dir.sync()));
        self.persistence.has_stale_mark = removed.is_err();
    }
}
