//! The cluster that an admin verb acts on: a local one, or one on Kubernetes.

use std::path::PathBuf;

use anyhow::Result;
use codis_control::Status;

use crate::up::directory::live_status;

#[derive(clap::Args)]
pub(crate) struct Target {
    /// The directory of a cluster that `codis up` runs.
    #[arg(long)]
    dir: Option<PathBuf>,
    #[cfg(feature = "kubernetes")]
    #[command(flatten)]
    kubernetes: crate::kubernetes::Flags,
}

impl Target {
    pub(crate) fn status(self) -> Result<Status> {
        match self.dir {
            Some(dir) => live_status(&dir),
            #[cfg(feature = "kubernetes")]
            None => self.kubernetes.status(),
            #[cfg(not(feature = "kubernetes"))]
            None => anyhow::bail!("give --dir: this build has no Kubernetes support"),
        }
    }
}
