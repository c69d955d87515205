//! A cluster's id. It belongs to the data, so a CodisCluster that is made again over what an earlier one
//! left takes that one's id, and its servers then accept their volumes.

use std::collections::BTreeSet;

use codis_link::random_token;
use codis_topology::ClusterId;
use k8s_openapi::api::core::v1::PersistentVolumeClaim;
use kube::{Api, ResourceExt, api::ListParams};
use serde_json::json;

use crate::{
    Error,
    cache::{is_deleted, label},
    context::Context,
    error::{Attempt, Result},
    names,
    resources::{CodisCluster, Persistence, RestoreStatus},
};

/// The id in the status, which is put there first if there is none.
pub(super) async fn settle(cluster: &CodisCluster, context: &Context) -> Result<ClusterId> {
    if let Some(id) = cluster.id() {
        return Ok(id);
    }
    let (namespace, name) = (cluster.namespace().unwrap_or_default(), cluster.name_any());
    let groups = context.caches.groups.of(cluster);
    let mut ids: BTreeSet<_> = groups.iter().map(|group| group.spec.cluster_id.clone()).collect();
    if cluster.spec.persistence != Persistence::None {
        let api = Api::<PersistentVolumeClaim>::namespaced(context.client.clone(), &namespace);
        let ours = ListParams::default().labels(&format!("{}={name},{}", names::CLUSTER, names::CLUSTER_ID));
        let volumes = api.list(&ours).await.to("list the volumes")?;
        let kept: Vec<_> = volumes.iter().filter(|it| !is_deleted(*it)).collect();
        check_fit(&kept, cluster)?;
        ids.extend(kept.iter().filter_map(|&volume| label(volume, names::CLUSTER_ID)).map(str::to_owned));
    }
    if ids.len() > 1 {
        let message =
            format!("the volumes and groups named after {name} are from different clusters: {ids:?}");
        return Err(Error::blocked("VolumesDiffer", message));
    }
    let restore = RestoreStatus { began_empty: ids.is_empty(), ..RestoreStatus::default() };
    let id = ids.pop_first().unwrap_or_else(random_token);
    let status = json!({"clusterId": id, "restore": cluster.spec.restore.as_ref().map(|_| restore)});
    // Conditional, so that a stale copy of the cluster cannot give it a second id.
    context.caches.clusters.merge_status(cluster, status).await.to("record the cluster's id")?;
    Ok(ClusterId(id))
}

/// Refuses a spec under which the volumes' data would go unread. One server that starts on a kept volume is
/// enough: its topology names the others that are needed, and leaves out those that had been removed.
fn check_fit(volumes: &[&PersistentVolumeClaim], cluster: &CodisCluster) -> Result<()> {
    let refuse = |volume: &PersistentVolumeClaim, misfit: String| {
        let (name, remedy) =
            (volume.name_any(), "create the cluster as it was, or delete the volume and its data");
        Err(Error::blocked("VolumesDiffer", format!("the kept volume {name} {misfit}; {remedy}")))
    };
    let spec = &cluster.spec;
    let wanted = codis_control::Persistence::from(spec.persistence).to_string();
    for &volume in volumes {
        if let Some(held) = label(volume, names::PERSISTENCE).filter(|&held| held != wanted) {
            return refuse(volume, format!("holds a {held}, but spec.persistence asks for a {wanted}"));
        }
    }
    let groups = spec.autoscaling.as_ref().map_or(spec.groups, |it| spec.groups.min(it.max_groups));
    let is_mounted = |volume: &PersistentVolumeClaim| {
        label(volume, names::GROUP).and_then(|it| it.parse::<i32>().ok()).is_some_and(|it| it <= groups)
            && names::ordinal(&volume.name_any()).is_some_and(|it| it <= spec.replicas_per_group)
    };
    match volumes.first() {
        Some(volume) if !volumes.iter().any(|volume| is_mounted(volume)) => {
            refuse(volume, "is of a server that this spec does not have".into())
        }
        _ => Ok(()),
    }
}
