//! Reconciles a CodisCluster.

mod groups;
mod identity;
mod secrets;
mod spec;
mod status;
mod teardown;

use std::sync::Arc;

use codis_link::Credentials;
use kube::{
    Resource, ResourceExt,
    api::{Patch, PatchParams},
    runtime::controller::Action,
};
use serde_json::json;

use self::{secrets::Secrets, status::Workloads};
use crate::{
    context::{Context, RESYNC},
    control::{Answer, ControlLoops},
    error::{Attempt, Result},
    migration,
    names::FINALIZER,
    objects::cluster::Blueprint,
    resources::CodisCluster,
};

pub(crate) async fn reconcile(cluster: Arc<CodisCluster>, context: Arc<Context>) -> Result<Action> {
    let mut finalizers = cluster.finalizers().to_vec();
    match (cluster.meta().deletion_timestamp.is_some(), finalizers.iter().position(|name| name == FINALIZER))
    {
        (false, Some(_)) => return maintain(&cluster, &context).await,
        (false, None) => finalizers.push(FINALIZER.into()),
        (true, Some(position)) => match teardown::step(&cluster, &context).await? {
            Some(wait) => return Ok(Action::requeue(wait)),
            None => drop(finalizers.remove(position)),
        },
        (true, None) => return Ok(Action::await_change()),
    }
    let patch =
        json!({"metadata": {"resourceVersion": cluster.resource_version(), "finalizers": finalizers}});
    let api = context.caches.clusters.api(&cluster.namespace().unwrap_or_default());
    match api.patch(&cluster.name_any(), &PatchParams::default(), &Patch::Merge(patch)).await {
        Err(kube::Error::Api(status)) if status.is_not_found() => {}
        patched => drop(patched.to("update the finalizers")?),
    }
    Ok(Action::await_change())
}

async fn maintain(cluster: &CodisCluster, context: &Arc<Context>) -> Result<Action> {
    match build(cluster, context).await {
        Ok((Some(answer), workloads)) => {
            status::report(cluster, context, &answer.1, workloads.as_ref()).await?
        }
        Ok((None, _)) => {}
        Err(error) if error.is_conflict() => return Err(error),
        Err(error) => return status::report_error(cluster, context, &error).await.and(Err(error)),
    }
    Ok(Action::requeue(RESYNC))
}

/// Starts the control loop first, so that it runs even if some object cannot be applied. A paused cluster has
/// no workloads to judge.
async fn build(
    cluster: &CodisCluster,
    context: &Arc<Context>,
) -> Result<(Option<Arc<Answer>>, Option<Workloads>)> {
    let id = identity::settle(cluster, context).await?;
    let spec = spec::of(cluster, &id, &context.caches)?;
    let internal = secrets::internal(cluster, context).await?;
    ControlLoops::ensure(
        context,
        cluster,
        &spec,
        Credentials { cluster: id.clone(), secret: internal.clone(), tls: None },
    );
    let secrets = Secrets { internal, password: secrets::password(cluster, context).await? };

    let image = cluster.spec.image.as_ref().unwrap_or(&context.default_image);
    let (blueprint, caches) = (Blueprint { cluster, id: &id, image, bind: context.bind }, &context.caches);
    // The control loop asks for another reconcile when it has caught up with the spec.
    let outcome = context.loops.outcome(&cluster.uid().unwrap_or_default());
    let roster = outcome.roster.as_deref().filter(|(answered, _)| *answered == spec).map(|(_, it)| it);
    let mut workloads = None;
    if !cluster.spec.paused {
        caches.services.apply(blueprint.servers_service()).await?;
        caches.services.apply(blueprint.proxy_service()).await?;
        let groups = groups::apply(&blueprint, &caches.groups, roster, &secrets.server_digest()).await?;
        let proxies = caches.deployments.apply(blueprint.proxy_deployment(&secrets.proxy_digest())).await?;
        caches.budgets.apply(blueprint.proxy_budget()).await?;
        workloads = Some(Workloads { groups, proxies });
    }
    let answer = outcome.status.filter(|answer| answer.0 == spec);
    if let Some(answer) = &answer {
        migration::report_all(&blueprint, &caches.migrations, answer).await?;
    }
    Ok((answer, workloads))
}
