//! What a server or proxy shows on its control link.

use std::collections::BTreeMap;

use codis_topology::{Epoch, Topology};
use serde::{Deserialize, Serialize};

/// A running server or proxy. No method waits for the threads that run commands.
pub trait Member: Send + Sync {
    fn report(&self) -> Report;

    /// The newest topology that the member was given.
    fn topology(&self) -> Option<Topology>;

    /// Takes a topology if it is newer, ignores it if it is not, and says why if it is unacceptable.
    fn offer(&self, topology: Topology) -> Result<(), String>;

    /// Starts an orderly stop.
    fn shut_down(&self);
}

/// Missing fields take their defaults and unknown ones are ignored, so versions can be mixed.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Report {
    /// Random, and new each time the process starts.
    pub run_id: String,
    /// Of the topology in force, which may trail the newest one given. The other fields are no older.
    pub epoch: Epoch,
    /// A server has loaded its data; a proxy has a topology and is not draining.
    pub ready: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub server: Option<ServerReport>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct ServerReport {
    /// By database; empty ones are left out.
    pub keys: BTreeMap<u8, u64>,
    pub used_memory_bytes: u64,
}
