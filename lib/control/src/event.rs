//! What the control loop tells people: things that happened, and what it is waiting for.

use std::fmt;

use codis_topology::{Epoch, GroupId, MemberId};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    SlotsDealt { slots: usize, groups: usize },
    RecordRebuilt { from: MemberId, epoch: Epoch },
    ServerRestarted(MemberId),
    ServerRestartedEmpty { member: MemberId, persistent: bool },
    PinningChanged { db: u8, pinned: bool },
}

impl Event {
    /// One word for programs to match.
    pub fn reason(&self) -> &'static str {
        match self {
            Self::SlotsDealt { .. } => "SlotsDealt",
            Self::RecordRebuilt { .. } => "RecordRebuilt",
            Self::ServerRestarted(_) => "ServerRestarted",
            Self::ServerRestartedEmpty { .. } => "ServerRestartedEmpty",
            Self::PinningChanged { .. } => "PinningChanged",
        }
    }

    pub fn is_warning(&self) -> bool {
        matches!(self, Self::RecordRebuilt { .. } | Self::ServerRestartedEmpty { .. })
    }
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::SlotsDealt { slots, groups } => write!(f, "dealt {slots} slots to {groups} group(s)"),
            Self::RecordRebuilt { from, epoch } => {
                write!(f, "the record was missing or out of date; rebuilt it from epoch {epoch} on {from}")
            }
            Self::ServerRestarted(member) => write!(f, "{member} restarted and loaded its data"),
            Self::ServerRestartedEmpty { member, persistent } => {
                let cause = if *persistent { "its stored data is gone" } else { "it has no persistence" };
                write!(f, "{member} restarted empty because {cause}; the keys in its slots are lost")
            }
            Self::PinningChanged { db, pinned } => {
                write!(f, "database {db} is now {}", if *pinned { "pinned" } else { "sharded" })
            }
        }
    }
}

/// Why a cluster is not ready.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Obstacle {
    #[error("waiting for the server of group {group}: {cause}")]
    ServerUnavailable { group: GroupId, cause: String },
    #[error("waiting for group {0} to take up the topology")]
    TopologyPending(GroupId),
    #[error("{ready} of {wanted} proxies are ready")]
    ProxiesUnavailable { ready: usize, wanted: u32 },
    #[error("changing the pinning of database {0}")]
    PinningInProgress(u8),
    #[error("{0}")]
    RecordUnavailable(String),
    #[error("the pinning of database {0} cannot change while it holds keys; empty it or undo the change")]
    DatabaseNotEmpty(u8),
    #[error("{0} holds keys but no topology, and none is recorded; slots are never dealt over existing data")]
    UnexplainedData(MemberId),
    #[error("the data is laid out in {held} {what}, but {wanted} were asked for; that number cannot change")]
    LayoutDiffers { what: &'static str, held: usize, wanted: usize },
}

impl Obstacle {
    /// One word for programs to match.
    pub fn reason(&self) -> &'static str {
        match self {
            Self::ServerUnavailable { .. } => "ServerUnavailable",
            Self::TopologyPending(_) => "TopologyPending",
            Self::ProxiesUnavailable { .. } => "ProxiesUnavailable",
            Self::PinningInProgress(_) => "PinningInProgress",
            Self::RecordUnavailable(_) => "RecordUnavailable",
            Self::DatabaseNotEmpty(_) => "DatabaseNotEmpty",
            Self::UnexplainedData(_) => "UnexplainedData",
            Self::LayoutDiffers { .. } => "LayoutDiffers",
        }
    }

    /// Whether waiting will not help.
    pub fn needs_a_person(&self) -> bool {
        matches!(self, Self::DatabaseNotEmpty(_) | Self::UnexplainedData(_) | Self::LayoutDiffers { .. })
    }
}
