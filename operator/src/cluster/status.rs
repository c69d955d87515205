//! Writes a CodisCluster's status, all but the id, the record and the restore.

use std::{collections::BTreeMap, sync::Arc};

use codis_control::Status;
use k8s_openapi::api::apps::v1::Deployment;
use kube::{Resource, ResourceExt};

use super::volumes::Volumes;
use crate::{
    Error,
    backup::restore,
    cache::label,
    conditions::{READY, Verdict, readiness},
    context::Context,
    error::Result,
    names,
    resources::{CodisCluster, CodisClusterStatus, ProxyState, ServerGroup},
};

/// As they are after being applied, with the groups that have yet to go.
pub(super) struct Workloads {
    pub(super) groups: Vec<Arc<ServerGroup>>,
    /// `None` while there is something that proxies could not do without.
    pub(super) proxies: Option<Arc<Deployment>>,
}

/// How far the spec is met in what changes with no restart.
pub(super) struct Upkeep {
    /// The condition Configured.
    pub(super) configured: Verdict,
    pub(super) secret_versions: BTreeMap<String, String>,
    pub(super) volumes: Option<Volumes>,
}

pub(super) async fn report(
    cluster: &CodisCluster,
    context: &Context,
    seen: &Status,
    workloads: Option<&Workloads>,
    Upkeep { configured, secret_versions, volumes }: Upkeep,
) -> Result<()> {
    let mut pods = context.caches.pods.of(cluster);
    pods.retain(|pod| label(&**pod, names::COMPONENT) != Some(names::BACKUP));
    let proxies = seen.proxies.iter().map(|proxy| ProxyState {
        pod: proxy.name.to_string(),
        addr: proxy.addr.to_string(),
        ready: proxy.ready,
    });
    let status = CodisClusterStatus {
        groups: Some(seen.groups.len() as i32),
        wanted_groups: Some(seen.wanted_groups as i32),
        planned_rebalance: seen.rebalance.clone(),
        ready_proxies: Some(seen.proxies.iter().filter(|proxy| proxy.ready).count() as i32),
        proxies: proxies.collect(),
        secret_versions: if configured.holds { secret_versions } else { reported(cluster).secret_versions },
        volume_size: volumes.as_ref().and_then(|volumes| volumes.largest.clone()),
        ..CodisClusterStatus::default()
    };
    let paused = || Verdict::new(false, "Paused", format!("spec.paused is set; {}", seen.message));
    let judged = |workloads| restore::obstacle(cluster).unwrap_or_else(|| judge(seen, workloads));
    let mut ready = workloads.map_or_else(paused, judged).explained_by(&pods);
    let lacks_files = workloads.is_some_and(|it| it.proxies.is_none()) && !configured.holds;
    let others: Vec<_> = [("Configured", configured)]
        .into_iter()
        .chain(volumes.map(|it| ("VolumesSized", it.verdict)))
        .collect();
    if let Some((_, unmet)) = others.iter().find(|(_, it)| !it.holds).filter(|_| ready.holds || lacks_files) {
        ready = unmet.clone();
    }
    write(cluster, context, status, [(READY, ready)].into_iter().chain(others)).await
}

pub(super) async fn report_error(cluster: &CodisCluster, context: &Context, error: &Error) -> Result<()> {
    write(cluster, context, reported(cluster), [(READY, error.into())].into_iter()).await
}

fn judge(seen: &Status, workloads: &Workloads) -> Verdict {
    let rolling_out =
        |what: String| Verdict::new(false, "RollingOut", format!("waiting for the pods of {what}"));
    let verdict = |group: &ServerGroup| readiness(group, &group.status.as_ref()?.conditions);
    let is_ready = |group: &ServerGroup| verdict(group).is_some_and(|it| it.holds);
    // Such as a pod template that the API server refuses.
    if let Some(refusal) =
        workloads.groups.iter().filter_map(|it| verdict(it)).find(|it| it.reason == Error::API_REASON)
    {
        return refusal;
    }
    let is_sized = |group: &ServerGroup| {
        group.spec.id as u32 <= seen.wanted_groups && group.spec.servers as u32 == seen.wanted_replicas + 1
    };
    let unready = workloads.groups.iter().find(|group| !is_ready(group) || !is_sized(group));
    match unready {
        Some(group) if seen.ready => rolling_out(group.name_any()),
        None if seen.ready
            && (workloads.groups.len() < seen.groups.len()
                || !workloads.proxies.as_deref().is_some_and(is_rolled_out)) =>
        {
            rolling_out(workloads.proxies.as_ref().map_or("the proxies".into(), |it| it.name_any()))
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
    CodisClusterStatus {
        cluster_id: None,
        record: None,
        restore: None,
        ..cluster.status.clone().unwrap_or_default()
    }
}

async fn write(
    cluster: &CodisCluster,
    context: &Context,
    mut status: CodisClusterStatus,
    verdicts: impl Iterator<Item = (&'static str, Verdict)>,
) -> Result<()> {
    let earlier = reported(cluster);
    status.conditions = verdicts.map(|(kind, it)| it.condition(kind, cluster, &earlier.conditions)).collect();
    status.observed_generation = cluster.meta().generation;
    if status == earlier { Ok(()) } else { context.caches.clusters.apply_status(cluster, &status).await }
}
