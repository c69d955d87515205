//! A migration as people see it.

use std::time::Duration;

use codis_link::ImportReport;
use codis_topology::{GroupId, SlotSet};
use serde::{Deserialize, Serialize};

use crate::{
    Origin, Record, View,
    decide::batches::{hindrance, weigh},
    record::{Ending, Migration},
};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Phase {
    /// It has moved nothing yet, and the message says what it is waiting for.
    #[default]
    PreMigrate,
    Migrating,
    /// Requests for a batch of its slots are waiting for the change of owner.
    Switching,
    /// All its slots have arrived.
    Online,
    Failed,
    Cancelled,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct MigrationStatus {
    /// The request's, or the name for one of the control loop's own plans.
    pub id: String,
    pub name: String,
    pub origin: Origin,
    pub slots: SlotSet,
    pub to_group: GroupId,
    pub phase: Phase,
    pub paused: bool,
    /// What it is waiting for, or why it failed.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub message: String,
    /// Slots that the target had from the start are not counted.
    pub slots_done: u32,
    pub slots_total: u32,
    pub keys_done: u64,
    /// An estimate until it ends.
    pub keys_total: u64,
    /// As sent.
    pub bytes_done: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub seconds_left: Option<u64>,
}

impl Phase {
    pub fn has_ended(self) -> bool {
        matches!(self, Self::Online | Self::Failed | Self::Cancelled)
    }
}

fn imports<'a>(
    view: View<'a>,
    record: &Record,
    migration: &Migration,
) -> impl Iterator<Item = &'a ImportReport> {
    record
        .topology
        .moves
        .iter()
        .filter(|batch| migration.covers(batch))
        .filter_map(move |batch| view.import(batch))
}

pub(crate) fn keys_done(view: View, record: &Record, migration: &Migration) -> u64 {
    imports(view, record, migration).map(|import| import.keys).fold(migration.keys_moved, u64::saturating_add)
}

impl MigrationStatus {
    pub(crate) fn of(view: View, record: &Record, index: usize) -> Self {
        let migration = &record.ledger.migrations[index];
        let mut status = Self {
            id: migration.id.clone(),
            name: migration.name.clone(),
            origin: migration.origin,
            slots: migration.slots.clone(),
            to_group: migration.to,
            message: migration.problem.clone(),
            slots_done: migration.slots_moved,
            slots_total: migration.slots_moved,
            keys_done: migration.keys_moved,
            keys_total: migration.keys_moved,
            bytes_done: migration.bytes_moved,
            ..Self::default()
        };
        status.phase = match migration.ending {
            None => status.follow(view, record, index),
            Some(Ending::Complete) => return Self { phase: Phase::Online, ..status },
            Some(Ending::Failed) => Phase::Failed,
            Some(Ending::Cancelled) => Phase::Cancelled,
        };
        status.slots_total = (status.slots_done + migration.remaining(&record.topology).len() as u32)
            .min(migration.slots.len() as u32);
        status
    }

    /// Adds what is under way, and returns the phase.
    fn follow(&mut self, view: View, record: &Record, index: usize) -> Phase {
        let (migration, topology) = (&record.ledger.migrations[index], &record.topology);
        self.paused = view.pace(migration).paused;
        self.keys_done = keys_done(view, record, migration);
        self.bytes_done =
            imports(view, record, migration).map(|it| it.bytes).fold(self.bytes_done, u64::saturating_add);
        let (keys_left, _) = weigh(view, topology, &migration.remaining(topology));
        self.keys_total = self.keys_total.saturating_add(keys_left).max(self.keys_done);
        self.seconds_left = view.memory.running(&migration.id).and_then(|(time, keys_before)| {
            let keys =
                self.keys_done.checked_sub(keys_before).filter(|&it| it > 0 && time > Duration::ZERO)?;
            Some((time.as_secs_f64() * (self.keys_total - self.keys_done) as f64 / keys as f64).ceil() as u64)
        });
        match topology.moves.iter().filter(|batch| migration.covers(batch)).map(|batch| batch.sealed).max() {
            Some(true) => Phase::Switching,
            Some(false) => Phase::Migrating,
            None => {
                self.message = hindrance(view, record, index)
                    .unwrap_or("waiting for its source to be up and free".into());
                if migration.slots_moved == 0 { Phase::PreMigrate } else { Phase::Migrating }
            }
        }
    }
}
