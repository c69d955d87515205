//! Which pods the control loop probes.

use std::{
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use codis_control::{Duty, Host, Instance};
use codis_topology::{Endpoint, GroupId, MemberId, Topology};
use k8s_openapi::api::core::v1::Pod;
use kube::ResourceExt;
use tokio::time::Instant;

use crate::{
    cache::{is_deleted, is_owned_by, label},
    context::Caches,
    names,
    rollout::Rollout,
};

/// A force-deleted pod's process may live on. If it leads, probing it lets it hand over in good order.
const AFTERLIFE: Duration = Duration::from_secs(15);

pub(super) struct Members {
    namespace: String,
    cluster: String,
    /// As last read from the record.
    pub(super) topology: Option<Topology>,
    /// And when each one's pod was last seen.
    primaries: Vec<(Instance, Instant)>,
}

impl Members {
    pub(super) fn new(namespace: &str, cluster: &str) -> Self {
        Self { namespace: namespace.into(), cluster: cluster.into(), topology: None, primaries: Vec::new() }
    }

    pub(super) fn list(&mut self, caches: &Caches) -> Vec<Instance> {
        let pods = caches.pods.of_cluster(&self.namespace, &self.cluster);
        let mut instances: Vec<_> = pods.iter().filter_map(|pod| self.instance(pod, &pods, caches)).collect();
        let leads = |it: &Instance| {
            self.topology
                .as_ref()
                .is_some_and(|topology| topology.group_led_by(&it.endpoint.member).is_some())
        };
        self.primaries.retain(|(it, seen)| {
            leads(it) && seen.elapsed() < AFTERLIFE && instances.iter().all(|other| other.host != it.host)
        });
        let departed: Vec<_> =
            self.primaries.iter().map(|(it, _)| Instance { should_not_lead: true, ..it.clone() }).collect();
        self.primaries.extend(instances.iter().filter(|it| leads(it)).map(|it| (it.clone(), Instant::now())));
        instances.extend(departed);
        instances
    }

    fn instance(&self, pod: &Pod, pods: &[Arc<Pod>], caches: &Caches) -> Option<Instance> {
        let status = pod.status.as_ref().filter(|status| status.phase.as_deref() == Some("Running"))?;
        let (ip, name): (IpAddr, _) = (status.pod_ip.as_ref()?.parse().ok()?, pod.name_any());
        let member = MemberId(name.clone());
        let (duty, port, should_not_lead) = match label(pod, names::COMPONENT)? {
            // One that is stopping no longer counts, and can fetch from the servers what it still needs.
            names::PROXY if !is_deleted(pod) => (Duty::Proxy, names::PROXY_PORT, false),
            names::SERVER => {
                let id = GroupId(label(pod, names::GROUP)?.parse().ok()?);
                let (group, ordinal) = (names::group(&self.cluster, id), names::ordinal(&name)?);
                // A copy made by `kubectl debug` has the labels, but not the name.
                (name == format!("{group}-{ordinal}")).then_some(())?;
                // When a number comes back at once, the pod that is on its way out must be given nothing.
                let is_staying = self.is_staying(pod, &group, ordinal, caches);
                (is_staying || self.topology.as_ref()?.group_of(&member).is_some()).then_some(())?;
                let set = caches.stateful_sets.get(&self.namespace, &group);
                let is_next =
                    set.is_some_and(|set| Rollout::of(&set, pods).is_some_and(|it| it.is_last(pod)));
                (
                    Duty::Server(id),
                    names::SERVER_PORT,
                    is_next || is_deleted(pod) || caches.nodes.is_cordoned(pod),
                )
            }
            _ => return None,
        };
        let (addr, control_addr) = (SocketAddr::new(ip, port), SocketAddr::new(ip, names::CONTROL_PORT));
        let endpoint = Endpoint { member, addr, control_addr, zone: caches.nodes.zone(pod) };
        Some(Instance { duty, endpoint, host: Host::Pod(name), should_not_lead })
    }

    fn is_staying(&self, pod: &Pod, group: &str, ordinal: i32, caches: &Caches) -> bool {
        let set = caches.stateful_sets.get(&self.namespace, group);
        caches.groups.get(&self.namespace, group).zip(set).is_some_and(|(group, set)| {
            ordinal < group.spec.servers
                && is_owned_by(pod, &*set)
                && is_owned_by(&*set, &*group)
                && !(is_deleted(pod) || is_deleted(&*set) || is_deleted(&*group))
        })
    }
}
