//! What the finalizer does: it stops the proxies and then the servers, and holds the name until they have
//! gone. So requests that were read are answered, and a cluster made again never meets the old pods.
//! The garbage collector takes the rest, but for the volumes, which go only if the spec says so.

use std::{sync::Arc, time::Duration};

use k8s_openapi::{api::core::v1::Pod, jiff::Timestamp};
use kube::{Resource, ResourceExt};

use crate::{
    cache::{Cache, Kind, has_finalizer, is_deleted, is_owned_by, label},
    context::Context,
    error::Result,
    names,
    resources::CodisCluster,
};

const RECHECK: Duration = Duration::from_secs(2);

/// How long to wait before the next step, or `None` when all is done.
pub(super) async fn step(cluster: &CodisCluster, context: &Context) -> Result<Option<Duration>> {
    // `kubectl delete --cascade=orphan` asks for everything to be left running.
    if has_finalizer(cluster, "orphan") {
        context.loops.stop(&cluster.uid().unwrap_or_default());
        return Ok(None);
    }
    // The control loop runs to the end, since stopping servers wait for it to release them.
    let caches = &context.caches;
    let pods = caches.pods.of(cluster);
    let done = remove(cluster, &caches.deployments, &pods, names::PROXY).await?
        && remove(cluster, &caches.groups, &pods, names::SERVER).await?;
    if done {
        super::volumes::delete_unless_retained(cluster, caches).await?;
    }
    Ok((!done).then_some(RECHECK))
}

/// Deletes the cluster's objects of one kind. Returns whether they and their pods have gone.
async fn remove<K: Kind>(
    cluster: &CodisCluster,
    cache: &Cache<K>,
    pods: &[Arc<Pod>],
    component: &str,
) -> Result<bool> {
    let objects = cache.of(cluster);
    let (owned, orphaned): (Vec<_>, Vec<_>) =
        objects.iter().partition(|object| is_owned_by(&***object, cluster));
    for object in owned.iter().filter(|object| !is_deleted(object.as_ref())) {
        cache.delete(object).await?;
    }
    let is_awaited = |pod: &Pod| {
        // A pod on a lost node stays for ever, and one that nothing owns is not going to be deleted.
        let overdue =
            pod.meta().deletion_timestamp.as_ref().is_some_and(|deadline| deadline.0 < Timestamp::now());
        label(pod, names::COMPONENT) == Some(component) && !overdue && !pod.owner_references().is_empty()
    };
    Ok(owned.is_empty() && (!orphaned.is_empty() || !pods.iter().any(|pod| is_awaited(pod))))
}
