//! Things that happened, as the control loop tells them to people.

use std::fmt;

use codis_topology::{Epoch, GroupId, MemberId};

use crate::{Outage, Trouble};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    SlotsDealt {
        slots: usize,
        groups: usize,
    },
    RecordRebuilt {
        from: MemberId,
        epoch: Epoch,
    },
    ServerRestarted(MemberId),
    ServerRestartedEmpty {
        member: MemberId,
        persistent: bool,
    },
    /// No server was known to hold all that the group had acknowledged, and this one held the most.
    WritesMayBeLost {
        group: GroupId,
        to: MemberId,
    },
    FailedOver {
        group: GroupId,
        to: MemberId,
        cause: Outage,
        lossless: bool,
    },
    PromotionForced {
        group: GroupId,
        to: MemberId,
    },
    PromotionRefused {
        group: GroupId,
        reason: String,
    },
    SwitchedOver {
        group: GroupId,
        to: MemberId,
    },
    SwitchoverAbandoned {
        group: GroupId,
        to: MemberId,
    },
    ReplicaInSync(MemberId),
    ReplicaOutOfSync {
        member: MemberId,
        cause: Trouble,
    },
    GroupAdded(GroupId),
    GroupRemoved(GroupId),
    Autoscaled {
        groups: u32,
        used_percent: u64,
    },
    MigrationPlanned {
        name: String,
        slots: usize,
        to: GroupId,
    },
    MigrationComplete {
        name: String,
        to: GroupId,
    },
    MigrationSetBack {
        name: String,
        reason: String,
    },
    MigrationFailed {
        name: String,
        reason: String,
    },
    MigrationCancelled {
        name: String,
    },
    PinningChanged {
        db: u8,
        pinned: bool,
    },
}

impl Event {
    /// One word for programs to match.
    pub fn reason(&self) -> &'static str {
        match self {
            Self::SlotsDealt { .. } => "SlotsDealt",
            Self::RecordRebuilt { .. } => "RecordRebuilt",
            Self::ServerRestarted(_) => "ServerRestarted",
            Self::ServerRestartedEmpty { .. } => "ServerRestartedEmpty",
            Self::WritesMayBeLost { .. } => "WritesMayBeLost",
            Self::FailedOver { .. } => "FailedOver",
            Self::PromotionForced { .. } => "PromotionForced",
            Self::PromotionRefused { .. } => "PromotionRefused",
            Self::SwitchedOver { .. } => "SwitchedOver",
            Self::SwitchoverAbandoned { .. } => "SwitchoverAbandoned",
            Self::ReplicaInSync(_) => "ReplicaInSync",
            Self::ReplicaOutOfSync { .. } => "ReplicaOutOfSync",
            Self::GroupAdded(_) => "GroupAdded",
            Self::GroupRemoved(_) => "GroupRemoved",
            Self::Autoscaled { .. } => "Autoscaled",
            Self::MigrationPlanned { .. } => "MigrationPlanned",
            Self::MigrationComplete { .. } => "MigrationComplete",
            Self::MigrationSetBack { .. } => "MigrationSetBack",
            Self::MigrationFailed { .. } => "MigrationFailed",
            Self::MigrationCancelled { .. } => "MigrationCancelled",
            Self::PinningChanged { .. } => "PinningChanged",
        }
    }

    pub fn is_warning(&self) -> bool {
        matches!(
            self,
            Self::RecordRebuilt { .. }
                | Self::ServerRestartedEmpty { .. }
                | Self::WritesMayBeLost { .. }
                | Self::FailedOver { .. }
                | Self::PromotionForced { .. }
                | Self::PromotionRefused { .. }
                | Self::SwitchoverAbandoned { .. }
                | Self::ReplicaOutOfSync { .. }
                | Self::MigrationSetBack { .. }
                | Self::MigrationFailed { .. }
        )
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
            Self::WritesMayBeLost { group, to } => write!(
                f,
                "no server of group {group} is sure to have kept all its data; {to} has the most and is now \
                 the primary. Writes that it had not received or stored are lost"
            ),
            Self::FailedOver { group, to, cause, lossless } => {
                let loss = if *lossless { "" } else { "; writes that it had not yet received are lost" };
                write!(f, "group {group} failed over to {to} because {cause}{loss}")
            }
            Self::PromotionForced { group, to } => write!(
                f,
                "{to} was forced to be the primary of group {group}. Writes that it lacks are lost, and so are \
                 any that an old primary takes while it is cut off"
            ),
            Self::PromotionRefused { group, reason } => {
                write!(f, "cannot promote in group {group}: {reason}")
            }
            Self::SwitchedOver { group, to } => write!(f, "group {group} switched over to {to}"),
            Self::SwitchoverAbandoned { group, to } => {
                write!(f, "group {group} keeps its primary for now, because {to} did not catch up in time")
            }
            Self::ReplicaInSync(member) => write!(f, "{member} is in sync"),
            Self::ReplicaOutOfSync { member, cause } => write!(f, "{member} is out of sync because {cause}"),
            Self::GroupAdded(group) => write!(f, "added group {group}"),
            Self::GroupRemoved(group) => write!(f, "removed group {group}, which had no slots left"),
            Self::Autoscaled { groups, used_percent } => {
                write!(f, "scaling to {groups} group(s) because {used_percent}% of the memory is in use")
            }
            Self::MigrationPlanned { name, slots, to } => {
                write!(f, "migration {name} will move {slots} slot(s) to group {to}")
            }
            Self::MigrationComplete { name, to } => write!(f, "migration {name} to group {to} is complete"),
            Self::MigrationSetBack { name, reason } => write!(f, "migration {name} will try again: {reason}"),
            Self::MigrationFailed { name, reason } => write!(f, "migration {name} failed: {reason}"),
            Self::MigrationCancelled { name } => write!(f, "migration {name} was cancelled"),
            Self::PinningChanged { db, pinned } => {
                write!(f, "database {db} is now {}", if *pinned { "pinned" } else { "sharded" })
            }
        }
    }
}
