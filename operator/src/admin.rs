//! What the admin verbs do on Kubernetes. They read and write only what kubectl could.

use std::{path::PathBuf, time::Duration};

use codis_control::{GroupStatus, Host, ProxyStatus, Record, ServerStatus, Status};
use codis_topology::{GroupId, MemberId, Term};
use kube::{
    Api, Client, Config, ResourceExt,
    api::ListParams,
    config::{KubeConfigOptions, Kubeconfig},
};
use tokio::time::timeout;

use crate::{
    Error,
    conditions::{Verdict, readiness},
    error::{Attempt, Result},
    names,
    resources::{CodisCluster, MemberState, ProxyState, ServerGroup},
};

const TIMEOUT: Duration = Duration::from_secs(30);

/// Which cluster is meant. What is left out follows kubectl's rules.
pub struct Selection {
    pub kubeconfig: Option<PathBuf>,
    pub context: Option<String>,
    pub namespace: Option<String>,
    /// May be left out if the namespace has only one.
    pub cluster: Option<String>,
}

impl Selection {
    async fn connect(&self) -> Result<Client> {
        let unusable = |error: &dyn std::error::Error| {
            Error::Config(format!("{error}; for a cluster that `codis up` runs, give --dir"))
        };
        let options = KubeConfigOptions { context: self.context.clone(), ..KubeConfigOptions::default() };
        let mut config = match (&self.kubeconfig, &self.context) {
            (Some(file), _) => {
                let kubeconfig = Kubeconfig::read_from(file).map_err(|error| unusable(&error))?;
                Config::from_custom_kubeconfig(kubeconfig, &options)
                    .await
                    .map_err(|error| unusable(&error))?
            }
            (None, Some(_)) => Config::from_kubeconfig(&options).await.map_err(|error| unusable(&error))?,
            (None, None) => Config::infer().await.map_err(|error| unusable(&error))?,
        };
        if let Some(namespace) = &self.namespace {
            config.default_namespace.clone_from(namespace);
        }
        Client::try_from(config).map_err(|error| unusable(&error))
    }

    async fn find(&self, client: &Client) -> Result<CodisCluster> {
        let (api, namespace) =
            (Api::<CodisCluster>::default_namespaced(client.clone()), client.default_namespace());
        if let Some(name) = &self.cluster {
            return api.get(name).await.to(format!("read CodisCluster {name} in namespace {namespace}"));
        }
        let mut clusters = api.list(&ListParams::default()).await.to("list the CodisClusters")?.items;
        let found: Vec<_> = clusters.iter().map(CodisCluster::name_any).collect();
        match clusters.pop() {
            Some(cluster) if clusters.is_empty() => Ok(cluster),
            Some(_) => Err(Error::Selection(format!("choose one of {} with --cluster", found.join(", ")))),
            None => Err(Error::Selection(format!(
                "namespace {namespace} has no CodisCluster; choose another with -n"
            ))),
        }
    }

    /// The cluster as the operator last reported it.
    pub async fn status(&self) -> Result<Status, Error> {
        let read = async {
            let client = self.connect().await?;
            let cluster = self.find(&client).await?;
            let its_own = ListParams::default().labels(&format!("{}={}", names::CLUSTER, cluster.name_any()));
            let groups = Api::default_namespaced(client).list(&its_own).await.to("list the ServerGroups")?;
            Ok(assemble(&cluster, groups.items))
        };
        timeout(TIMEOUT, read).await.unwrap_or(Err(Error::TimedOut))
    }
}

fn assemble(cluster: &CodisCluster, mut groups: Vec<ServerGroup>) -> Status {
    let reported = cluster.status.clone().unwrap_or_default();
    let ready = readiness(cluster, &reported.conditions)
        .unwrap_or_else(|| Verdict::new(false, "Pending", "the operator has not looked at this spec yet"));
    let topology =
        reported.record.and_then(|record| serde_json::from_value(record).ok()).map(|it: Record| it.topology);
    groups.sort_by_key(|group| group.spec.id);
    Status {
        ready: ready.holds,
        reason: ready.reason,
        message: ready.message,
        epoch: topology.as_ref().map(|topology| topology.epoch).unwrap_or_default(),
        pinned_databases: topology.map(|topology| topology.pinned_databases).unwrap_or_default(),
        groups: groups.iter().map(group_status).collect(),
        proxies: reported.proxies.into_iter().filter_map(proxy_status).collect(),
        ..Status::default()
    }
}

fn group_status(group: &ServerGroup) -> GroupStatus {
    let reported = group.status.clone().unwrap_or_default();
    GroupStatus {
        id: GroupId(group.spec.id as u32),
        slots: reported.slots.and_then(|slots| slots.parse().ok()).unwrap_or_default(),
        term: Term(reported.term.unwrap_or(0) as u64),
        ready: readiness(group, &reported.conditions).is_some_and(|ready| ready.holds),
        members: reported.members.into_iter().filter_map(server_status).collect(),
        promotion: None,
    }
}

fn server_status(MemberState { pod, addr, role, in_sync }: MemberState) -> Option<ServerStatus> {
    let (addr, role) = (addr.parse().ok()?, serde_json::from_value(role.into()).ok()?);
    Some(ServerStatus {
        name: MemberId(pod.clone()),
        addr,
        role,
        in_sync,
        lag_bytes: None,
        host: Host::Pod(pod),
    })
}

fn proxy_status(ProxyState { pod, addr, ready }: ProxyState) -> Option<ProxyStatus> {
    Some(ProxyStatus { name: MemberId(pod.clone()), addr: addr.parse().ok()?, ready, host: Host::Pod(pod) })
}
