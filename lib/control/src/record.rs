//! What has been committed: the topology, and the notes that let another control loop carry on.

use std::collections::BTreeMap;

use codis_topology::{Epoch, GroupId, MemberId, Move, SlotSet, Topology};
use serde::{Deserialize, Serialize};

/// Every change raises the topology's epoch.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Record {
    pub topology: Topology,
    /// The run of each server that was last counted on. No other run of a primary is told that it is one.
    #[serde(default)]
    pub runs: BTreeMap<MemberId, String>,
    #[serde(default)]
    pub ledger: Ledger,
}

/// The part of the record that members are not told. Only the control loop reads it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Ledger {
    /// When each open switchover began. An older report that a primary has drained proves nothing.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) pauses: BTreeMap<GroupId, Epoch>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) promotions: BTreeMap<GroupId, PromotionOutcome>,
    /// Oldest first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) migrations: Vec<Migration>,
    /// The number of groups that the slots are, or are planned to be, spread over; 0 while a plan is owed.
    pub(crate) planned_groups: u32,
    /// The last request to rebalance that was planned.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) rebalance: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) autoscaled: Option<Autoscaled>,
}

/// The answer to a [`Promotion`](crate::Promotion).
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct PromotionOutcome {
    pub id: String,
    pub done: bool,
    pub message: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Autoscaled {
    pub(crate) groups: u32,
    pub(crate) unix_seconds: u64,
}

/// Who wanted a migration.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Origin {
    /// A [`MigrationRequest`](crate::MigrationRequest). The others are the control loop's own plans.
    #[default]
    Request,
    Scaling,
    Rebalance,
    AutomaticRebalance,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) enum Ending {
    Complete,
    Failed,
    Cancelled,
}

/// Slots that are to go to one group, a batch at a time.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub(crate) struct Migration {
    pub(crate) id: String,
    pub(crate) name: String,
    pub(crate) origin: Origin,
    pub(crate) slots: SlotSet,
    pub(crate) to: GroupId,
    /// Of the batches that have been committed.
    pub(crate) slots_moved: u32,
    pub(crate) keys_moved: u64,
    pub(crate) bytes_moved: u64,
    /// Attempts that have failed in a row.
    pub(crate) setbacks: u32,
    /// Why the last one did.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub(crate) problem: String,
    /// Final: an ended migration never runs again, wherever its slots go.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) ending: Option<Ending>,
}

impl Migration {
    pub(crate) fn is_open(&self) -> bool {
        self.ending.is_none()
    }

    pub(crate) fn is_open_plan(&self) -> bool {
        self.is_open() && self.origin != Origin::Request
    }

    pub(crate) fn covers(&self, batch: &Move) -> bool {
        self.is_open() && self.to == batch.to && batch.slots.is_subset(&self.slots)
    }

    /// The slots that its target does not own yet.
    pub(crate) fn remaining(&self, topology: &Topology) -> SlotSet {
        topology.group(self.to).map_or_else(|| self.slots.clone(), |target| &self.slots - &target.slots)
    }
}

impl Ledger {
    pub(crate) fn open_migrations(&self) -> impl Iterator<Item = &Migration> {
        self.migrations.iter().filter(|migration| migration.is_open())
    }

    /// The earlier migration that the one at `index` is queued behind.
    pub(crate) fn ahead_of(&self, index: usize) -> Option<&Migration> {
        let slots = &self.migrations[index].slots;
        self.migrations[..index].iter().find(|earlier| earlier.is_open() && !earlier.slots.is_disjoint(slots))
    }

    pub(crate) fn has_open_plan(&self) -> bool {
        self.migrations.iter().any(Migration::is_open_plan)
    }
}
