//! What the operator needs to know of the nodes.

use futures::{StreamExt, future::BoxFuture};
use k8s_openapi::api::core::v1::{Node, Pod};
use kube::{
    Api, Client,
    runtime::{
        WatchStreamExt,
        reflector::{self, ObjectRef, Store},
        watcher::{self, watcher},
    },
};

use crate::{cache::label, names};

pub(crate) struct Nodes {
    pub(crate) store: Store<Node>,
}

impl Nodes {
    /// The future keeps the copy fresh and never ends.
    pub(crate) fn watch(client: &Client) -> (Self, BoxFuture<'static, ()>) {
        let (store, writer) = reflector::store();
        let slim = |node: &mut Node| {
            (node.status, node.metadata.annotations, node.metadata.managed_fields) = (None, None, None);
        };
        let events = watcher(Api::all(client.clone()), watcher::Config::default()).default_backoff();
        let keep_fresh = events.modify(slim).reflect(writer).for_each(|event| {
            if let Err(error) = event {
                tracing::warn!(%error, "cannot watch nodes");
            }
            std::future::ready(())
        });
        (Self { store }, Box::pin(keep_fresh))
    }

    fn hosting(&self, pod: &Pod) -> Option<std::sync::Arc<Node>> {
        self.store.get(&ObjectRef::new(pod.spec.as_ref()?.node_name.as_ref()?))
    }

    pub(crate) fn is_cordoned(&self, pod: &Pod) -> bool {
        self.hosting(pod).is_some_and(|node| node.spec.as_ref().and_then(|it| it.unschedulable) == Some(true))
    }

    pub(crate) fn zone(&self, pod: &Pod) -> Option<String> {
        label(&*self.hosting(pod)?, names::ZONE).map(str::to_owned)
    }
}
