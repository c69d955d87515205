//! Why a cluster is not ready.

use codis_topology::{GroupId, MemberId};

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Obstacle {
    #[error("waiting for the server of group {group}: {cause}")]
    ServerUnavailable { group: GroupId, cause: String },
    #[error("waiting for group {0} to take up the topology")]
    TopologyPending(GroupId),
    #[error(
        "group {group} is waiting for {member}, since no other server is known to hold all its writes; \
         `codis promote {group} --force` goes on without them"
    )]
    AwaitingSurvivor { group: GroupId, member: MemberId },
    #[error(
        "every server that held all the writes of group {0} has lost data; restore one, or go on with what is \
         left by `codis promote {0} --force`"
    )]
    NoSurvivor(GroupId),
    #[error("the primary of group {0} is down and automatic failover is off; run `codis promote {0}`")]
    FailoverDisabled(GroupId),
    #[error("group {group} has {in_sync} replica(s) in sync, and should have {wanted}")]
    ReplicasPending { group: GroupId, in_sync: usize, wanted: u32 },
    #[error("scaling to {groups} group(s){detail}")]
    Scaling { groups: u32, detail: String },
    #[error("{ready} of {wanted} proxies are ready")]
    ProxiesUnavailable { ready: usize, wanted: u32 },
    #[error("the record is missing or out of date, and is being rebuilt from the servers")]
    Rebuilding,
    #[error("changing the pinning of database {0}")]
    PinningInProgress(u8),
    #[error("{0}")]
    RecordUnavailable(String),
    #[error("the pinning of database {0} cannot change while it holds keys; empty it or undo the change")]
    DatabaseNotEmpty(u8),
    #[error("{0} holds keys but no topology; slots are never dealt over existing data")]
    UnexplainedData(MemberId),
    #[error("the data is laid out in {held} slots, but {wanted} were asked for; that number cannot change")]
    LayoutDiffers { held: usize, wanted: usize },
    #[error("{0}")]
    InvalidSpec(String),
}

impl Obstacle {
    /// One word for programs to match.
    pub fn reason(&self) -> &'static str {
        match self {
            Self::ServerUnavailable { .. } => "ServerUnavailable",
            Self::TopologyPending(_) => "TopologyPending",
            Self::AwaitingSurvivor { .. } => "AwaitingSurvivor",
            Self::NoSurvivor(_) => "NoSurvivor",
            Self::FailoverDisabled(_) => "FailoverDisabled",
            Self::ReplicasPending { .. } => "ReplicasPending",
            Self::Scaling { .. } => "Scaling",
            Self::ProxiesUnavailable { .. } => "ProxiesUnavailable",
            Self::Rebuilding => "Rebuilding",
            Self::PinningInProgress(_) => "PinningInProgress",
            Self::RecordUnavailable(_) => "RecordUnavailable",
            Self::DatabaseNotEmpty(_) => "DatabaseNotEmpty",
            Self::UnexplainedData(_) => "UnexplainedData",
            Self::LayoutDiffers { .. } => "LayoutDiffers",
            Self::InvalidSpec(_) => "InvalidSpec",
        }
    }

    /// Whether waiting will not help.
    pub fn needs_a_person(&self) -> bool {
        self.needs_a_promotion()
            || matches!(
                self,
                Self::DatabaseNotEmpty(_)
                    | Self::UnexplainedData(_)
                    | Self::LayoutDiffers { .. }
                    | Self::InvalidSpec(_)
            )
    }

    pub fn needs_a_promotion(&self) -> bool {
        matches!(self, Self::NoSurvivor(_) | Self::FailoverDisabled(_))
    }
}
