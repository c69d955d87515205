//! A local cluster as the admin verbs and the dashboard reach it: through the files in its directory.

use std::{path::PathBuf, time::Duration};

use anyhow::{Context, Result};
use codis_control::{Order, Status};
use codis_link::Credentials;
use codis_topology::Topology;

use super::{
    directory::{dashboard_url, edit_requests, live_status, membership},
    requests::Requests,
};
use crate::admin::Cluster;

/// The cluster that `codis up` runs in this directory.
pub(crate) struct LocalCluster(pub(crate) PathBuf);

impl LocalCluster {
    pub(crate) fn dashboard_url(&self) -> Result<String> {
        dashboard_url(&self.0)
    }

    pub(crate) fn membership(&self) -> Result<(Credentials, PathBuf, Topology)> {
        membership(&self.0)
    }

    /// Where backups go unless another place is named.
    pub(crate) fn backups_folder(&self) -> PathBuf {
        self.0.join("backups")
    }
}

impl Cluster for LocalCluster {
    fn status(&self) -> Result<Status> {
        live_status(&self.0)
    }

    fn submit(&self, order: Order) -> Result<()> {
        let status = self.status()?;
        let edit = |requests: Option<Requests>| {
            let mut requests =
                requests.context("the cluster's requests are missing; start `codis up` again")?;
            requests.take(order)?;
            requests.forget_failures(&status);
            Ok(requests)
        };
        edit_requests(&self.0, edit).map(drop)
    }

    fn poll_interval(&self) -> Duration {
        Duration::from_millis(25)
    }
}
