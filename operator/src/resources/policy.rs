//! The parts of a CodisCluster's spec that steer failover and the spread of slots.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Durability {
    #[default]
    Replicated,
    Async,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub struct Failover {
    /// Whether a replica replaces a failed primary unasked. If not, it takes a ServerGroup's `promotion`.
    pub automatic: bool,
    /// How long a server may be silent before it counts as failed.
    #[schemars(range(min = 100, max = 600_000))]
    pub timeout_milliseconds: i32,
}

impl Default for Failover {
    fn default() -> Self {
        let codis_control::Failover { automatic, timeout } = Default::default();
        Self { automatic, timeout_milliseconds: timeout.as_millis() as i32 }
    }
}

/// The slots that one group starts with.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Share {
    /// The group's number.
    #[schemars(range(min = 1, max = 256))]
    pub group: i32,
    /// As in "0-127,300".
    #[schemars(length(max = 16384), regex(pattern = super::SLOTS_PATTERN))]
    pub slots: String,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Measure {
    #[default]
    Slots,
    Memory,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = [
    {"rule": "self.automatic || !has(self.window)", "message": "window applies only when automatic is true"},
]))]
pub struct Rebalancing {
    /// What is evened out: Slots or Memory.
    pub by: Measure,
    /// A group's share is in proportion to its weight, which is 1 if it is not listed. New weights count
    /// from the next scaling or rebalancing.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 256))]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["group"]))]
    pub weights: Vec<Weight>,
    /// Rebalance unasked when a group is more than a tenth off its share.
    pub automatic: bool,
    /// The time of day in UTC to which automatic rebalancing keeps, as in "22:00-06:00".
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(regex(pattern = "^([01][0-9]|2[0-3]):[0-5][0-9]-([01][0-9]|2[0-3]):[0-5][0-9]$"))]
    pub window: Option<String>,
    /// The most that scaling and rebalancing copy to one group in a second. By default there is no limit.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1))]
    pub bytes_per_second: Option<i64>,
    /// Holds the moves of scaling and rebalancing.
    pub paused: bool,
    /// Asks for one rebalancing. Removing it cancels what is left of that.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub request: Option<RebalanceRequest>,
}

/// One group's weight.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Weight {
    /// The group's number.
    #[schemars(range(min = 1, max = 256))]
    pub group: i32,
    /// With 0, the group is given no slots.
    #[schemars(range(min = 0, max = 10_000))]
    pub weight: i32,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct RebalanceRequest {
    /// Any text that differs from the last request's.
    #[schemars(length(min = 1, max = 128))]
    pub id: String,
    /// In place of `rebalancing.by`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub by: Option<Measure>,
    /// In place of `rebalancing.bytesPerSecond`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1))]
    pub bytes_per_second: Option<i64>,
    /// The plan appears as SlotMigrations, but nothing moves.
    #[serde(default)]
    pub paused: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = [
    {"rule": "self.minGroups <= self.maxGroups", "message": "minGroups must not be above maxGroups"},
    {
        "rule": "self.shrinkBelowPercent < self.growAbovePercent",
        "message": "shrinkBelowPercent must be below growAbovePercent",
    },
]))]
pub struct Autoscaling {
    /// The fewest groups.
    #[schemars(range(min = 1, max = 256))]
    pub min_groups: i32,
    /// The most groups.
    #[schemars(range(min = 1, max = 256))]
    pub max_groups: i32,
    /// Groups are added when the primaries use more than this much of their `maxmemory`.
    #[serde(default = "number::<75>")]
    #[schemars(range(min = 1, max = 99))]
    pub grow_above_percent: i32,
    /// A group is removed when they use less than this much.
    #[serde(default = "number::<30>")]
    #[schemars(range(min = 0, max = 98))]
    pub shrink_below_percent: i32,
    /// The least time between two changes.
    #[serde(default = "number::<600>")]
    #[schemars(range(min = 0, max = 604_800))]
    pub cooldown_seconds: i32,
}

/// A field's default.
pub(super) fn number<const N: i32>() -> i32 {
    N
}
