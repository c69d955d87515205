//! The objects that a ServerGroup owns.

use std::net::IpAddr;

use codis_control::Persistence;
use k8s_openapi::api::apps::v1::StatefulSet;
use kube::ResourceExt;
use serde_json::{Value, json};

use super::{Labels, budget, child, labels, pod::MemberPod, push, selector};
use crate::{
    error::Result,
    names::{self, SERVER, SERVER_PORT},
    resources::{ServerGroup, ServerGroupSpec},
};

const DATA_DIR: &str = "/data";

pub(super) fn group_selector(spec: &ServerGroupSpec) -> Labels {
    let mut labels = selector(&spec.cluster, SERVER);
    labels.insert(names::GROUP, spec.id.to_string());
    labels
}

pub(crate) fn stateful_set(group: &ServerGroup, bind: IpAddr) -> Result<Value> {
    let wanted = &group.spec;
    let mut flags = vec!["--dir".into(), DATA_DIR.into()];
    flags.extend(wanted.server.settings(wanted.persistence)?.flags());
    let mut template = MemberPod {
        component: SERVER,
        selector: group_selector(wanted),
        cluster: &wanted.cluster,
        cluster_id: &wanted.cluster_id,
        image: &wanted.image,
        pull_secrets: &wanted.image_pull_secrets,
        options: &wanted.server.pod,
        bind,
        port: SERVER_PORT,
        flags,
        secrets: Vec::new(),
        secrets_digest: &wanted.secrets_digest,
        // Time to hand over, which takes at most 12 seconds, and then to save a large data set.
        grace_seconds: 120,
    }
    .template();
    push(
        &mut template["spec"]["containers"][0]["volumeMounts"],
        json!({"name": "data", "mountPath": DATA_DIR}),
    );
    let mut spec = json!({
        "replicas": wanted.servers,
        "serviceName": names::servers(&wanted.cluster),
        // In order, a pod that never became ready would block the rollout that mends it.
        "podManagementPolicy": "Parallel",
        // The operator chooses the order.
        "updateStrategy": {"type": "OnDelete"},
        "selector": {"matchLabels": group_selector(wanted)},
        "template": template,
    });
    match &wanted.storage {
        Some(storage) => spec["volumeClaimTemplates"] = json!([volume_claim(wanted, &storage.size)]),
        None => push(&mut spec["template"]["spec"]["volumes"], json!({"name": "data", "emptyDir": {}})),
    }
    Ok(child::<StatefulSet>(group, &group.name_any(), group_selector(wanted), json!({"spec": spec})))
}

/// Kubernetes knows only whether a pod is ready, so the budget is closed while one is not yet in sync.
/// A lone server is never protected: that would block every drain for ever.
pub(crate) fn disruption_budget(group: &ServerGroup, in_sync: usize) -> Value {
    let may_lose_one = group.spec.servers <= 1 || in_sync >= group.spec.servers as usize;
    budget(group, &group.name_any(), group_selector(&group.spec), may_lose_one.into())
}

fn volume_claim(group: &ServerGroupSpec, size: &str) -> Value {
    let mut labels = labels(group_selector(group));
    labels.insert(names::CLUSTER_ID, group.cluster_id.clone());
    labels.insert(names::PERSISTENCE, Persistence::from(group.persistence).to_string());
    json!({
        "metadata": {"name": "data", "labels": labels},
        "spec": {"accessModes": ["ReadWriteOnce"], "resources": {"requests": {"storage": size}}},
    })
}
