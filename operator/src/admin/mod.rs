//! What the admin verbs do on Kubernetes. They read and write only what kubectl could.

mod session;

use std::{path::PathBuf, time::Duration};

use kube::{
    Api, Client, Config, ResourceExt,
    api::ListParams,
    config::{KubeConfigOptions, Kubeconfig},
};
use tokio::time::timeout;

pub use self::session::Session;
use crate::{
    Error,
    error::{Attempt, Result},
    resources::CodisCluster,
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

    /// Finds the cluster.
    pub async fn open(&self) -> Result<Session, Error> {
        bounded(async {
            let client = self.connect().await?;
            let name = self.find(&client).await?.name_any();
            Ok(Session::new(client, name))
        })
        .await
    }
}

async fn bounded<T>(calls: impl Future<Output = Result<T>>) -> Result<T> {
    timeout(TIMEOUT, calls).await.unwrap_or(Err(Error::TimedOut))
}
