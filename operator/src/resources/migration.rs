//! SlotMigration.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Condition;
use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The move that is wanted.
#[derive(CustomResource, Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[kube(
    group = "codis.io",
    version = "v1alpha1",
    kind = "SlotMigration",
    namespaced,
    status = "SlotMigrationStatus",
    category = "codis",
    doc = "A move of slots to another group. While it exists, rebalancing leaves them there. Deleting it cancels it.",
    printcolumn(name = "Cluster", type_ = "string", json_path = ".spec.cluster"),
    printcolumn(name = "To", type_ = "integer", json_path = ".spec.toGroup"),
    printcolumn(name = "Phase", type_ = "string", json_path = ".status.phase"),
    printcolumn(name = "Slots", type_ = "string", json_path = ".status.progress"),
    printcolumn(name = "Keys", type_ = "integer", json_path = ".status.keysDone"),
    printcolumn(name = "Bytes", type_ = "integer", json_path = ".status.bytesDone"),
    printcolumn(name = "Seconds-Left", type_ = "integer", json_path = ".status.secondsLeft"),
    printcolumn(name = "Age", type_ = "date", json_path = ".metadata.creationTimestamp"),
    printcolumn(name = "Range", type_ = "string", json_path = ".spec.slots", priority = 1),
    printcolumn(name = "Message", type_ = "string", json_path = ".status.message", priority = 1)
)]
#[serde(rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = [
    {
        "rule": "self.cluster == oldSelf.cluster && self.slots == oldSelf.slots && self.toGroup == oldSelf.toGroup \
                 && has(self.plannedFor) == has(oldSelf.plannedFor)",
        "message": "cluster, slots, toGroup and plannedFor cannot change; make another SlotMigration",
    },
    {"rule": "self.cancel || !oldSelf.cancel", "message": "cancel cannot be undone; make another SlotMigration"},
    {
        "rule": "!has(self.plannedFor) || !(self.paused || self.cancel || has(self.bytesPerSecond))",
        "message": "the operator's own migrations are steered by spec.rebalancing of the CodisCluster",
    },
]))]
pub struct SlotMigrationSpec {
    /// The name of a CodisCluster in the same namespace.
    #[schemars(length(min = 1, max = 40))]
    pub cluster: String,
    /// The slots to move, as in "0-127,300".
    #[schemars(length(max = 16384), regex(pattern = super::SLOTS_PATTERN))]
    // Checking every range would cost more than the API server allows. The operator checks the rest.
    #[schemars(extend("x-kubernetes-validations" = [{
        "rule": "self.split(',', 32).all(part, part.contains(',') || (part.contains('-') \
                 ? int(part.split('-')[0]) <= int(part.split('-')[1]) && int(part.split('-')[1]) < 4096 \
                 : int(part) < 4096))",
        "message": "must be slots from 0 to 4095 or ascending ranges of them, as in \"0-127,300\"",
    }]))]
    pub slots: String,
    /// The number of the group that is to own them.
    #[schemars(range(min = 1, max = 9999))]
    pub to_group: i32,
    /// The most to copy in a second. By default there is no limit.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1))]
    pub bytes_per_second: Option<i64>,
    /// Holds the move. The slots that have moved stay moved.
    #[serde(default)]
    pub paused: bool,
    /// Stops the move for good, as deleting it does, but keeps its status.
    #[serde(default)]
    pub cancel: bool,
    /// Set only by the operator, on the migrations that show its own plans.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub planned_for: Option<Plan>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Plan {
    Scaling,
    Rebalance,
    AutomaticRebalance,
}

/// How far the move has come.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub struct SlotMigrationStatus {
    /// Complete is true when the slots have moved, and Failed when they never will.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["type"]))]
    pub conditions: Vec<Condition>,
    /// The generation of the spec that this status answers.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub observed_generation: Option<i64>,
    /// The `status.clusterId` of the cluster that took it up.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cluster_id: Option<String>,
    /// PreMigrate, Migrating or Switching, and in the end Online, Failed or Cancelled.
    pub phase: String,
    /// Whether it is being held.
    pub paused: bool,
    /// What it is waiting for, or why it failed.
    pub message: String,
    /// `slotsDone` out of `slotsTotal`.
    pub progress: String,
    /// How many slots have moved.
    pub slots_done: i64,
    /// How many have to, which leaves out those that the group had already.
    pub slots_total: i64,
    /// How many keys have been copied.
    pub keys_done: i64,
    /// An estimate until it ends.
    pub keys_total: i64,
    /// How many bytes have been sent.
    pub bytes_done: i64,
    /// An estimate, while it runs.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub seconds_left: Option<i64>,
}
