//! The order in which a group's pods are replaced when their template has changed: one at a time, replicas
//! first and each back in sync, and the primary only after it has handed over. Groups roll side by side,
//! except those with no replica, whose slots are not served meanwhile.

use std::sync::Arc;

use codis_control::{GroupStatus, Role, ServerStatus};
use k8s_openapi::api::{
    apps::v1::{Deployment, StatefulSet},
    core::v1::{Pod, PodSpec},
};
use kube::{Resource, ResourceExt};

use crate::{
    cache::{is_deleted, is_owned_by, label},
    conditions::readiness,
    context::Caches,
    names,
    pods::is_ready,
};

/// One group's pods, measured against their StatefulSet.
pub(crate) struct Rollout<'a> {
    set: &'a StatefulSet,
    revision: &'a str,
    pods: Vec<&'a Pod>,
}

impl<'a> Rollout<'a> {
    /// `None` until Kubernetes has named the set's present template. `pods` may include other sets'.
    pub(crate) fn of(set: &'a StatefulSet, pods: &'a [Arc<Pod>]) -> Option<Self> {
        let status = set.status.as_ref().filter(|it| it.observed_generation == set.meta().generation)?;
        let pods = pods.iter().map(|pod| &**pod).filter(|pod| is_owned_by(*pod, set)).collect();
        Some(Self { set, revision: status.update_revision.as_deref()?, pods })
    }

    /// Whether only this pod is left to replace, so that if it leads, it should now hand over.
    pub(crate) fn is_last(&self, pod: &Pod) -> bool {
        self.is_outdated(pod) && self.others(pod).all(|other| !self.is_outdated(other))
    }

    /// The pods to delete now.
    pub(crate) fn due(&self, seen: &GroupStatus, caches: &Caches) -> Vec<&'a Pod> {
        let outdated = || self.pods.iter().copied().filter(|pod| self.is_outdated(pod) && !is_deleted(*pod));
        let is_in_sync = |pod: &Pod| member(seen, pod).is_some_and(|it| it.in_sync);
        let leads = |pod: &Pod| member(seen, pod).is_some_and(|it| it.role == Role::Primary);
        // Waiting would not help these, which is what lets a revert mend a rollout that is stuck.
        let useless: Vec<_> =
            outdated().filter(|pod| self.has_old_secret(pod) || !is_ready(pod) && !is_in_sync(pod)).collect();
        let size = self.set.spec.as_ref().and_then(|spec| spec.replicas);
        if !useless.is_empty()
            || size != Some(self.pods.len() as i32)
            || self.pods.iter().any(|pod| is_deleted(*pod))
        {
            return useless;
        }
        let is_safe = |pod: &Pod| match outdated().count() {
            _ if self.pods.len() == 1 => self.may_interrupt(seen, caches),
            _ if !seen.ready => false,
            _ if !is_in_sync(pod) => !leads(pod),
            _ if !self.others(pod).all(|other| is_ready(other) && is_in_sync(other)) => false,
            // No replica on a cordoned node takes over unless the primary is stopping.
            1 if leads(pod) => self.others(pod).all(|other| caches.nodes.is_cordoned(other)),
            _ => !leads(pod),
        };
        outdated().rfind(|pod| is_safe(pod)).into_iter().collect()
    }

    /// Whether a lone server may go: once another pod has shown that the image works, and the group before it
    /// that the rest does. ServerGroups are written in order, so that one's spec is never the older.
    fn may_interrupt(&self, seen: &GroupStatus, caches: &Caches) -> bool {
        let namespace = self.set.namespace().unwrap_or_default();
        let cluster = label(self.set, names::CLUSTER).unwrap_or_default();
        let wanted = image(self.set.spec.as_ref().and_then(|spec| spec.template.spec.as_ref()));
        // Admission may have rewritten a pod's image, so the proxies are judged by their template.
        let proxies = caches.deployments.get(&namespace, &names::proxy(cluster));
        let is_proven = self.pods.iter().all(|pod| image(pod.spec.as_ref()) == wanted)
            || proxies.is_some_and(|it| {
                image(it.spec.as_ref().and_then(|spec| spec.template.spec.as_ref())) == wanted
                    && has_only_current_pods(&it)
            });
        let previous = caches.groups.get(&namespace, &names::group(cluster, seen.id.0.saturating_sub(1)));
        is_proven
            && previous.is_none_or(|group| {
                let verdict = group.status.as_ref().and_then(|it| readiness(&*group, &it.conditions));
                verdict.is_some_and(|it| it.holds)
            })
    }

    fn others(&self, pod: &Pod) -> impl Iterator<Item = &'a Pod> {
        self.pods.iter().copied().filter(|other| other.meta().name != pod.meta().name)
    }

    fn is_outdated(&self, pod: &Pod) -> bool {
        label(pod, "controller-revision-hash") != Some(self.revision)
    }

    /// Such a pod can talk neither to the operator nor to its successors.
    fn has_old_secret(&self, pod: &Pod) -> bool {
        let template = self.set.spec.as_ref().and_then(|spec| spec.template.metadata.as_ref());
        let wanted = template.and_then(|it| it.annotations.as_ref()?.get(names::SECRETS_DIGEST));
        pod.annotations().get(names::SECRETS_DIGEST) != wanted
    }
}

/// What the control loop says of this very pod, and not of an earlier one of its name.
fn member<'a>(seen: &'a GroupStatus, pod: &Pod) -> Option<&'a ServerStatus> {
    let (name, ip) = (pod.name_any(), pod.status.as_ref()?.pod_ip.as_ref()?.parse().ok());
    seen.members.iter().find(|member| member.name.0 == name && Some(member.addr.ip()) == ip)
}

fn image(pod: Option<&PodSpec>) -> Option<&str> {
    pod?.containers.first()?.image.as_deref()
}

/// An old proxy goes only when a new one is ready.
fn has_only_current_pods(proxies: &Deployment) -> bool {
    proxies.status.as_ref().is_some_and(|status| {
        status.observed_generation == proxies.meta().generation
            && status.updated_replicas == status.replicas
            && status.ready_replicas > Some(0)
    })
}
