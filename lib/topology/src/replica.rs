//! A group's replicas, and how far each can be trusted.

use serde::{Deserialize, Serialize};

use crate::{Endpoint, Epoch, MemberId};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Durability {
    /// A reply leaves only when every in-sync replica holds the writes that it made or could have seen.
    #[default]
    Replicated,
    /// Replies do not wait, and a failover may lose the last writes.
    Async,
}

/// What all groups of a cluster have in common.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Replication {
    pub durability: Durability,
    /// How long a primary may serve after asking its replicas, and so how long its successor waits.
    pub lease_ms: u32,
    /// Whether in-sync replicas answer commands that only read.
    pub replica_reads: bool,
}

impl Default for Replication {
    fn default() -> Self {
        Self { durability: Durability::default(), lease_ms: 800, replica_reads: false }
    }
}

/// Names a server's data. While it stays the same, the server has lost nothing that it acknowledged.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Incarnation {
    /// Random, and new whenever the server starts with no data of its own or throws its data away.
    pub store: String,
    /// Changes whenever the store may have lost its latest writes, as after a power cut.
    pub generation: u32,
}

/// It changes only by a committed topology; a primary never stops waiting for a replica by itself.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Standing {
    /// It copies the primary, which does not wait for it.
    #[default]
    Following,
    /// From this epoch on the primary waits for it, but it may still lack earlier writes.
    Joining(Epoch),
    /// It holds every acknowledged write, and may be promoted.
    InSync,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Replica {
    #[serde(flatten)]
    pub endpoint: Endpoint,
    pub standing: Standing,
    /// The data that `standing` speaks of. Another incarnation of the member does not stand in for it.
    #[serde(default)]
    pub incarnation: Incarnation,
}

impl Replica {
    /// Whether the primary needs its acknowledgements and its grant of the lease.
    pub fn is_required(&self) -> bool {
        self.standing != Standing::Following
    }
}

/// The steps of a planned switchover.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Handover {
    /// The primary refuses requests, so that this replica can catch up with it.
    Pausing(MemberId),
    /// The last primary had paused before this term began, so its lease need not be waited out.
    Completed,
}
