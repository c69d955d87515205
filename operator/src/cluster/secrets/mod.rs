//! A cluster's Secrets. Pods mount none of people's, only two of the operator's, into which it copies what it has
//! found sound. So a Secret that is spoilt or deleted keeps no pod from starting, and no operator from its links.

mod members;
mod passwords;
mod proxies;

use std::collections::BTreeMap;

use codis_link::{Secret, random_token};
use codis_net::Digest;
use k8s_openapi::{ByteString, api::core::v1};
use kube::{Api, Client, Resource, ResourceExt, api::PostParams};

pub(crate) use self::members::credentials;
pub(super) use self::{members::MemberFiles, proxies::ProxyFiles};
use crate::{
    Error,
    cache::{is_owned_by, label},
    error::{Attempt, Result},
    names, objects,
    resources::CodisCluster,
};

const CERTIFICATE: &str = "tls.crt";
const PRIVATE_KEY: &str = "tls.key";

/// A Secret's data.
#[derive(Clone, Default, PartialEq)]
struct Files(BTreeMap<String, ByteString>);

impl Files {
    fn of(secret: &v1::Secret) -> Self {
        Self(secret.data.clone().unwrap_or_default())
    }

    /// Empty if there is none.
    fn get(&self, key: &str) -> &[u8] {
        self.0.get(key).map_or(&[], |bytes| &bytes.0)
    }

    fn set(&mut self, key: &str, bytes: impl Into<Vec<u8>>) {
        self.0.insert(key.into(), ByteString(bytes.into()));
    }

    fn copy(&mut self, keys: &[&str], from: &Self) {
        self.0.extend(keys.iter().filter_map(|&key| Some((key.into(), from.0.get(key)?.clone()))));
    }

    fn digest(&self, keys: &[&str]) -> Digest {
        Digest::of(keys.iter().map(|key| self.get(key)))
    }
}

fn invalid(name: &str, cause: impl std::fmt::Display) -> Error {
    Error::blocked("InvalidSecret", format!("Secret {name} {cause}"))
}

/// One reconcile's dealings with Secrets.
pub(super) struct Secrets<'a> {
    cluster: &'a CodisCluster,
    api: Api<v1::Secret>,
    sources: BTreeMap<String, v1::Secret>,
    /// The first thing that could not be taken over. What was there before stays in force.
    pub(super) trouble: Option<Error>,
}

impl<'a> Secrets<'a> {
    pub(super) fn new(client: &Client, cluster: &'a CodisCluster) -> Self {
        let api = Api::namespaced(client.clone(), &cluster.namespace().unwrap_or_default());
        Self { cluster, api, sources: BTreeMap::new(), trouble: None }
    }

    /// The resourceVersion of each Secret that was read for its contents.
    pub(super) fn versions(&self) -> BTreeMap<String, String> {
        let version =
            |secret: &v1::Secret| (secret.name_any(), secret.resource_version().unwrap_or_default());
        self.sources.values().map(version).collect()
    }

    fn tolerate<T>(&mut self, outcome: Result<T>) -> Option<T> {
        outcome.map_err(|error| _ = self.trouble.get_or_insert(error)).ok()
    }

    async fn fetch(&self, name: &str) -> Result<Option<v1::Secret>> {
        self.api.get_opt(name).await.to(format!("read Secret {name}"))
    }

    /// One that has all these keys.
    async fn source(&mut self, name: &str, keys: &[&str]) -> Result<Files> {
        if !self.sources.contains_key(name) {
            let secret = self.fetch(name).await?.ok_or_else(|| invalid(name, "does not exist"))?;
            self.sources.insert(name.into(), secret);
        }
        let files = Files::of(&self.sources[name]);
        match keys.iter().find(|key| files.get(key).is_empty()) {
            Some(key) => Err(invalid(name, format!("has nothing under the key {key}"))),
            None => Ok(files),
        }
    }

    /// Makes a source with a random value, unless there is one of that name.
    async fn generate(&mut self, name: &str, key: &str) -> Result<()> {
        let secret = match self.fetch(name).await? {
            Some(secret) => secret,
            None => {
                let mut files = Files::default();
                files.set(key, random_token());
                self.write(name, None, &files).await?
            }
        };
        self.check_is_not_leftover(&secret)?;
        self.sources.insert(name.into(), secret);
        Ok(())
    }

    /// Read as members read a file, which forgives the line break that an editor or `echo` adds.
    async fn line(&mut self, name: &str, key: &str) -> Result<Option<Secret>> {
        let line = Secret::from_file(self.source(name, &[]).await?.get(key));
        line.map_err(|cause| invalid(name, format!("is unusable under the key {key}: {cause}")))
    }

    async fn required_line(&mut self, name: &str, key: &str) -> Result<Secret> {
        self.line(name, key).await?.ok_or_else(|| invalid(name, format!("has nothing under the key {key}")))
    }

    fn check_is_not_leftover(&self, secret: &v1::Secret) -> Result<()> {
        let is_generated =
            secret.owner_references().iter().any(|owner| owner.kind == CodisCluster::kind(&()));
        if is_generated && !is_owned_by(secret, self.cluster) {
            let message = format!("waiting for an earlier cluster's Secret {} to go", secret.name_any());
            return Err(Error::blocked("NameTaken", message));
        }
        Ok(())
    }

    /// One of the two that pods mount.
    async fn own(&self, name: &str) -> Result<Option<v1::Secret>> {
        let Some(secret) = self.fetch(name).await? else { return Ok(None) };
        self.check_is_not_leftover(&secret)?;
        if label(&secret, names::MANAGED_BY) != Some(names::OPERATOR) {
            return Err(Error::name_taken(&format!("Secret {name}")));
        }
        Ok(Some(secret))
    }

    /// Returns what the Secret holds afterwards, which is what it held if the write fails.
    async fn update(&mut self, name: &str, held: Option<&v1::Secret>, files: Files) -> Files {
        if held.is_some_and(|held| Files::of(held) == files) {
            return files;
        }
        let written = self.write(name, held, &files).await;
        self.tolerate(written).as_ref().or(held).map(Files::of).unwrap_or_default()
    }

    async fn write(&self, name: &str, held: Option<&v1::Secret>, files: &Files) -> Result<v1::Secret> {
        let secret = objects::cluster::secret(self.cluster, name, &files.0);
        let mut secret: v1::Secret = serde_json::from_value(secret).expect("the builder makes a Secret");
        let params = PostParams { field_manager: Some(names::OPERATOR.into()), ..PostParams::default() };
        let Some(held) = held else {
            return self.api.create(&params, &secret).await.to(format!("create Secret {name}"));
        };
        // With the version that was read, since each step of a rotation builds on the last. An orphan stays
        // one: adopting it would take the right to delete Secrets.
        secret.metadata.clone_from(&held.metadata);
        self.api.replace(name, &params, &secret).await.to(format!("update Secret {name}"))
    }
}
