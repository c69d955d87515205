//! `codis backup job`, which the operator's Jobs run. Each task is safe to repeat.

use std::path::PathBuf;

use anyhow::Result;
use codis_backup::{Location, Manifest, Refusal, Report};

use super::direct::{Access, block_on, interruptibly};
use crate::member::read_credentials;

/// Kubernetes keeps 4096 bytes of a container's last message, and a character may take six in JSON.
const MAX_ERROR_CHARS: usize = 640;

#[derive(clap::Args)]
pub(crate) struct Flags {
    /// The backup's folder.
    #[arg(long)]
    location: String,
    /// Where to write how it went.
    #[arg(long, value_name = "FILE")]
    report_file: PathBuf,
    #[command(subcommand)]
    task: Task,
}

#[derive(clap::Subcommand)]
enum Task {
    /// Make the backup, unless it is there already.
    Create {
        /// Tells it from any other.
        #[arg(long)]
        id: String,
        #[command(flatten)]
        cluster: ClusterFlags,
    },
    /// Fill the cluster from it.
    Restore {
        /// The cluster began empty, and nothing else has written to it.
        #[arg(long)]
        sole_writer: bool,
        #[command(flatten)]
        cluster: ClusterFlags,
    },
    /// Delete its files.
    Delete,
}

/// As a proxy's.
#[derive(clap::Args)]
struct ClusterFlags {
    #[arg(long)]
    cluster_id: String,
    #[arg(long)]
    cluster_secret_file: PathBuf,
    #[arg(long)]
    cluster_tls_dir: Option<PathBuf>,
    #[arg(long = "seed", required = true)]
    seeds: Vec<String>,
}

impl ClusterFlags {
    fn access(self) -> Result<Access> {
        let credentials =
            read_credentials(&self.cluster_id, &self.cluster_secret_file, self.cluster_tls_dir.as_deref())?;
        Ok(Access { credentials, secret_file: self.cluster_secret_file, seeds: self.seeds })
    }
}

pub(super) fn run(Flags { location, report_file, task }: Flags) -> Result<()> {
    let outcome = block_on(perform(task, &location));
    let refusal = outcome.as_ref().err().and_then(|error| error.downcast_ref::<Refusal>());
    let report = match &outcome {
        Ok(None) => Report::default(),
        Ok(Some(manifest)) => Report { keys: manifest.keys(), bytes: manifest.bytes(), ..Report::default() },
        Err(error) => Report {
            error: format!("{error:#}").chars().take(MAX_ERROR_CHARS).collect(),
            not_empty: matches!(refusal, Some(Refusal::NotEmpty(_))),
            ..Report::default()
        },
    };
    if let Err(error) = std::fs::write(&report_file, serde_json::to_vec(&report)?) {
        tracing::warn!(%error, "cannot write {}", report_file.display());
    }
    if let Some(refusal) = refusal {
        tracing::error!("{refusal}");
        std::process::exit(Report::REFUSED);
    }
    outcome.map(drop)
}

async fn perform(task: Task, location: &str) -> Result<Option<Manifest>> {
    let location = Location::parse(location).map_err(|error| Refusal::Unfit(format!("{error:#}")))?;
    match task {
        Task::Create { id, cluster } => cluster.access()?.create(&location, &id).await.map(Some),
        Task::Restore { sole_writer, cluster } => {
            interruptibly(cluster.access()?.restore(&location, sole_writer)).await.map(Some)
        }
        Task::Delete => interruptibly(location.delete()).await.map(|_| None),
    }
}
