//! Every cluster as the dashboard needs it, from watches of its own.

use std::{
    collections::HashMap,
    convert::Infallible,
    net::SocketAddr,
    sync::{Arc, Mutex, MutexGuard},
    time::Duration,
};

use codis_control::Status;
use codis_dashboard::{Cluster, ClusterName};
use codis_link::Credentials;
use codis_topology::{ClusterId, Endpoint, MemberId};
use kube::{Client, ResourceExt, runtime::watcher};
use tokio::time::{Instant, sleep, timeout};

use crate::{
    admin::status,
    cache::{Cache, Kind},
    cluster, names,
    resources::{CodisCluster, ServerGroup, SlotMigration},
    watch::Watches,
};

const CALL_TIMEOUT: Duration = Duration::from_secs(5);
const REREAD: Duration = Duration::from_secs(10);
const RETRY: Duration = Duration::from_secs(3);

pub(super) struct Clusters {
    clusters: Cache<CodisCluster>,
    groups: Cache<ServerGroup>,
    migrations: Cache<SlotMigration>,
    memory: Arc<Mutex<Memory>>,
}

#[derive(Default)]
struct Memory {
    /// Each is dropped when something that it was made from changes.
    views: HashMap<ClusterName, Arc<Cluster>>,
    /// By the cluster's uid, with the time to read them again.
    credentials: HashMap<String, (Option<Credentials>, Instant)>,
}

fn lock(memory: &Mutex<Memory>) -> MutexGuard<'_, Memory> {
    memory.lock().expect("no holder panics")
}

fn name_of(cluster: &CodisCluster) -> ClusterName {
    ClusterName { namespace: cluster.namespace().unwrap_or_default(), name: cluster.name_any() }
}

fn outdates<K: Kind>(memory: &Arc<Mutex<Memory>>, cluster: fn(&K) -> String) -> impl Fn(&K) + use<K> {
    let memory = memory.clone();
    move |object| {
        let name = ClusterName { namespace: object.namespace().unwrap_or_default(), name: cluster(object) };
        lock(&memory).views.remove(&name);
    }
}

impl Clusters {
    pub(super) fn watch(watches: &mut Watches) -> Self {
        let (all, memory) = (watcher::Config::default, Arc::default());
        let of_migration = |migration: &SlotMigration| migration.spec.cluster.clone();
        Self {
            clusters: Cache::watch(watches, all(), outdates(&memory, CodisCluster::name_any)),
            groups: Cache::watch(
                watches,
                all(),
                outdates(&memory, |it: &ServerGroup| it.spec.cluster.clone()),
            ),
            migrations: Cache::watch(watches, all(), outdates(&memory, of_migration)),
            memory,
        }
    }

    pub(super) fn names(&self) -> Vec<ClusterName> {
        self.clusters.all().iter().map(|cluster| name_of(cluster)).collect()
    }

    pub(super) fn get(&self, name: &ClusterName) -> Option<Arc<Cluster>> {
        // Held throughout, so that a change that comes meanwhile drops the view after it is stored.
        let Memory { views, credentials } = &mut *lock(&self.memory);
        let cluster = self.clusters.get(&name.namespace, &name.name)?;
        let view = || {
            let credentials = cluster.uid().and_then(|uid| credentials.get(&uid)?.0.clone());
            Arc::new(self.view(&cluster, credentials))
        };
        Some(views.entry(name.clone()).or_insert_with(view).clone())
    }

    fn view(&self, cluster: &CodisCluster, credentials: Option<Credentials>) -> Cluster {
        let ClusterName { namespace, name } = name_of(cluster);
        let groups = self.groups.of(cluster);
        let migrations = self.migrations.select(&namespace, |it| it.spec.cluster == name);
        let status = status::assemble(
            cluster,
            groups.iter().map(Arc::as_ref).collect(),
            migrations.iter().map(Arc::as_ref).collect(),
        );
        let id = cluster.id().unwrap_or(ClusterId(String::new()));
        Cluster {
            // The status says what is wrong with a spec that cannot be used.
            spec: cluster::spec::of(cluster, &id, &self.groups, &self.migrations).unwrap_or_default(),
            record: status::record(cluster),
            members: members(&status),
            status,
            credentials,
            backup_destination: cluster.spec.backup.destination.as_ref().map(|it| it.url.clone()),
        }
    }

    /// Secrets are not watched, so they are read again from time to time.
    pub(super) async fn follow_credentials(&self, client: &Client) -> Infallible {
        loop {
            let clusters = self.clusters.all();
            let mut earlier = lock(&self.memory).credentials.clone();
            for cluster in &clusters {
                let uid = cluster.uid().unwrap_or_default();
                let (known, due) = earlier.remove(&uid).unwrap_or((None, Instant::now()));
                if due > Instant::now() {
                    continue;
                }
                // The leader reports a Secret that is missing or unusable.
                let entry = match timeout(CALL_TIMEOUT, cluster::credentials(client, cluster)).await {
                    Ok(Ok(Some(credentials))) => (Some(credentials), Instant::now() + REREAD),
                    _ => (known, Instant::now() + RETRY),
                };
                let mut memory = lock(&self.memory);
                memory.credentials.insert(uid, entry);
                memory.views.remove(&name_of(cluster));
            }
            self.forget(earlier.keys());
            sleep(Duration::from_secs(1)).await;
        }
    }

    fn forget<'a>(&self, departed: impl Iterator<Item = &'a String>) {
        let mut memory = lock(&self.memory);
        departed.for_each(|uid| drop(memory.credentials.remove(uid)));
        memory.views.retain(|it, _| self.clusters.get(&it.namespace, &it.name).is_some());
    }
}

fn members(status: &Status) -> Vec<Endpoint> {
    let servers = status.groups.iter().flat_map(|group| &group.members).map(|it| (&it.name, it.addr));
    let endpoint = |(name, addr): (&MemberId, SocketAddr)| {
        let control_addr = SocketAddr::new(addr.ip(), names::CONTROL_PORT);
        Endpoint { member: name.clone(), addr, control_addr, zone: None }
    };
    servers.chain(status.proxies.iter().map(|it| (&it.name, it.addr))).map(endpoint).collect()
}
