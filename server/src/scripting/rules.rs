//! Whether a script may start, and which commands it may run.

use codis_command::{Command, Flags, Route};
use codis_resp::Args;
use codis_topology::Slot;

use super::{
    header::ScriptFlags,
    run::{Call, Running},
};
use crate::{
    commands::{Error, Outcome, parse::keyword},
    server::Server,
};

const NOT_FROM_SCRIPTS: Error = Error::new("ERR This Redis command is not allowed from script");

/// What is settled when a script starts.
#[derive(Clone, Copy)]
pub(super) struct Rights {
    read_only: bool,
    /// Memory is full, and the script has not said that it may add to it all the same.
    lacks_memory: bool,
    /// The database that it was admitted for.
    db: u8,
    /// In a cluster, the one slot that it may touch.
    slot: Option<Slot>,
}

impl Server {
    pub(super) fn admit_script(&self, call: &Call) -> Result<Rights, Error> {
        let flags = call.flags.unwrap_or_default();
        if flags.contains(ScriptFlags::NO_CLUSTER) && self.membership.is_some() {
            return Err(Error::new("ERR Can not run script on cluster, 'no-cluster' flag is set."));
        }
        let declares_writes = call.flags.is_some() && !flags.contains(ScriptFlags::NO_WRITES);
        if declares_writes && call.read_only {
            return Err(Error::new("ERR Can not execute a script with write flag using *_ro command."));
        }
        if declares_writes {
            self.check_first_write()?;
        }
        let lacks_memory = self.is_out_of_memory() && !flags.contains(ScriptFlags::ALLOW_OOM);
        if lacks_memory && declares_writes {
            return Err(Error::OUT_OF_MEMORY);
        }
        let slot = self
            .membership
            .as_ref()
            .and_then(|_| call.keys.get(0).map(|key| self.db.slot_of(key)).or_else(|| self.pinned_slot()));
        let read_only = call.read_only || flags.contains(ScriptFlags::NO_WRITES);
        Ok(Rights { read_only, lacks_memory, db: self.db.selected, slot })
    }

    #[inline]
    pub(super) fn admit_from_script(&mut self, command: &'static Command, args: Args) -> Outcome {
        let Running { rights, has_written, .. } = *self.running_script();
        if command.flags.intersects(Flags::NO_SCRIPT | Flags::INTERNAL) {
            return Err(NOT_FROM_SCRIPTS);
        }
        if rights.read_only && command.flags.intersects(Flags::WRITE | Flags::MAY_REPLICATE) {
            return Err(Error::new("ERR Write commands are not allowed from read-only scripts."));
        }
        if command.flags.contains(Flags::WRITE) && !has_written {
            self.check_first_write()?;
        }
        // Once it has written it must be able to finish.
        if rights.lacks_memory
            && command.flags.contains(Flags::DENY_OOM)
            && !self.running_script().has_written
        {
            return Err(Error::OUT_OF_MEMORY);
        }
        if command.flags.contains(Flags::BLOCKING) {
            refuse_blocking_stream_read(command, args)?;
        }
        if self.membership.is_some() { self.check_reach(rights, command, args) } else { Ok(()) }
    }

    /// What admission asks of a write. A script that has written is not asked, so that it is not left half done.
    fn check_first_write(&self) -> Outcome {
        self.check_writable()?;
        self.persistence.check_write()
    }

    fn check_reach(&self, rights: Rights, command: &'static Command, args: Args) -> Outcome {
        // Scripts must not be a way around the proxy's list of commands.
        if command.route == Route::Refused {
            return Err(NOT_FROM_SCRIPTS);
        }
        if !command.flags.intersects(Flags::READONLY | Flags::WRITE) {
            return Ok(());
        }
        let mut slots = command.keys(args).map(|position| self.db.slot_of(&args[position])).peekable();
        if slots.peek().is_none() && matches!(command.route, Route::Cluster(_) | Route::Cursor) {
            if command.name == "flushall" || rights.slot.is_none() || self.pinned_slot() != rights.slot {
                let reason = "covers more than the script's slot, so a script cannot run it here";
                return Err(format!("ERR '{}' {reason}", command.name).into());
            }
        } else if !slots.all(|slot| Some(slot) == rights.slot) {
            return Err(Error::new(if rights.slot.is_some() {
                "ERR Script attempted to access keys that do not hash to the same slot; \
                 give them one {tag} or use a pinned database"
            } else {
                "ERR Script attempted to access a key without declaring any; \
                 pass one of its slot in KEYS or use a pinned database"
            }));
        }
        if self.db.selected != rights.db && self.check_request(command, args).is_err() {
            return Err(Error::new("ERR Script attempted to access a database that is not served here now"));
        }
        Ok(())
    }

    fn pinned_slot(&self) -> Option<Slot> {
        self.db.keyspace.slot_map().pinned_slot(self.db.selected)
    }
}

/// Other blocking commands just do not wait.
fn refuse_blocking_stream_read(command: &Command, args: Args) -> Outcome {
    let mut at = 1;
    while let Some(option) = args.get(at).filter(|_| command.name.starts_with("xread")) {
        at += match &*keyword(option) {
            b"block" if at + 1 < args.len() => {
                return Err(Error::quoting(
                    "ERR ",
                    &args[0],
                    " command is not allowed with BLOCK option from scripts",
                ));
            }
            b"group" => 3,
            b"count" => 2,
            b"noack" => 1,
            _ => break,
        };
    }
    Ok(())
}
