//! Reconciles a ServerGroup: its StatefulSet and budget, the role labels and the rollout of its pods, and its
//! status.

use std::{sync::Arc, time::Duration};

use codis_control::{GroupStatus, Role};
use k8s_openapi::{
    api::{apps::v1::StatefulSet, core::v1::Pod},
    apimachinery::pkg::apis::meta::v1::Time,
    jiff::Timestamp,
};
use kube::{Resource, ResourceExt, runtime::controller::Action};
use serde_json::json;

use crate::{
    cache::{controller, is_deleted, label},
    conditions::{READY, Verdict},
    context::{Context, RESYNC},
    error::{Attempt, Result},
    names, objects,
    resources::{ServerGroup, ServerGroupStatus},
    rollout::Rollout,
};

/// The least time between two writes of a status in which only the figures have changed.
const FIGURES_INTERVAL: Duration = Duration::from_secs(30);

pub(crate) async fn reconcile(group: Arc<ServerGroup>, context: Arc<Context>) -> Result<Action> {
    if is_deleted(&*group) {
        return Ok(Action::await_change());
    }
    match maintain(&group, &context).await {
        Err(error) if !error.is_conflict() => {
            let status = group.status.clone().unwrap_or_default();
            write(&group, &context, status, (&error).into()).await.and(Err(error))
        }
        outcome => outcome.map(|()| Action::requeue(RESYNC)),
    }
}

async fn maintain(group: &ServerGroup, context: &Context) -> Result<()> {
    let Some(owner) = controller(group) else {
        let ready = Verdict::new(false, "NotOwned", "no CodisCluster owns this group, so it is left alone");
        return write(group, context, ServerGroupStatus::default(), ready).await;
    };
    let (caches, namespace) = (&context.caches, group.namespace().unwrap_or_default());
    let is_paused = caches.clusters.get(&namespace, &group.spec.cluster).is_some_and(|it| it.spec.paused);
    let existing = caches.stateful_sets.get(&namespace, &group.name_any());
    let set = match is_paused {
        true => existing.unwrap_or_default(),
        false => {
            caches
                .stateful_sets
                .apply(objects::group::stateful_set(group, existing.as_deref(), context.bind))
                .await?
        }
    };
    // The control loop asks for another reconcile when it has something to say.
    let outcome = context.loops.outcome(owner);
    let mut groups = outcome.status.iter().flat_map(|answer| &answer.1.groups);
    let Some(seen) = groups.find(|seen| i64::from(seen.id.0) == i64::from(group.spec.id)) else {
        return Ok(());
    };

    let mut pods = caches.pods.of_cluster(&namespace, &group.spec.cluster);
    pods.retain(|pod| label(&**pod, names::GROUP) == Some(&seen.id.to_string()));
    // The old primary loses its label before the new one gets it.
    pods.sort_by_key(|pod| label(&**pod, names::ROLE) != Some(Role::Primary.as_str()));
    for pod in &pods {
        label_role(pod, seen, context).await?;
    }
    let in_sync = seen.members.iter().filter(|member| member.in_sync).count();
    if !is_paused {
        caches.budgets.apply(objects::group::disruption_budget(group, in_sync)).await?;
        for pod in Rollout::of(&set, &pods).map(|it| it.due(seen, caches)).unwrap_or_default() {
            tracing::info!("replacing pod {}", pod.name_any());
            caches.pods.delete(pod).await?;
        }
    }
    let ready = if !seen.ready {
        Verdict::new(false, "NotServing", "no primary serves the group's slots")
    } else if !is_rolled_out(&set) {
        Verdict::new(false, "RollingOut", "waiting for the pods to match the spec and be ready")
    } else if in_sync < group.spec.servers as usize {
        Verdict::new(
            false,
            "ReplicasPending",
            format!("{in_sync} of {} servers are in sync", group.spec.servers),
        )
    } else {
        Verdict::new(true, "Serving", "the group's slots are served")
    };
    write(group, context, seen.into(), ready.explained_by(&pods)).await
}

async fn label_role(pod: &Pod, seen: &GroupStatus, context: &Context) -> Result<()> {
    let name = pod.name_any();
    let member = seen.members.iter().find(|member| member.name.0 == name && member.role != Role::None);
    let role = member.map(|member| member.role.as_str());
    if label(pod, names::ROLE) == role {
        return Ok(());
    }
    let fields = json!({"metadata": {"labels": {names::ROLE: role}}});
    context.caches.pods.merge(pod, fields).await.map(drop).to(format!("label pod {name}"))
}

fn is_rolled_out(set: &StatefulSet) -> bool {
    let wanted = set.spec.as_ref().and_then(|spec| spec.replicas);
    set.status.as_ref().is_some_and(|status| {
        status.observed_generation == set.meta().generation
            && [Some(status.replicas), status.updated_replicas, status.ready_replicas] == [wanted; 3]
    })
}

async fn write(
    group: &ServerGroup,
    context: &Context,
    mut status: ServerGroupStatus,
    ready: Verdict,
) -> Result<()> {
    let earlier = group.status.clone().unwrap_or_default();
    status.conditions = vec![ready.condition(READY, group, &earlier.conditions)];
    status.observed_generation = group.meta().generation;
    status.updated_at.clone_from(&earlier.updated_at);
    let now = Timestamp::now();
    let is_recent = earlier
        .updated_at
        .as_ref()
        .is_some_and(|at| now.duration_since(at.0).unsigned_abs() < FIGURES_INTERVAL);
    if status == earlier || is_recent && without_figures(&status) == without_figures(&earlier) {
        return Ok(());
    }
    status.updated_at = Some(Time(now));
    context.caches.groups.apply_status(group, &status).await
}

fn without_figures(status: &ServerGroupStatus) -> ServerGroupStatus {
    let mut status = ServerGroupStatus { keys: None, used_memory_bytes: None, ..status.clone() };
    status.members.iter_mut().for_each(|member| member.lag_bytes = None);
    status
}
