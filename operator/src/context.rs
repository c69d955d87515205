//! What the reconcilers and the control loops share.

use std::{net::IpAddr, time::Duration};

use futures::{Stream, future::BoxFuture};
use k8s_openapi::api::{
    apps::v1::{Deployment, StatefulSet},
    core::v1::{Pod, Service},
    policy::v1::PodDisruptionBudget,
};
use kube::{
    Client, Resource, ResourceExt,
    runtime::{reflector::ObjectRef, watcher},
};
use tokio::sync::mpsc;

use crate::{
    cache::{Cache, Kind, label},
    control::ControlLoops,
    names,
    nodes::Nodes,
    resources::{CodisCluster, ServerGroup, SlotMigration},
};

/// Secrets and volumes are read but not watched, so a change to them is seen within this time.
pub(crate) const RESYNC: Duration = Duration::from_secs(30);

pub(crate) struct Context {
    pub(crate) client: Client,
    /// This process, for Events.
    pub(crate) identity: String,
    pub(crate) default_image: String,
    /// The address that members listen on.
    pub(crate) bind: IpAddr,
    pub(crate) caches: Caches,
    pub(crate) triggers: Triggers,
    pub(crate) loops: ControlLoops,
}

pub(crate) struct Caches {
    pub(crate) clusters: Cache<CodisCluster>,
    pub(crate) groups: Cache<ServerGroup>,
    pub(crate) migrations: Cache<SlotMigration>,
    pub(crate) deployments: Cache<Deployment>,
    pub(crate) stateful_sets: Cache<StatefulSet>,
    pub(crate) services: Cache<Service>,
    pub(crate) pods: Cache<Pod>,
    pub(crate) budgets: Cache<PodDisruptionBudget>,
    pub(crate) nodes: Nodes,
}

/// Asks for objects to be reconciled. The controller drains it at once, and merges repeats.
pub(crate) struct Trigger<K: Kind>(mpsc::UnboundedSender<ObjectRef<K>>);

impl<K: Kind> Trigger<K> {
    pub(crate) fn new() -> (Self, impl Stream<Item = ObjectRef<K>> + use<K>) {
        let (sender, mut receiver) = mpsc::unbounded_channel();
        (Self(sender), futures::stream::poll_fn(move |context| receiver.poll_recv(context)))
    }

    pub(crate) fn pull(&self, namespace: &str, name: &str) {
        // The receiver goes only when the operator stops.
        let _ = self.0.send(ObjectRef::new(name).within(namespace));
    }

    fn on_change(&self) -> impl Fn(&K) + use<K> {
        let trigger = self.clone();
        move |object| trigger.pull(&object.namespace().unwrap_or_default(), &object.name_any())
    }
}

impl<K: Kind> Clone for Trigger<K> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

#[derive(Clone)]
pub(crate) struct Triggers {
    pub(crate) clusters: Trigger<CodisCluster>,
    pub(crate) groups: Trigger<ServerGroup>,
    pub(crate) migrations: Trigger<SlotMigration>,
}

impl Triggers {
    /// Triggers the cluster and the group that an object is labelled with.
    fn by_labels<K: Resource>(&self) -> impl Fn(&K) + use<K> {
        let triggers = self.clone();
        move |object| {
            let (Some(namespace), Some(cluster)) = (object.namespace(), label(object, names::CLUSTER)) else {
                return;
            };
            triggers.clusters.pull(&namespace, cluster);
            if let Some(group) = label(object, names::GROUP) {
                triggers.groups.pull(&namespace, &names::group(cluster, group));
            }
        }
    }
}

impl Caches {
    /// The futures keep the caches fresh, and never end.
    pub(crate) fn watch(client: &Client, triggers: &Triggers) -> (Self, [BoxFuture<'static, ()>; 9]) {
        let all = watcher::Config::default;
        let ours = || all().labels(&format!("{}={}", names::MANAGED_BY, names::OPERATOR));
        let (itself, its_cluster) = (triggers.groups.on_change(), triggers.by_labels());
        let group_changed = move |group: &ServerGroup| {
            itself(group);
            its_cluster(group);
        };
        let (itself, cluster_trigger) = (triggers.migrations.on_change(), triggers.clusters.clone());
        let migration_changed = move |migration: &SlotMigration| {
            itself(migration);
            cluster_trigger.pull(&migration.namespace().unwrap_or_default(), &migration.spec.cluster);
        };
        let (clusters, a) = Cache::watch(client, all(), triggers.clusters.on_change());
        let (groups, b) = Cache::watch(client, all(), group_changed);
        let (migrations, c) = Cache::watch(client, all(), migration_changed);
        let (deployments, d) = Cache::watch(client, ours(), triggers.by_labels());
        let (stateful_sets, e) = Cache::watch(client, ours(), triggers.by_labels());
        let (services, f) = Cache::watch(client, ours(), triggers.by_labels());
        let (pods, g) = Cache::watch(client, ours(), triggers.by_labels());
        let (budgets, h) = Cache::watch(client, ours(), triggers.by_labels());
        let (nodes, i) = Nodes::watch(client);
        (
            Self { clusters, groups, migrations, deployments, stateful_sets, services, pods, budgets, nodes },
            [a, b, c, d, e, f, g, h, i],
        )
    }

    /// Returns once every cache has been filled.
    pub(crate) async fn filled(&self) {
        // These fail only when the watches have been dropped, and the operator with them.
        let _ = tokio::join!(
            self.clusters.store.wait_until_ready(),
            self.groups.store.wait_until_ready(),
            self.migrations.store.wait_until_ready(),
            self.deployments.store.wait_until_ready(),
            self.stateful_sets.store.wait_until_ready(),
            self.services.store.wait_until_ready(),
            self.pods.store.wait_until_ready(),
            self.budgets.store.wait_until_ready(),
            self.nodes.store.wait_until_ready(),
        );
    }
}
