//! Watched copies of Kubernetes objects, and writes that are made only when they would change something.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex},
};

use k8s_openapi::NamespaceResourceScope;
use kube::{
    Api, Client, Resource, ResourceExt,
    api::{DeleteParams, Patch, PatchParams, Preconditions},
    runtime::{
        reflector::{ObjectRef, Store},
        watcher,
    },
};
use serde::Serialize;
use serde_json::{Value, json};

use crate::{
    Error,
    error::{Attempt, Result},
    mirror::{Index, Mirror},
    names,
    resources::CodisCluster,
    watch::{Watched, Watches},
};

pub(crate) trait Kind: Watched + Resource<Scope = NamespaceResourceScope> {}

impl<K: Watched + Resource<Scope = NamespaceResourceScope>> Kind for K {}

pub(crate) fn label<'a>(object: &'a impl Resource, name: &str) -> Option<&'a str> {
    object.labels().get(name).map(String::as_str)
}

/// The uid of the object's controller.
pub(crate) fn controller(object: &impl Resource) -> Option<&str> {
    object.owner_references().iter().find(|owner| owner.controller == Some(true)).map(|owner| &*owner.uid)
}

pub(crate) fn is_owned_by(object: &impl Resource, owner: &impl Resource) -> bool {
    controller(object) == owner.meta().uid.as_deref()
}

pub(crate) fn is_deleted(object: &impl Resource) -> bool {
    object.meta().deletion_timestamp.is_some()
}

pub(crate) fn has_finalizer(object: &impl Resource, name: &str) -> bool {
    object.finalizers().iter().any(|it| it == name)
}

/// Fields for [`Cache::merge`] that add or remove a finalizer, unless the object has changed since it was cached.
pub(crate) fn finalizer_patch(object: &impl Resource, name: &str, is_wanted: bool) -> Value {
    let others = object.finalizers().iter().map(String::as_str).filter(|&it| it != name);
    let finalizers: Vec<_> = others.chain(is_wanted.then_some(name)).collect();
    json!({"metadata": {"resourceVersion": object.resource_version(), "finalizers": finalizers}})
}

/// What was last applied to an object, and the version of it that resulted.
type Applied = (Value, String);

pub(crate) struct Cache<K: Kind> {
    client: Client,
    pub(crate) store: Store<K>,
    index: Arc<Index<K>>,
    /// By uid.
    applied: Mutex<HashMap<String, Applied>>,
}

impl<K: Kind> Cache<K> {
    /// Once the cache shows a change, `changed` is called with the object as it was and as it is.
    pub(crate) fn watch(
        watches: &mut Watches,
        config: watcher::Config,
        changed: impl Fn(&K) + Send + 'static,
    ) -> Self {
        let (client, mut mirror) = (watches.client.clone(), Mirror::new());
        let api = match &watches.namespace {
            Some(namespace) => Api::namespaced(client.clone(), namespace),
            None => Api::all(client.clone()),
        };
        let (store, index) = (mirror.store.clone(), mirror.index.clone());
        watches.start(api, config, move |event| mirror.absorb(event).iter().for_each(|it| changed(it)));
        Self { client, store, index, applied: Mutex::default() }
    }

    pub(crate) fn api(&self, namespace: &str) -> Api<K> {
        Api::namespaced(self.client.clone(), namespace)
    }

    pub(crate) fn get(&self, namespace: &str, name: &str) -> Option<Arc<K>> {
        self.store.get(&ObjectRef::new(name).within(namespace))
    }

    pub(crate) fn all(&self) -> Vec<Arc<K>> {
        self.index.under(&[])
    }

    /// Those that are labelled as the cluster's, by name.
    pub(crate) fn of_cluster(&self, namespace: &str, cluster: &str) -> Vec<Arc<K>> {
        self.index.under(&[namespace, cluster])
    }

    /// The same, given the cluster.
    pub(crate) fn of(&self, cluster: &CodisCluster) -> Vec<Arc<K>> {
        self.of_cluster(&cluster.namespace().unwrap_or_default(), &cluster.name_any())
    }

    /// By name.
    pub(crate) fn select(&self, namespace: &str, is_wanted: impl Fn(&K) -> bool) -> Vec<Arc<K>> {
        let mut objects = self.index.under(&[namespace]);
        objects.retain(|object| is_wanted(object));
        objects.sort_by(|a, b| a.meta().name.cmp(&b.meta().name));
        objects
    }

    /// Makes the object exist with the fields of `wanted`, and returns it.
    pub(crate) async fn apply(&self, wanted: Value) -> Result<Arc<K>> {
        let text = |pointer| wanted.pointer(pointer).and_then(Value::as_str).unwrap_or_default();
        let (namespace, name) = (text("/metadata/namespace"), text("/metadata/name"));
        let (api, what) = (self.api(namespace), format!("{} {name}", K::kind(&())));
        let existing = match self.get(namespace, name) {
            Some(cached) if self.is_as_applied(&cached, &wanted) => return Ok(cached),
            Some(cached) => Some(cached),
            None => api.get_opt(name).await.to(format!("read {what}"))?.map(Arc::new),
        };
        if let Some(existing) = existing {
            let ours = match controller(&*existing) {
                Some(owner) => owner == text("/metadata/ownerReferences/0/uid"),
                None => label(&*existing, names::MANAGED_BY) == Some(names::OPERATOR),
            };
            if !ours {
                return Err(Error::name_taken(&what));
            }
        }
        let params = PatchParams::apply(names::OPERATOR).force();
        let object = api.patch(name, &params, &Patch::Apply(&wanted)).await.to(format!("apply {what}"))?;
        let mut applied = self.applied.lock().expect("no holder panics");
        // Seldom, because it goes through every object, and forgets those that are too new for the cache.
        if applied.len() > 2 * self.store.len() + 64 {
            let live = self.store.state().into_iter().filter_map(|object| object.uid());
            *applied = live.filter_map(|uid| applied.remove_entry(&uid)).collect();
        }
        applied.insert(object.uid().unwrap_or_default(), (wanted, version(&object)));
        Ok(Arc::new(object))
    }

    fn is_as_applied(&self, object: &K, wanted: &Value) -> bool {
        let applied = self.applied.lock().expect("no holder panics");
        let last = object.meta().uid.as_ref().and_then(|uid| applied.get(uid));
        last.is_some_and(|(fields, result)| fields == wanted && *result == version(object))
    }

    /// Sets the fields of the status that `status` has, and removes those that an earlier call set.
    pub(crate) async fn apply_status(&self, object: &K, status: &impl Serialize) -> Result<()> {
        let (namespace, name) = (object.namespace().unwrap_or_default(), object.name_any());
        let patch = json!({
            "apiVersion": K::api_version(&()),
            "kind": K::kind(&()),
            "metadata": {"uid": object.uid()},
            "status": status,
        });
        let params = PatchParams::apply(names::OPERATOR).force();
        let patched = self.api(&namespace).patch_status(&name, &params, &Patch::Apply(patch)).await;
        patched.map(drop).to(format!("write the status of {name}"))
    }

    /// Merges in these fields of the status, unless the object has changed since it was cached.
    pub(crate) async fn merge_status(&self, object: &K, status: Value) -> kube::Result<()> {
        let patch = json!({"metadata": {"resourceVersion": object.resource_version()}, "status": status});
        let api = self.api(&object.namespace().unwrap_or_default());
        api.patch_status(&object.name_any(), &PatchParams::default(), &Patch::Merge(patch)).await.map(drop)
    }

    /// Merges in these fields. Returns the result, or `None` if the object has gone.
    pub(crate) async fn merge(&self, object: &K, fields: Value) -> kube::Result<Option<K>> {
        let api = self.api(&object.namespace().unwrap_or_default());
        match api.patch(&object.name_any(), &PatchParams::default(), &Patch::Merge(fields)).await {
            Err(kube::Error::Api(status)) if status.is_not_found() => Ok(None),
            patched => patched.map(Some),
        }
    }

    /// Deletes the object unless it has changed since it was cached.
    pub(crate) async fn delete(&self, object: &K) -> Result<()> {
        let (namespace, name) = (object.namespace().unwrap_or_default(), object.name_any());
        let unchanged = Preconditions { uid: object.uid(), resource_version: object.resource_version() };
        match self.api(&namespace).delete(&name, &DeleteParams::background().preconditions(unchanged)).await {
            Err(kube::Error::Api(status)) if status.is_not_found() => Ok(()),
            outcome => outcome.map(drop).to(format!("delete {} {name}", K::kind(&()))),
        }
    }
}

/// Changes when the object's spec, labels or owner do, and where possible not when only its status does.
fn version(object: &impl Resource) -> String {
    match object.meta().generation {
        Some(generation) => format!("{generation} {:?} {:?}", object.labels(), controller(object)),
        None => object.resource_version().unwrap_or_default(),
    }
}
