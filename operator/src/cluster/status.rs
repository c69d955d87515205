//! Writes a CodisCluster's status, all but the id and the record.

use std::sync::Arc;

use codis_control::{Spec, Status};
use k8s_openapi::api::apps::v1::Deployment;
use kube::{Resource, ResourceExt};

use crate::{
    Error,
    conditions::{READY, Verdict, readiness},
    context::Context,
    error::Result,
    resources::{CodisCluster, CodisClusterStatus, ProxyState, ServerGroup},
};

/// As they are after being applied.
pub(super) struct Workloads {
    pub(super) groups: Vec<Arc<ServerGroup>>,
    pub(super) proxies: Arc<Deployment>,
}

pub(super) async fn report(
    cluster: &CodisCluster,
    context: &Context,
    spec: &Spec,
    workloads: &Workloads,
) -> Result<()> {
    let outcome = context.loops.outcome(&cluster.uid().unwrap_or_default());
    // The control loop asks for another reconcile when it has caught up with the spec.
    let Some((_, seen)) = outcome.status.as_deref().filter(|(answered, _)| answered == spec) else {
        return Ok(());
    };
    let pods = context.caches.pods.of_cluster(&cluster.namespace().unwrap_or_default(), &cluster.name_any());
    let proxies = seen.proxies.iter().map(|proxy| ProxyState {
        pod: proxy.name.to_string(),
        addr: proxy.addr.to_string(),
        ready: proxy.ready,
    });
    let status = CodisClusterStatus {
        groups: Some(seen.groups.len() as i32),
        ready_proxies: Some(seen.proxies.iter().filter(|proxy| proxy.ready).count() as i32),
        proxies: proxies.collect(),
        ..CodisClusterStatus::default()
    };
    write(cluster, context, status, judge(seen, workloads).explained_by(&pods)).await
}

pub(super) async fn report_error(cluster: &CodisCluster, context: &Context, error: &Error) -> Result<()> {
    write(cluster, context, reported(cluster), error.into()).await
}

fn judge(seen: &Status, workloads: &Workloads) -> Verdict {
    let rolling_out =
        |what: String| Verdict::new(false, "RollingOut", format!("waiting for the pods of {what}"));
    let is_ready = |group: &ServerGroup| {
        group
            .status
            .as_ref()
            .and_then(|status| readiness(group, &status.conditions))
            .is_some_and(|it| it.holds)
    };
    let unready = workloads.groups.iter().find(|group| !is_ready(group));
    match unready {
        Some(group) if seen.ready => rolling_out(group.name_any()),
        None if seen.ready
            && (workloads.groups.len() < seen.groups.len() || !is_rolled_out(&workloads.proxies)) =>
        {
            rolling_out(workloads.proxies.name_any())
        }
        _ => Verdict::new(seen.ready, &seen.reason, &seen.message),
    }
}

fn is_rolled_out(deployment: &Deployment) -> bool {
    let wanted = deployment.spec.as_ref().and_then(|spec| spec.replicas);
    deployment.status.as_ref().is_some_and(|status| {
        status.observed_generation == deployment.meta().generation
            && [status.replicas, status.updated_replicas, status.available_replicas] == [wanted; 3]
    })
}

/// The part of the present status that this module wrote.
fn reported(cluster: &CodisCluster) -> CodisClusterStatus {
    CodisClusterStatus { cluster_id: None, record: None, ..cluster.status.clone().unwrap_or_default() }
}

async fn write(
    cluster: &CodisCluster,
    context: &Context,
    mut status: CodisClusterStatus,
    ready: Verdict,
) -> Result<()> {
    let earlier = reported(cluster);
    status.conditions = vec![ready.condition(READY, cluster, &earlier.conditions)];
    status.observed_generation = cluster.meta().generation;
    if status == earlier { Ok(()) } else { context.caches.clusters.apply_status(cluster, &status).await }
}
