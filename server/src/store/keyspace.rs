//! All the keys of a server: one table for each database and slot.

use codis_topology::{Slot, SlotMap};
use triomphe::Arc;

use super::Table;

/// A clone is a snapshot. Taking one costs a reference count for each table, however many keys there are.
#[derive(Clone)]
pub(crate) struct Keyspace {
    slot_map: SlotMap,
    /// A database gets its tables with its first key.
    databases: Vec<Box<[Table]>>,
    /// Counts the clones.
    sharers: Arc<()>,
}

impl Keyspace {
    pub(crate) fn new(databases: u8) -> Self {
        Self {
            slot_map: SlotMap::default(),
            databases: vec![Box::default(); databases.into()],
            sharers: Arc::new(()),
        }
    }

    /// Whether a snapshot of it is alive, which keeps the values that are removed meanwhile in memory.
    pub(crate) fn is_shared(&self) -> bool {
        !self.sharers.is_unique()
    }

    /// The keys in all databases and slots.
    pub(crate) fn len(&self) -> usize {
        self.databases.iter().flatten().map(Table::len).sum()
    }

    #[inline]
    pub(crate) fn slot_map(&self) -> SlotMap {
        self.slot_map
    }

    /// Changes the rule from keys to slots. A cluster does so only for empty databases; should one hold keys
    /// all the same, they are filed again rather than lost.
    pub(crate) fn set_slot_map(&mut self, slot_map: SlotMap) {
        let old = std::mem::replace(&mut self.slot_map, slot_map);
        for db in 0..self.database_count() {
            if old.count() != slot_map.count() || old.pinned_slot(db) != slot_map.pinned_slot(db) {
                self.file_again(db);
            }
        }
    }

    fn file_again(&mut self, db: u8) {
        for entry in std::mem::take(&mut self.databases[usize::from(db)]).iter().flat_map(Table::iter) {
            self.table_mut(db, self.slot_map.slot_of(db, entry.key())).insert(entry.clone());
        }
    }

    pub(crate) fn database_count(&self) -> u8 {
        self.databases.len() as u8
    }

    #[inline]
    pub(crate) fn table(&self, db: u8, slot: Slot) -> Option<&Table> {
        self.databases[usize::from(db)].get(slot.index())
    }

    #[inline]
    pub(crate) fn table_mut(&mut self, db: u8, slot: Slot) -> &mut Table {
        let tables = &mut self.databases[usize::from(db)];
        if tables.is_empty() {
            *tables = vec![Table::default(); self.slot_map.count().get()].into();
        }
        &mut tables[slot.index()]
    }

    /// The tables of `db` that hold keys.
    pub(crate) fn tables(&self, db: u8) -> impl Iterator<Item = (Slot, &Table)> {
        self.slot_map
            .count()
            .slots()
            .zip(&self.databases[usize::from(db)])
            .filter(|(_, table)| !table.is_empty())
    }

    /// Takes the keys of one slot away, in constant time.
    pub(crate) fn detach(&mut self, db: u8, slot: Slot) -> Table {
        self.databases[usize::from(db)].get_mut(slot.index()).map(std::mem::take).unwrap_or_default()
    }

    /// Takes constant time if the two have the same rule from keys to slots.
    pub(crate) fn swap(&mut self, first: u8, second: u8) {
        self.databases.swap(first.into(), second.into());
        if self.slot_map.pinned_slot(first) != self.slot_map.pinned_slot(second) {
            self.file_again(first);
            self.file_again(second);
        }
    }
}
