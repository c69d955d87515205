//! Whether the members have in force the passwords, certificates and settings that they were given.
//!
//! Only ready pods count. One that is not gets no clients, and reads its files afresh when it starts.

use std::{sync::Arc, time::Duration};

use codis_link::{Fingerprints, Followed};
use codis_net::Digest;
use codis_topology::MemberId;
use k8s_openapi::{api::core::v1::Pod, jiff::Timestamp};
use kube::ResourceExt;
use serde_json::json;

use super::secrets::{MemberFiles, ProxyFiles};
use crate::{
    Error,
    cache::{Cache, is_deleted, label},
    conditions::Verdict,
    context::Context,
    control::LoadedFiles,
    error::{Attempt, Result},
    names, pods,
    resources::CodisCluster,
};

/// A kubelet may handle the pod's change before it has heard of the Secret's, so it is asked again after this long.
pub(super) const REMINDER: Duration = Duration::from_secs(10);

pub(super) struct Delivery {
    pods: Vec<Arc<Pod>>,
    loaded: LoadedFiles,
}

/// What each kind of member should have.
pub(super) struct Wanted {
    servers: Fingerprints,
    proxies: Fingerprints,
    is_rotating: bool,
    overlap_ends: Option<Timestamp>,
}

impl Wanted {
    pub(super) fn new(members: &MemberFiles, proxies: ProxyFiles, config: &str) -> Self {
        let with = |own: Vec<_>| {
            Fingerprints::new(&members.credentials.secret, own.into_iter().chain(members.followed()))
        };
        Self {
            servers: with(vec![(Followed::Config, Digest::of([config.as_bytes()]))]),
            proxies: with(proxies.followed),
            is_rotating: members.is_rotating,
            overlap_ends: proxies.overlap_ends,
        }
    }

    fn by(&self, pod: &Pod) -> &Fingerprints {
        if label(pod, names::COMPONENT) == Some(names::PROXY) { &self.proxies } else { &self.servers }
    }
}

impl Delivery {
    pub(super) fn observe(cluster: &CodisCluster, context: &Context) -> Self {
        let mut pods = context.caches.pods.of(cluster);
        // A copy made by `kubectl debug` has no owner, and is never probed.
        pods.retain(|pod| {
            matches!(label(&**pod, names::COMPONENT), Some(names::PROXY | names::SERVER))
                && !pod.owner_references().is_empty()
                && pods::is_ready(pod)
                && !is_deleted(&**pod)
        });
        Self { pods, loaded: context.loops.outcome(&cluster.uid().unwrap_or_default()).files }
    }

    fn loaded_by(&self, pod: &Pod) -> Option<&Fingerprints> {
        self.loaded.get(&MemberId(pod.name_any()))
    }

    fn has(&self, pod: &Pod, wanted: &Fingerprints) -> bool {
        self.loaded_by(pod).is_some_and(|loaded| loaded.include(wanted))
    }

    pub(super) fn has_reached_all(&self, wanted: &Fingerprints) -> bool {
        self.pods.iter().all(|pod| self.has(pod, wanted))
    }

    /// The condition Configured.
    pub(super) fn verdict(&self, wanted: &Wanted, trouble: Option<&Error>) -> Verdict {
        let behind = self.pods.iter().find(|pod| !self.has(pod, wanted.by(pod)));
        let reloading = |message: &str| Verdict::new(false, "Reloading", message);
        match (trouble, behind) {
            (Some(trouble), _) => trouble.into(),
            (None, Some(pod)) => reloading(&format!("waiting for pod {} to load its files", pod.name_any())),
            (None, None) if wanted.is_rotating => {
                reloading("the cluster's certificate is being replaced in steps")
            }
            (None, None) => {
                let overlap =
                    wanted.overlap_ends.map(|end| format!("; a replaced password is accepted until {end}"));
                let message = "the passwords, users, certificates and settings are in force everywhere";
                Verdict::new(true, "InForce", message.to_owned() + &overlap.unwrap_or_default())
            }
        }
    }

    /// A kubelet brings a pod's files up to date when the pod changes, and otherwise only every minute or so.
    /// Returns whether any pod's are out of date.
    pub(super) async fn hasten(&self, wanted: &Wanted, cache: &Cache<Pod>) -> Result<bool> {
        let period = Timestamp::now().as_second() / REMINDER.as_secs() as i64;
        let is_stale = |pod: &&Arc<Pod>| self.loaded_by(pod).is_some_and(|it| it.contradict(wanted.by(pod)));
        let stale: Vec<_> = self.pods.iter().filter(is_stale).collect();
        for pod in &stale {
            let digest = Digest::of([json!(wanted.by(pod)).to_string().as_bytes()]);
            let mark = format!("{}-{period}", hex::encode(&digest.0[..4]));
            if pod.annotations().get(names::REFRESH) != Some(&mark) {
                let fields = json!({"metadata": {"annotations": {names::REFRESH: mark}}});
                cache.merge(pod, fields).await.to(format!("annotate pod {}", pod.name_any()))?;
            }
        }
        Ok(!stale.is_empty())
    }
}
