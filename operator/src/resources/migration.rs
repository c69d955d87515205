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
    doc = "A request to move slots to another group. Moves are not supported yet: each is marked as failed.",
    printcolumn(name = "Cluster", type_ = "string", json_path = ".spec.cluster"),
    printcolumn(name = "Slots", type_ = "string", json_path = ".spec.slots"),
    printcolumn(name = "To", type_ = "integer", json_path = ".spec.toGroup"),
    printcolumn(name = "Phase", type_ = "string", json_path = ".status.phase"),
    printcolumn(name = "Age", type_ = "date", json_path = ".metadata.creationTimestamp")
)]
#[serde(rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = [{
    "rule": "self.cluster == oldSelf.cluster && self.slots == oldSelf.slots && self.toGroup == oldSelf.toGroup",
    "message": "cluster, slots and toGroup cannot change; make another SlotMigration",
}]))]
pub struct SlotMigrationSpec {
    /// The name of a CodisCluster in the same namespace.
    #[schemars(length(min = 1, max = 40))]
    pub cluster: String,
    /// The slots to move, as in "0-127,300".
    #[schemars(length(max = 2048), extend("x-kubernetes-validations" = [{
        "rule": "self.matches('^[0-9]{1,4}(-[0-9]{1,4})?(,[0-9]{1,4}(-[0-9]{1,4})?){0,199}$') && \
                 self.split(',', 200).all(part, part.contains('-') \
                 ? int(part.split('-')[0]) <= int(part.split('-')[1]) && int(part.split('-')[1]) < 4096 \
                 : int(part) < 4096)",
        "message": "must be up to 200 slots from 0 to 4095 or ascending ranges of them, as in \"0-127,300\"",
    }]))]
    pub slots: String,
    /// The number of the group that is to own them.
    #[schemars(range(min = 1, max = 9999))]
    pub to_group: i32,
}

/// How far the move has come.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct SlotMigrationStatus {
    /// Complete is true when the slots have moved, and Failed when they never will.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["type"]))]
    pub conditions: Vec<Condition>,
    /// The generation of the spec that this status answers.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub observed_generation: Option<i64>,
    /// The conditions in one word.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub phase: Option<String>,
}
