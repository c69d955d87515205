//! CodisCluster.

use std::collections::BTreeMap;

use codis_control::{DIRECTIVES, Directive, ServerSettings};
use codis_topology::ClusterId;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Condition;
use kube::CustomResource;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{
    Auth, Autoscaling, BackupOptions, Durability, Failover, LogFormat, NetworkPolicyOptions, PodOptions,
    ProxyTemplate, Rebalancing, Restore, RestoreStatus, SecretName, Share, Storage, TlsOptions,
    policy::number,
};
use crate::Error;

/// The cluster that is wanted.
#[derive(CustomResource, Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[kube(
    group = "codis.io",
    version = "v1alpha1",
    kind = "CodisCluster",
    namespaced,
    status = "CodisClusterStatus",
    category = "codis",
    doc = "A sharded Redis: groups of servers behind the Service NAME-proxy, on port 19000.",
    scale(spec_replicas_path = ".spec.groups", status_replicas_path = ".status.groups"),
    printcolumn(
        name = "Ready",
        type_ = "string",
        json_path = ".status.conditions[?(@.type==\"Ready\")].status"
    ),
    printcolumn(
        name = "Reason",
        type_ = "string",
        json_path = ".status.conditions[?(@.type==\"Ready\")].reason"
    ),
    printcolumn(name = "Groups", type_ = "integer", json_path = ".status.groups"),
    printcolumn(name = "Proxies", type_ = "integer", json_path = ".status.readyProxies"),
    printcolumn(name = "Epoch", type_ = "integer", json_path = ".status.record.topology.epoch"),
    printcolumn(name = "Age", type_ = "date", json_path = ".metadata.creationTimestamp")
)]
#[serde(rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = [
    {
        "rule": "self.persistence != 'None' || !has(self.storage)",
        "fieldPath": ".storage",
        "message": "there are no volumes when persistence is None",
    },
    {
        "rule": "has(self.storage) && has(self.storage.storageClassName) \
                 ? has(oldSelf.storage) && has(oldSelf.storage.storageClassName) \
                 && self.storage.storageClassName == oldSelf.storage.storageClassName \
                 : !has(oldSelf.storage) || !has(oldSelf.storage.storageClassName)",
        "fieldPath": ".storage.storageClassName",
        "message": "the class of the volumes is fixed at creation",
    },
    {
        "rule": "has(self.tls.clusterSecret) == has(oldSelf.tls.clusterSecret)",
        "fieldPath": ".tls.clusterSecret",
        "message": "cannot be added or removed, since members with and without TLS cannot talk to each other; \
                    delete the cluster, retaining its volumes, and create it again",
    },
    {
        "rule": "self.persistence == 'Log' || !has(self.server.config) \
                 || self.server.config.all(name, name != 'appendfsync' && !name.startsWith('auto-aof-'))",
        "fieldPath": ".server.config",
        "message": "appendfsync and auto-aof-* apply only when persistence is Log",
    },
    {
        "rule": "self.persistence == 'Snapshot' || !has(self.server.config) || !('save' in self.server.config)",
        "fieldPath": ".server.config",
        "message": "save applies only when persistence is Snapshot",
    },
]))]
pub struct CodisClusterSpec {
    /// How many groups of servers share the slots. New groups are filled; surplus ones are emptied and then
    /// removed. With `autoscaling`, it is only the number to start from.
    #[schemars(range(min = 1, max = 256))]
    pub groups: i32,
    /// Replicas in each group, besides the primary.
    #[serde(default = "number::<1>")]
    #[schemars(range(min = 0, max = 8))]
    pub replicas_per_group: i32,
    /// With Replicated, a reply waits until the in-sync replicas hold the write. With Async it does not, and
    /// a failover may lose the last writes.
    #[serde(default)]
    pub durability: Durability,
    /// Whether in-sync replicas answer reads, which may then be a little stale. Proxies prefer their own zone.
    #[serde(default)]
    pub replica_reads: bool,
    /// When a primary is replaced.
    #[serde(default)]
    pub failover: Failover,
    /// The slots that each group starts with; by default, even shares. Each slot must be listed once.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 256))]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["group"]))]
    pub layout: Vec<Share>,
    /// How slots are spread when the cluster is scaled or rebalanced.
    #[serde(default)]
    pub rebalancing: Rebalancing,
    /// Chooses the number of groups by memory use. The choice is `status.wantedGroups`; `groups` is not touched.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub autoscaling: Option<Autoscaling>,
    /// How many slots the keys are hashed into: 1024, 2048 or 4096. It is fixed at creation.
    #[serde(default = "number::<1024>")]
    #[schemars(extend("enum" = [1024, 2048, 4096], "x-kubernetes-validations" = [
        {"rule": "self == oldSelf", "message": "the slot count is fixed at creation"},
    ]))]
    pub slots: i32,
    /// Databases that keep all their keys in one slot, so that every multi-key command, script and
    /// transaction works in them. A database joins or leaves this list only while it is empty.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 16), inner(range(min = 0, max = 15)), extend("x-kubernetes-list-type" = "set"))]
    pub pinned_databases: Vec<i32>,
    /// How servers keep their data: Log appends every write to a file, Snapshot saves at intervals and on
    /// a clean stop, and None keeps nothing and needs no volumes. It cannot change yet.
    #[serde(default)]
    #[schemars(extend("x-kubernetes-validations" = [
        {"rule": "self == oldSelf", "message": "persistence cannot change yet"},
    ]))]
    pub persistence: Persistence,
    /// Each server's volume. By default it has 10Gi of the default class, and is never deleted.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub storage: Option<Storage>,
    /// The image of the servers and proxies; by default, the operator's own. A change rolls them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 512), regex(pattern = r"^\S+$"))]
    pub image: Option<String>,
    /// Secrets for pulling it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub image_pull_secrets: Vec<SecretName>,
    /// For work by hand: the operator leaves the cluster's workloads, Services and budgets as they are, and
    /// holds its own moves of slots. Failover goes on.
    #[serde(default)]
    pub paused: bool,
    /// How clients prove who they are.
    #[serde(default)]
    pub auth: Auth,
    /// Certificates, in Secrets such as cert-manager writes. A renewal restarts nothing.
    #[serde(default)]
    pub tls: TlsOptions,
    /// If present, even as {}, NetworkPolicies let only clients reach the proxies, and only the cluster's own
    /// pods reach the servers. The operator and scrapes of metrics are admitted to both.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub network_policy: Option<NetworkPolicyOptions>,
    /// Text, or Json for one object a line. A change rolls the servers and proxies.
    #[serde(default)]
    pub log_format: LogFormat,
    /// The proxies that clients connect to.
    #[serde(default)]
    pub proxy: ProxyTemplate,
    /// What all servers have in common.
    #[serde(default)]
    pub server: ServerTemplate,
    /// Where backups go, and the pods of the Jobs that make and restore them.
    #[serde(default)]
    pub backup: BackupOptions,
    /// The backup that a new cluster is filled from. It has no proxies until that is done.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub restore: Option<Restore>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Persistence {
    #[default]
    Log,
    Snapshot,
    None,
}

impl From<Persistence> for codis_control::Persistence {
    fn from(persistence: Persistence) -> Self {
        match persistence {
            Persistence::Log => Self::Log,
            Persistence::Snapshot => Self::Snapshot,
            Persistence::None => Self::None,
        }
    }
}

impl CodisCluster {
    /// `None` until the operator has settled it.
    pub(crate) fn id(&self) -> Option<ClusterId> {
        self.status.as_ref()?.cluster_id.clone().map(ClusterId)
    }
}

impl CodisClusterSpec {
    /// `None` if there are none.
    pub(crate) fn volumes(&self) -> Option<Storage> {
        (self.persistence != Persistence::None).then(|| self.storage.clone().unwrap_or_default())
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ServerTemplate {
    /// Redis directives for every server, such as maxmemory, maxmemory-policy, appendfsync, notify-keyspace-events
    /// and slowlog-log-slower-than. A change takes effect with no restart.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    #[schemars(schema_with = "config_schema")]
    pub config: BTreeMap<String, String>,
    #[serde(flatten)]
    pub pod: PodOptions,
}

impl ServerTemplate {
    pub(crate) fn settings(&self, persistence: Persistence) -> Result<ServerSettings, Error> {
        ServerSettings::new(persistence.into(), self.config.clone())
            .map_err(|error| Error::blocked("InvalidSpec", format!("spec.server.config: {error}")))
    }
}

/// A map with rules rather than an object with fields, whose unknown names some clients would drop silently.
fn config_schema(_: &mut SchemaGenerator) -> Schema {
    let names: Vec<_> = DIRECTIVES.iter().map(|directive| directive.name).collect();
    let known = json!({
        "rule": format!("self.all(name, name in {names:?})"),
        "message": format!("the settings are {}", Directive::names()),
    });
    let values = DIRECTIVES.iter().map(|Directive { name, expects, pattern, .. }| {
        json!({
            "rule": format!("!('{name}' in self) || self['{name}'].matches('{pattern}')"),
            "message": format!("{name} must be {expects}"),
        })
    });
    json_schema!({
        "type": "object",
        "maxProperties": 32,
        "additionalProperties": {"type": "string", "maxLength": 64},
        "x-kubernetes-validations": std::iter::once(known).chain(values).collect::<Vec<_>>(),
    })
}

/// The cluster as it is.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct CodisClusterStatus {
    /// Ready is true when every slot is served and the spec is met. Two parts of that have conditions of their own:
    /// Configured, for passwords, users, certificates and `server.config`; and VolumesSized.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["type"]))]
    pub conditions: Vec<Condition>,
    /// The generation of the spec that this status answers.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub observed_generation: Option<i64>,
    /// Names the cluster's data. Servers refuse volumes and peers that have another.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cluster_id: Option<String>,
    /// How many groups there are.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub groups: Option<i32>,
    /// How many there should be, by the spec or by autoscaling.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub wanted_groups: Option<i32>,
    /// The id of the last request to rebalance whose plan has been made.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub planned_rebalance: Option<String>,
    /// How many proxies serve under the recorded topology.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ready_proxies: Option<i32>,
    /// The `resourceVersion` of each Secret that the cluster uses, as of when Configured was last true. Once it
    /// is the Secret's own, every ready pod has the Secret's contents in force.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub secret_versions: BTreeMap<String, String>,
    /// The most that a volume claim asks for. `spec.storage.size` can be lowered to this, but no further.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 32))]
    pub volume_size: Option<String>,
    /// The proxies that run.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub proxies: Vec<ProxyState>,
    /// How far `spec.restore` has come.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub restore: Option<RestoreStatus>,
    /// The committed topology, and the run of each server that has a role in it. Do not edit it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "opaque_schema")]
    pub record: Option<Value>,
}

/// The record has its own version and checks, and must not lose fields to an older CRD. Were it not
/// atomic, `managedFields` would name each of its servers again.
fn opaque_schema(_: &mut SchemaGenerator) -> Schema {
    json_schema!({"type": "object", "x-kubernetes-preserve-unknown-fields": true, "x-kubernetes-map-type": "atomic"})
}

/// One proxy.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ProxyState {
    /// Its pod's name.
    pub pod: String,
    /// Where it takes clients.
    pub addr: String,
    /// Whether it serves under the recorded topology.
    pub ready: bool,
}
