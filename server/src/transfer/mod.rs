//! Moves whole slots between groups: a snapshot of them as commands, and then their effects.
//!
//! Both sides act only on the moves that the topology lists. The source owns the slots until a topology says
//! otherwise, so the target's copy can be thrown away at any moment before that.

mod export;
mod import;
mod rewrite;

use codis_resp::{Args, Reply};
use codis_topology::{SlotSet, Topology};
pub(crate) use export::Export;
pub(crate) use import::Import;

use crate::{
    commands::{DataFamily, Error, Outcome, ServerFamily},
    db::Db,
    server::Server,
};

pub(crate) const COMMANDS: ServerFamily = &[("codis.export", export::export)];
pub(crate) const EFFECTS: DataFamily = &[("codis.drop", drop_slots)];

const DROP: &str = "CODIS.DROP";

/// `CODIS.DROP <slots>` empties those slots of the selected database. It is what `FLUSHDB` becomes in a
/// cluster's stream, where a server may hold slots that are not its own.
fn drop_slots(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    if db.expiry != crate::db::Expiry::Ignore {
        return Err(Error::new("ERR CODIS.DROP is only an effect"));
    }
    let slots: SlotSet = String::from_utf8_lossy(&args[1]).parse().map_err(|error| format!("ERR {error}"))?;
    let count = db.keyspace.slot_map().count().get();
    db.drop_slots(db.selected, slots.iter().filter(|slot| slot.index() < count));
    reply.ok();
    Ok(())
}

impl Db {
    /// Empties slots of one database, and records that.
    pub(crate) fn empty_slots(&mut self, db: u8, slots: &SlotSet) {
        if !slots.is_empty() {
            self.drop_slots(db, slots.iter());
            self.effects.record_instead(db, None, [DROP, &slots.to_string()]);
        }
    }
}

impl Server {
    /// Brings exports and imports in line with `topology`, and drops what has left or never arrived.
    pub(crate) fn follow_moves(&mut self, topology: &Topology) {
        let Some(group) = self.replication.primary().map(|primary| primary.group.clone()) else { return };
        self.update_exports(topology);
        let arriving = self.update_imports(topology, &group);
        // A paused primary's stream must stand still.
        if !group.is_pausing() {
            self.drop_where(|slot| !group.slots.contains(slot) && !arriving.contains(slot));
        }
    }

    fn drop_where(&mut self, is_stray: impl Fn(codis_topology::Slot) -> bool) {
        for db in 0..self.db.keyspace.database_count() {
            let strays =
                self.db.keyspace.tables(db).map(|(slot, _)| slot).filter(|&slot| is_stray(slot)).collect();
            self.db.empty_slots(db, &strays);
        }
        self.db.effects.end_command();
        self.db.effects.end_unit();
    }
}
