//! Sends keys from a stand-alone server to another, for `MIGRATE` and Codis's `SLOTSMGRT` commands.
//!
//! One batch is under way at a time. Its caller is suspended while another thread serialises clones of the
//! entries and talks to the target. The keys stay readable, their writers are postponed, and each is deleted
//! only once the target has confirmed it.

mod codis;
mod courier;
mod migrate;

use std::collections::HashMap;

pub(crate) use codis::COMMANDS as CODIS_COMMANDS;
use codis_command::{Command, Flags, Route};
use codis_resp::{Args, Reply};
use codis_topology::Slot;
use courier::{Courier, Delivery, Destination, Failure, Receipt, Wire};
pub(crate) use migrate::COMMANDS as MIGRATE_COMMANDS;

use crate::{
    admission::Objection,
    commands::{Error, Outcome, slots},
    db::Class,
    info::Fields,
    net::{ClientId, Ticket},
    server::Server,
    store::Entry,
};

#[derive(Default)]
pub(crate) struct KeyMoves {
    /// Started by the first move.
    courier: Option<Courier>,
    batch: Option<Batch>,
}

struct Batch {
    db: u8,
    /// The entries as they were sent, by key.
    sent: HashMap<Box<[u8]>, Entry>,
    form: Form,
    /// The caller, and those who wait at a fence.
    waiting: Vec<Ticket>,
}

/// Which command asked, and so how it is answered.
#[derive(Clone, Copy)]
enum Form {
    Migrate {
        copy: bool,
        replace: bool,
    },
    /// With a slot, the reply also says how many of its keys are left.
    Codis {
        slot: Option<Slot>,
        is_async: bool,
    },
}

impl Batch {
    /// Whether the command could change a key of the batch. Databases are not told apart, since `MOVE`, `COPY`
    /// and transactions cross them.
    fn is_disturbed_by(&self, command: &Command, args: Args) -> bool {
        let mut keys = command.keys(args).peekable();
        match command.name {
            // It answers for itself.
            "slotsmgrt-exec-wrapper" => false,
            "migrate" => true,
            // A script can write keys that it has not declared.
            _ if command.route == Route::Script => !command.flags.contains(Flags::READONLY),
            _ if keys.peek().is_none() => command.flags.contains(Flags::WRITE),
            _ => {
                command.flags.intersects(Flags::WRITE | Flags::MAY_REPLICATE)
                    && keys.any(|position| self.sent.contains_key(&args[position]))
            }
        }
    }
}

impl Server {
    #[inline]
    pub(crate) fn check_key_moves(
        &self,
        id: ClientId,
        command: &Command,
        args: Args,
    ) -> Result<(), Objection> {
        let Some(batch) = &self.key_moves.batch else { return Ok(()) };
        let disturbs = match &self.clients[id].transaction {
            None => batch.is_disturbed_by(command, args),
            Some(transaction) => {
                command.name == "exec"
                    && transaction
                        .queue
                        .iter()
                        .any(|(command, args)| batch.is_disturbed_by(command, args.args()))
            }
        };
        if disturbs { Err(Objection::Postpone) } else { Ok(()) }
    }

    fn check_stands_alone(&self) -> Outcome {
        match self.membership {
            None => Ok(()),
            Some(_) => {
                Err(Error::new("ERR a member of a cluster moves only whole slots; use `codis slot migrate`"))
            }
        }
    }

    fn check_may_move(&self) -> Outcome {
        self.check_stands_alone()?;
        if self.db.may_block {
            return Ok(());
        }
        Err(Error::new("ERR keys cannot be sent to another server from a transaction or a script"))
    }

    /// Answers at once if there is nothing to send. Admission has seen to it that no batch is under way.
    fn move_keys(
        &mut self,
        id: ClientId,
        destination: Destination,
        mut entries: Vec<Entry>,
        form: Form,
        reply: &mut Reply,
    ) -> Outcome {
        let mut sent = HashMap::new();
        entries.retain(|entry| sent.insert(entry.key().into(), entry.clone()).is_none());
        if entries.is_empty() {
            write_success(reply, form, 0, self.keys_left(self.db.selected, form));
            return Ok(());
        }
        let courier = match self.key_moves.courier.take() {
            Some(courier) => courier,
            None => Courier::start(self.handle.mailbox.clone()).map_err(|error| format!("ERR {error}"))?,
        };
        let wire = match form {
            Form::Migrate { replace, .. } => Wire::Restore { replace },
            Form::Codis { .. } => Wire::SlotsRestore,
        };
        self.key_moves.courier.insert(courier).send(Delivery { destination, entries, wire });
        let waiting = vec![self.clients.suspend(id)];
        self.key_moves.batch = Some(Batch { db: self.db.selected, sent, form, waiting });
        Ok(())
    }

    fn keys_left(&mut self, db: u8, form: Form) -> usize {
        let Form::Codis { slot: Some(slot), .. } = form else { return 0 };
        self.db.in_database(db, |db| slots::keys_in(db, slot))
    }

    fn end_move(&mut self, Receipt { confirmed, failure }: Receipt) {
        let Some(Batch { db, sent, form, waiting }) = self.key_moves.batch.take() else { return };
        let before = self.keys_left(db, form);
        let deleted = match form {
            Form::Migrate { copy: true, .. } => Ok(()),
            Form::Migrate { .. } => self.delete_moved(db, &confirmed, Class::GENERIC),
            Form::Codis { .. } => self.delete_moved(db, &confirmed, Class::empty()),
        };
        // Codis's asynchronous forms count before they delete.
        let left = if matches!(form, Form::Codis { is_async: true, .. }) {
            before
        } else {
            self.keys_left(db, form)
        };
        let outcome = failure.map_or(deleted, |failure| Err(describe(&failure, form)));
        for ticket in waiting {
            self.clients.resume(ticket, |reply| match &outcome {
                Ok(()) => write_success(reply, form, confirmed.len(), left),
                Err(error) => reply.error(error.text()),
            });
        }
        self.db.reaper.dispose_of((sent, confirmed));
        self.clients.retry_postponed();
    }

    fn delete_moved(&mut self, db: u8, entries: &[Entry], class: Class) -> Outcome {
        self.check_writable()?;
        self.persistence.check_write()?;
        let mut outcome = Ok(());
        self.db.in_database(db, |db| {
            for sent in entries {
                let key = sent.key();
                // Any write copies an entry that is shared. A client that was blocked earlier can make one.
                if db.peek(key).is_some_and(|now| !std::ptr::eq(now.key(), key)) {
                    outcome = Err(Error::quoting(
                        "ERR the key '",
                        key,
                        "' changed while it was sent, and stays here",
                    ));
                } else if let Some(entry) = db.take(key) {
                    db.counts.changes += 1;
                    db.bury(db.slot_of(key), entry, class, "del");
                }
            }
        });
        outcome
    }
}

fn write_success(reply: &mut Reply, form: Form, moved: usize, left: usize) {
    match form {
        Form::Migrate { .. } if moved == 0 => reply.simple("NOKEY"),
        Form::Migrate { .. } => reply.ok(),
        Form::Codis { slot: None, .. } => reply.count(moved),
        Form::Codis { .. } => slots::write_pair(reply, moved, left),
    }
}

fn describe(failure: &Failure, form: Form) -> Error {
    match form {
        Form::Migrate { .. } => migrate::describe(failure),
        Form::Codis { is_async: false, .. } => codis::describe(failure),
        Form::Codis { is_async: true, .. } => codis::describe_async(failure),
    }
    .into()
}

pub(crate) fn write_info(server: &Server, fields: &mut Fields) {
    let is_linked = server.key_moves.courier.as_ref().is_some_and(|courier| courier.status().is_some());
    fields.add("migrate_cached_sockets", u8::from(is_linked));
}
