//! The admin verbs. Each reads a cluster's status and changes its spec, be it local or on Kubernetes.

mod progress;
mod promote;
mod scale;
mod slot;
mod status;
mod table;

use std::{io::Write, path::PathBuf, time::Duration};

use anyhow::Result;
use codis_control::{Order, Status};

use crate::up::LocalCluster;

/// All that the verbs need of a cluster.
pub(crate) trait Cluster {
    /// As the control loop last published it, which may be from before an order.
    fn status(&self) -> Result<Status>;

    /// Returns once the order is stored, not when it has been carried out.
    fn submit(&self, order: Order) -> Result<()>;

    /// How often to ask for the status while waiting.
    fn poll_interval(&self) -> Duration;
}

#[derive(clap::Subcommand)]
pub(crate) enum Verb {
    /// Show a cluster's groups, slots and proxies.
    Status(status::Flags),
    /// Make a replica its group's primary.
    Promote(promote::Flags),
    /// Change the number of groups, or of replicas in each.
    Scale(scale::Flags),
    /// Move slots between groups.
    #[command(subcommand)]
    Slot(slot::Verb),
}

pub(crate) fn run(verb: Verb) -> Result<()> {
    match verb {
        Verb::Status(flags) => status::run(flags),
        Verb::Promote(flags) => promote::run(flags),
        Verb::Scale(flags) => scale::run(flags),
        Verb::Slot(verb) => slot::run(verb),
    }
}

#[derive(clap::Args)]
struct Target {
    /// The directory of a cluster that `codis up` runs.
    #[arg(long)]
    dir: Option<PathBuf>,
    #[cfg(feature = "kubernetes")]
    #[command(flatten)]
    kubernetes: crate::kubernetes::Flags,
}

impl Target {
    fn open(self) -> Result<Box<dyn Cluster>> {
        match self.dir {
            Some(dir) => Ok(Box::new(LocalCluster(dir))),
            #[cfg(feature = "kubernetes")]
            None => Ok(Box::new(self.kubernetes.open()?)),
            #[cfg(not(feature = "kubernetes"))]
            None => anyhow::bail!("give --dir: this build has no Kubernetes support"),
        }
    }
}

fn say(text: impl std::fmt::Display) -> Result<()> {
    Ok(writeln!(std::io::stdout(), "{text}")?)
}
