//! A cluster's two Secrets. Each is generated if it is missing, and never changed.

use codis_link::{Secret, random_token};
use k8s_openapi::api::core::v1;
use kube::{Api, Resource, ResourceExt, api::PostParams};
use sha2::{Digest, Sha256};

use crate::{
    Error,
    cache::is_owned_by,
    context::Context,
    error::{Attempt, Result},
    names, objects,
    resources::CodisCluster,
};

pub(super) struct Secrets {
    pub(super) internal: Secret,
    pub(super) password: Option<Secret>,
}

impl Secrets {
    pub(super) fn server_digest(&self) -> String {
        self.digest(None)
    }

    pub(super) fn proxy_digest(&self) -> String {
        self.digest(self.password.as_ref())
    }

    /// The random internal secret goes in too, so the digest is of no use for guessing a password.
    fn digest(&self, password: Option<&Secret>) -> String {
        let hash = Sha256::new_with_prefix(self.internal.expose())
            .chain_update(password.map_or(&[][..], Secret::expose));
        hex::encode(&hash.finalize()[..8])
    }
}

pub(super) async fn internal(cluster: &CodisCluster, context: &Context) -> Result<Secret> {
    read_or_generate(cluster, context, &names::internal_secret(&cluster.name_any()), names::SECRET_KEY).await
}

pub(super) async fn password(cluster: &CodisCluster, context: &Context) -> Result<Option<Secret>> {
    if cluster.spec.auth.disabled {
        return Ok(None);
    }
    read_or_generate(cluster, context, &names::auth_secret(&cluster.name_any()), names::PASSWORD_KEY)
        .await
        .map(Some)
}

async fn read_or_generate(
    cluster: &CodisCluster,
    context: &Context,
    name: &str,
    key: &str,
) -> Result<Secret> {
    let api = Api::<v1::Secret>::namespaced(context.client.clone(), &cluster.namespace().unwrap_or_default());
    let secret = match api.get_opt(name).await.to(format!("read Secret {name}"))? {
        Some(secret) => secret,
        None => {
            let secret = objects::cluster::secret(cluster, name, key, &random_token());
            let secret = serde_json::from_value(secret).expect("the builder makes a Secret");
            api.create(&PostParams::default(), &secret).await.to(format!("create Secret {name}"))?
        }
    };
    let generated = secret.owner_references().iter().any(|owner| owner.kind == CodisCluster::kind(&()));
    if generated && !is_owned_by(&secret, cluster) {
        return Err(Error::blocked(
            "NameTaken",
            format!("waiting for an earlier cluster's Secret {name} to go"),
        ));
    }
    // Members ignore the line break that an editor or `echo` adds.
    let mut value = secret.data.and_then(|mut data| data.remove(key)).unwrap_or_default().0;
    while value.pop_if(|byte| matches!(byte, b'\r' | b'\n')).is_some() {}
    if value.is_empty() {
        return Err(Error::blocked(
            "InvalidSecret",
            format!("Secret {name} has nothing under the key {key}"),
        ));
    }
    Ok(Secret::new(value))
}
