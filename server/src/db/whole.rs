//! Operations on a whole database or slot.

use codis_topology::Slot;

use super::Db;
use crate::store::{Entry, Keyspace, Table};

impl Db {
    /// The tables of `db` that hold keys that this server answers for.
    pub(crate) fn tables(&self, db: u8) -> impl Iterator<Item = (Slot, &Table)> {
        self.keyspace.tables(db).filter(|&(slot, _)| self.owns(slot))
    }

    /// Expired keys count until they are removed.
    pub(crate) fn key_count(&self, db: u8) -> usize {
        self.tables(db).map(|(_, table)| table.len()).sum()
    }

    /// Any key of the selected database, expired or not.
    pub(crate) fn random_entry(&self) -> Option<&Entry> {
        let mut rank = fastrand::choice(0..self.key_count(self.selected))?;
        let holds_rank = |table: &&Table| rank.checked_sub(table.len()).map(|rest| rank = rest).is_none();
        self.tables(self.selected).map(|(_, table)| table).find(holds_rank)?.random()
    }

    /// Drops the keys of these slots, owned or not, in the background. The caller records the effect.
    pub(crate) fn drop_slots(&mut self, db: u8, slots: impl IntoIterator<Item = Slot>) {
        let before = self.keyspace.slot_map();
        let mut dropped = vec![Table::default(); before.count().get()];
        slots.into_iter().for_each(|slot| dropped[slot.index()] = self.keyspace.detach(db, slot));
        let was_dropped = |key: &[u8]| dropped[before.slot_of(db, key).index()].get(key).is_some();
        self.watches.touch_where(db, was_dropped);
        self.waiters.signal_where(db, was_dropped);
        let keys: usize = dropped.iter().map(Table::len).sum();
        if keys > 0 {
            self.counts.changes += keys as u64;
            self.reaper.dispose_of(dropped);
        }
    }

    /// Drops all keys in the background, and takes these instead. The rule from keys to slots stays.
    pub(crate) fn replace_keyspace(&mut self, mut keyspace: Keyspace) {
        keyspace.set_slot_map(self.keyspace.slot_map());
        self.reaper.dispose_of(std::mem::replace(&mut self.keyspace, keyspace));
        for db in 0..self.keyspace.database_count() {
            self.watches.touch_where(db, |_| true);
            self.waiters.signal_where(db, |_| true);
        }
        self.counts.changes += 1;
    }

    pub(crate) fn swap_databases(&mut self, first: u8, second: u8) {
        let keyspace = &self.keyspace;
        let holds =
            |db, key: &[u8]| keyspace.table(db, keyspace.slot_map().slot_of(db, key))?.get(key).cloned();
        let is_live = |entry: Entry| entry.deadline_ms().is_none_or(|deadline_ms| deadline_ms >= self.now_ms);
        let in_either = |key: &[u8]| [first, second].into_iter().filter_map(|db| holds(db, key)).any(is_live);
        for db in [first, second] {
            self.watches.touch_where(db, in_either);
            self.waiters.signal_where(db, in_either);
        }
        self.keyspace.swap(first, second);
    }
}
