//! Reconciles a CodisCluster.

mod identity;
mod secrets;
mod status;
mod teardown;

use std::sync::Arc;

use codis_control::Spec;
use codis_link::Credentials;
use codis_topology::{ClusterId, DATABASES, SlotCount};
use kube::{
    Resource, ResourceExt,
    api::{Patch, PatchParams},
    runtime::controller::Action,
};
use serde_json::json;

use self::{secrets::Secrets, status::Workloads};
use crate::{
    Error,
    context::{Context, RESYNC},
    control::ControlLoops,
    error::{Attempt, Result},
    names::FINALIZER,
    objects::cluster::Blueprint,
    resources::{CodisCluster, CodisClusterSpec, Persistence},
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
        Ok((spec, workloads)) => status::report(cluster, context, &spec, &workloads).await?,
        Err(error) if error.is_conflict() => return Err(error),
        Err(error) => return status::report_error(cluster, context, &error).await.and(Err(error)),
    }
    Ok(Action::requeue(RESYNC))
}

/// Starts the control loop first, so that it runs even if some object cannot be applied.
async fn build(cluster: &CodisCluster, context: &Arc<Context>) -> Result<(Spec, Workloads)> {
    let id = identity::settle(cluster, context).await?;
    let spec = control_spec(&cluster.spec, &id)?;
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
    caches.services.apply(blueprint.servers_service()).await?;
    caches.services.apply(blueprint.proxy_service()).await?;
    let mut groups = Vec::new();
    for group in context.loops.outcome(&cluster.uid().unwrap_or_default()).groups {
        groups.push(caches.groups.apply(blueprint.server_group(group, &secrets.server_digest())).await?);
    }
    let proxies = caches.deployments.apply(blueprint.proxy_deployment(&secrets.proxy_digest())).await?;
    Ok((spec, Workloads { groups, proxies }))
}

/// Checks again what the CRD checks, since the one installed may be of another version.
fn control_spec(spec: &CodisClusterSpec, id: &ClusterId) -> Result<Spec> {
    let invalid =
        |field: &str| Error::blocked("InvalidSpec", format!("spec.{field} has an unsupported value"));
    let count =
        |value: i32, field| u32::try_from(value).ok().filter(|&n| n > 0).ok_or_else(|| invalid(field));
    let database = |&db: &i32| u8::try_from(db).ok().filter(|&db| db < DATABASES);
    if spec.replicas_per_group != 0 {
        return Err(invalid("replicasPerGroup"));
    }
    spec.server.settings(spec.persistence)?;
    let pinned_databases: Option<_> = spec.pinned_databases.iter().map(database).collect();
    Ok(Spec {
        cluster: id.clone(),
        groups: count(spec.groups, "groups")?,
        proxies: count(spec.proxy.replicas, "proxy.replicas")?,
        slot_count: SlotCount::try_from(i64::from(spec.slots)).map_err(|_| invalid("slots"))?,
        pinned_databases: pinned_databases.ok_or_else(|| invalid("pinnedDatabases"))?,
        persistent: spec.persistence != Persistence::None,
        ..Spec::default()
    })
}
