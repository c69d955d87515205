//! ServerGroup.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Condition;
use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Persistence, ServerTemplate, Storage};

/// The servers that are wanted. The operator writes it from the CodisCluster and undoes edits.
#[derive(CustomResource, Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[kube(
    group = "codis.io",
    version = "v1alpha1",
    kind = "ServerGroup",
    namespaced,
    status = "ServerGroupStatus",
    category = "codis",
    doc = "The servers that hold one share of a CodisCluster's slots.",
    printcolumn(
        name = "Ready",
        type_ = "string",
        json_path = ".status.conditions[?(@.type==\"Ready\")].status"
    ),
    printcolumn(name = "Slots", type_ = "string", json_path = ".status.slots"),
    printcolumn(name = "Primary", type_ = "string", json_path = ".status.primary"),
    printcolumn(name = "Term", type_ = "integer", json_path = ".status.term"),
    printcolumn(name = "Age", type_ = "date", json_path = ".metadata.creationTimestamp")
)]
#[serde(rename_all = "camelCase")]
pub struct ServerGroupSpec {
    /// The name of the CodisCluster.
    #[schemars(length(min = 1, max = 40))]
    pub cluster: String,
    /// The cluster's `status.clusterId`.
    #[schemars(length(min = 1, max = 63), extend("x-kubernetes-validations" = [
        {"rule": "self == oldSelf", "message": "a group cannot join another cluster"},
    ]))]
    pub cluster_id: String,
    /// The group's number in the cluster, from 1.
    #[schemars(range(min = 1, max = 9999))]
    pub id: i32,
    /// The image of the servers.
    pub image: String,
    /// How the servers keep their data.
    #[schemars(extend("x-kubernetes-validations" = [
        {"rule": "self == oldSelf", "message": "persistence cannot change yet"},
    ]))]
    pub persistence: Persistence,
    /// Each server's volume.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub storage: Option<Storage>,
    /// What the servers have in common.
    #[serde(default)]
    pub server: ServerTemplate,
    /// Changes when the cluster's internal secret does, which restarts the servers.
    pub secrets_digest: String,
}

/// The group's part of the topology, and the state of its servers.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ServerGroupStatus {
    /// Ready is true when the group's slots are served and the spec is met.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["type"]))]
    pub conditions: Vec<Condition>,
    /// The generation of the spec that this status answers.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub observed_generation: Option<i64>,
    /// The slots that the group owns, as in "0-127,300".
    #[serde(skip_serializing_if = "Option::is_none")]
    pub slots: Option<String>,
    /// Rises each time a primary is appointed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub term: Option<i64>,
    /// The primary's pod.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub primary: Option<String>,
    /// The servers that run.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub members: Vec<MemberState>,
}

/// One server.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct MemberState {
    /// Its pod's name.
    pub pod: String,
    /// Where it takes commands from proxies.
    pub addr: String,
    /// `primary`, or `none` until it is given a role.
    pub role: String,
    /// Whether it is up and holds all that the group has.
    pub in_sync: bool,
}
