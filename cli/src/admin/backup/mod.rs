//! `codis backup`.

mod direct;
mod job;
#[cfg(feature = "kubernetes")]
mod remote;

use anyhow::{Result, ensure};
use codis_backup::{Location, Manifest};
use codis_link::random_token;
use indicatif::{HumanBytes, HumanCount};
use jiff::Timestamp;
use serde::Serialize;

use self::direct::{Access, block_on, interruptibly};
use super::{
    Place, Target,
    progress::Waiting,
    say,
    table::{printable, table},
};
use crate::up::LocalCluster;

#[derive(clap::Args)]
#[command(
    after_help = "A location is s3://BUCKET/PREFIX or a directory. A bucket is reached with AWS_ACCESS_KEY_ID, \
                        AWS_SECRET_ACCESS_KEY, AWS_REGION and, unless it is Amazon's, AWS_ENDPOINT_URL."
)]
pub(crate) struct Flags {
    #[command(subcommand)]
    verb: Verb,
}

#[derive(clap::Subcommand)]
enum Verb {
    /// Back up a cluster. On Kubernetes this makes a CodisBackup.
    Create {
        /// The backup's name [default: one that is made up]
        name: Option<String>,
        /// Where its folder goes: s3://BUCKET/PREFIX, or with --dir also a directory [default: the cluster's
        /// spec.backup.destination, or DIR/backups]
        #[arg(long, value_name = "LOCATION")]
        to: Option<String>,
        #[command(flatten)]
        waiting: Waiting,
        #[command(flatten)]
        target: Target,
    },
    /// List the backups in a location, or with none, a cluster's.
    List {
        /// The folder that holds the backups' folders.
        location: Option<String>,
        /// Print JSON.
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        target: Target,
    },
    /// Read a whole backup, and check it against its manifest.
    Verify {
        /// The backup's folder.
        location: String,
    },
    /// Fill an empty cluster that `codis up` runs. On Kubernetes, a new CodisCluster names one in spec.restore.
    Restore {
        /// The backup's folder.
        location: String,
        #[command(flatten)]
        target: Target,
    },
    /// Delete a backup's files.
    Delete {
        /// The backup's folder.
        location: String,
    },
    /// What the operator's Jobs run.
    #[command(hide = true)]
    Job(job::Flags),
}

pub(super) fn run(Flags { verb }: Flags) -> Result<()> {
    match verb {
        Verb::Create { name, to, waiting, target } => match target.place()? {
            Place::Local(cluster) => {
                ensure!(
                    !waiting.no_wait,
                    "with --dir this command makes the backup itself, so it has to wait"
                );
                let name = name.unwrap_or_else(|| Timestamp::now().strftime("%Y%m%d-%H%M%S").to_string());
                let location = Location::parse(&to.unwrap_or_else(|| usual_location(&cluster)))?;
                let location = location.join(&name)?;
                let manifest = block_on(Access::local(&cluster)?.create(&location, &random_token()))?;
                say(format_args!("Backed up {} to {location}", contents(&manifest)))
            }
            #[cfg(feature = "kubernetes")]
            Place::Kubernetes(flags) => block_on(remote::create(flags, name, to, waiting)),
        },
        Verb::List { location, json, target } => show(&block_on(list(location, target))?, json),
        Verb::Verify { location } => {
            let location = Location::parse(&location)?;
            let manifest = block_on(codis_backup::verify(&location))?;
            let files = manifest.files.len();
            say(format_args!("{location} is sound: {}, in {files} file(s)", contents(&manifest)))
        }
        Verb::Restore { location, target } => match target.place()? {
            Place::Local(cluster) => {
                let (location, access) = (Location::parse(&location)?, Access::local(&cluster)?);
                let manifest = block_on(interruptibly(access.restore(&location, false)))?;
                say(format_args!("Restored {} from {location}", contents(&manifest)))
            }
            #[cfg(feature = "kubernetes")]
            Place::Kubernetes(_) => {
                anyhow::bail!(
                    "give --dir; on Kubernetes, create a CodisCluster that names the backup in spec.restore"
                )
            }
        },
        Verb::Delete { location } => {
            let location = Location::parse(&location)?;
            let files = block_on(location.delete())?;
            ensure!(files > 0, "there is no backup in {location}");
            say(format_args!("Deleted {files} file(s) from {location}"))
        }
        Verb::Job(flags) => job::run(flags),
    }
}

fn contents(manifest: &Manifest) -> String {
    size(manifest.keys(), manifest.bytes())
}

fn size(keys: u64, bytes: u64) -> String {
    format!("{} key(s), {}", HumanCount(keys), HumanBytes(bytes))
}

/// One line of `codis backup list`.
#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
struct Entry {
    name: String,
    /// A CodisBackup's, or for a folder Complete or Unusable.
    phase: String,
    started_at: Option<Timestamp>,
    keys: Option<u64>,
    bytes: Option<u64>,
    location: Option<String>,
    message: String,
}

async fn list(location: Option<String>, target: Target) -> Result<Vec<Entry>> {
    if let Some(location) = location {
        return stored(&location).await;
    }
    match target.place()? {
        Place::Local(cluster) => stored(&usual_location(&cluster)).await,
        #[cfg(feature = "kubernetes")]
        Place::Kubernetes(flags) => remote::list(flags).await,
    }
}

fn usual_location(cluster: &LocalCluster) -> String {
    cluster.backups_folder().to_string_lossy().into()
}

async fn stored(location: &str) -> Result<Vec<Entry>> {
    let entry = |(location, manifest): (Location, Result<Manifest, codis_backup::Refusal>)| {
        let location = location.to_string();
        let name = location.rsplit('/').next().unwrap_or_default().to_owned();
        let entry = Entry { name, location: Some(location), ..Entry::default() };
        match manifest {
            Ok(manifest) => Entry {
                phase: "Complete".into(),
                started_at: Some(manifest.started_at),
                keys: Some(manifest.keys()),
                bytes: Some(manifest.bytes()),
                ..entry
            },
            Err(refusal) => Entry { phase: "Unusable".into(), message: refusal.to_string(), ..entry },
        }
    };
    Ok(Location::parse(location)?.list().await?.into_iter().map(entry).collect())
}

fn show(entries: &[Entry], json: bool) -> Result<()> {
    if json {
        return say(serde_json::to_string_pretty(entries)?);
    }
    if entries.is_empty() {
        return say("There are no backups");
    }
    let row = |entry: &Entry| {
        let cells = [
            Some(entry.name.clone()),
            Some(entry.phase.clone()),
            entry.started_at.map(|time| format!("{time:.0}")),
            entry.keys.map(|keys| HumanCount(keys).to_string()),
            entry.bytes.map(|bytes| HumanBytes(bytes).to_string()),
            if entry.phase == "Complete" { entry.location.clone() } else { Some(entry.message.clone()) },
        ];
        cells.map(|cell| cell.map_or("-".into(), |text| printable(&text)))
    };
    let head = ["NAME", "PHASE", "STARTED", "KEYS", "SIZE", "LOCATION"].map(str::to_owned);
    say(table(&std::iter::once(head).chain(entries.iter().map(row)).collect::<Vec<_>>()))
}
