//! Reconciles a CodisCluster.

mod delivery;
mod groups;
mod identity;
mod proxies;
mod secrets;
pub(crate) mod spec;
mod status;
mod teardown;
mod volumes;

use std::sync::Arc;

use codis_control::Roster;
use kube::{ResourceExt, runtime::controller::Action};

pub(crate) use self::secrets::credentials;
use self::{
    delivery::{Delivery, REMINDER, Wanted},
    secrets::Secrets,
    status::{Upkeep, Workloads},
};
use crate::{
    backup::restore,
    cache::{finalizer_patch, has_finalizer, is_deleted, is_owned_by},
    context::{Context, RESYNC},
    control::ControlLoops,
    error::{Attempt, Result},
    migration,
    names::FINALIZER,
    objects::cluster::Blueprint,
    resources::CodisCluster,
};

pub(crate) async fn reconcile(cluster: Arc<CodisCluster>, context: Arc<Context>) -> Result<Action> {
    let is_wanted = !is_deleted(&*cluster);
    match (is_wanted, has_finalizer(&*cluster, FINALIZER)) {
        (true, true) => return maintain(&cluster, &context).await,
        (true, false) => {}
        (false, true) => {
            if let Some(wait) = teardown::step(&cluster, &context).await? {
                return Ok(Action::requeue(wait));
            }
        }
        (false, false) => return Ok(Action::await_change()),
    }
    let patch = finalizer_patch(&*cluster, FINALIZER, is_wanted);
    context.caches.clusters.merge(&cluster, patch).await.to("update the finalizers")?;
    Ok(Action::await_change())
}

async fn maintain(cluster: &CodisCluster, context: &Arc<Context>) -> Result<Action> {
    match build(cluster, context).await {
        Err(error) if !error.is_conflict() => {
            status::report_error(cluster, context, &error).await.and(Err(error))
        }
        outcome => outcome,
    }
}

/// Starts the control loop first, so that it runs even if some object cannot be applied.
async fn build(cluster: &CodisCluster, context: &Arc<Context>) -> Result<Action> {
    let (caches, id) = (&context.caches, identity::settle(cluster, context).await?);
    let spec = spec::of(cluster, &id, &caches.groups, &caches.migrations)?;
    let (mut secrets, delivery) =
        (Secrets::new(&context.client, cluster), Delivery::observe(cluster, context));
    let members = secrets.for_members(&id, |files| delivery.has_reached_all(files)).await?;
    members.renew(&ControlLoops::ensure(context, cluster, &spec, members.credentials.clone()));
    let proxy_files = secrets.for_proxies().await?;
    let (config, has_proxies) = (
        cluster.spec.server.settings(cluster.spec.persistence)?.file(),
        !proxy_files.is_incomplete && !restore::is_unfinished(cluster),
    );
    let wanted = Wanted::new(&members, proxy_files, &config);

    let image = cluster.spec.image.as_ref().unwrap_or(&context.default_image);
    let blueprint = Blueprint { cluster, id: &id, image, bind: context.bind };
    // The control loop asks for another reconcile when it has caught up with the spec.
    let outcome = context.loops.outcome(&cluster.uid().unwrap_or_default());
    let roster = outcome.roster.as_deref().filter(|(answered, _)| *answered == spec).map(|(_, it)| it);
    let (mut workloads, mut next_look) = (None, RESYNC);
    if !cluster.spec.paused {
        caches.config_maps.apply(blueprint.server_config(&config)).await?;
        workloads = Some(apply(&blueprint, context, roster, &members.secret_digest(), has_proxies).await?);
        if delivery.hasten(&wanted, &caches.pods).await? {
            next_look = REMINDER;
        }
    }
    if let Some(answer) = outcome.status.filter(|answer| answer.0 == spec) {
        if !cluster.spec.paused {
            restore::step(cluster, &answer.1, context).await?;
        }
        migration::report_all(&blueprint, &caches.migrations, &answer).await?;
        if let Some(roster) = roster.filter(|_| answer.1.ready && !cluster.spec.paused) {
            volumes::delete_surplus(cluster, caches, roster).await?;
        }
        let upkeep = Upkeep {
            configured: delivery.verdict(&wanted, secrets.trouble.as_ref()),
            secret_versions: secrets.versions(),
            volumes: volumes::grow(cluster, caches).await,
        };
        status::report(cluster, context, &answer.1, workloads.as_ref(), upkeep).await?;
    }
    Ok(Action::requeue(next_look))
}

/// Without `has_proxies`, their Deployment stays as it is, or absent.
async fn apply(
    blueprint: &Blueprint<'_>,
    context: &Context,
    roster: Option<&Roster>,
    secret_digest: &str,
    has_proxies: bool,
) -> Result<Workloads> {
    let (cluster, caches) = (blueprint.cluster, &context.caches);
    if cluster.spec.network_policy.is_none() {
        let policies = caches.network_policies.of(cluster);
        for policy in policies.iter().filter(|policy| is_owned_by(&***policy, cluster)) {
            caches.network_policies.delete(policy).await?;
        }
    }
    for policy in blueprint.network_policies(context.client.default_namespace()) {
        caches.network_policies.apply(policy).await?;
    }
    caches.services.apply(blueprint.servers_service()).await?;
    caches.services.apply(blueprint.proxy_service()).await?;
    let groups = groups::apply(blueprint, &caches.groups, roster, secret_digest).await?;
    let proxies = match has_proxies {
        true => Some(
            proxies::apply(cluster, &caches.deployments, blueprint.proxy_deployment(secret_digest)).await?,
        ),
        false => None,
    };
    caches.budgets.apply(blueprint.proxy_budget()).await?;
    Ok(Workloads { groups, proxies })
}
