//! Slots on their way from one group to another.

use serde::{Deserialize, Serialize};

use crate::{Epoch, GroupId, SlotSet};

/// One batch. The source owns its slots for as long as it is listed.
///
/// It ends by leaving the topology: with its slots given to the target, or not. Either way, a primary drops
/// the slots that it neither owns nor imports. A new term in either group must end it too.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Move {
    /// The epoch at which it began. With `from`, it is never reused.
    pub since: Epoch,
    pub from: GroupId,
    pub to: GroupId,
    pub slots: SlotSet,
    /// The source refuses requests for the slots, and tells the target where their effects end. A seal is
    /// never lifted while the move is listed.
    #[serde(default)]
    pub sealed: bool,
    /// Limits the copying of the snapshot. It may change during the move.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub bytes_per_second: Option<u64>,
}

impl Move {
    pub fn id(&self) -> MoveId {
        MoveId { since: self.since, from: self.from }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct MoveId {
    pub since: Epoch,
    pub from: GroupId,
}
