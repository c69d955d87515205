//! The backups that a local dashboard makes, each a folder in `DIR/backups`.

use std::{
    path::PathBuf,
    sync::{Arc, Mutex, MutexGuard},
};

use anyhow::{Context, Result, ensure};
use codis_backup::{Location, create};
use codis_dashboard::{Backup, BackupPhase, Cluster};
use codis_link::random_token;
use jiff::Timestamp;

pub(super) struct Backups {
    pub(super) folder: PathBuf,
    /// The last one, while it runs or if it failed. The folder tells of all the others.
    unfinished: Mutex<Option<Backup>>,
}

fn blank(name: String, time: Timestamp, phase: BackupPhase) -> Backup {
    Backup { name, time, phase, message: String::new(), keys: 0, bytes: 0 }
}

impl Backups {
    pub(super) fn new(folder: PathBuf) -> Self {
        Self { folder, unfinished: Mutex::default() }
    }

    pub(super) async fn list(&self) -> Result<Vec<Backup>> {
        let unfinished = self.unfinished().clone();
        let mut backups = Vec::new();
        for (location, manifest) in self.location()?.list().await? {
            let path = PathBuf::from(location.to_string());
            let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
            backups.push(match manifest {
                _ if unfinished.as_ref().is_some_and(|it| it.name == name) => continue,
                Ok(it) => Backup {
                    keys: it.keys(),
                    bytes: it.bytes(),
                    ..blank(name, it.started_at, BackupPhase::Complete)
                },
                Err(fault) => {
                    let changed = path.metadata().and_then(|it| it.modified()).ok();
                    let time = changed.and_then(|it| it.try_into().ok()).unwrap_or_default();
                    Backup { message: fault.to_string(), ..blank(name, time, BackupPhase::Failed) }
                }
            });
        }
        backups.extend(unfinished);
        Ok(backups)
    }

    /// Returns its name.
    pub(super) fn start(self: &Arc<Self>, cluster: &Cluster) -> Result<String> {
        let (record, credentials) = cluster
            .record
            .as_ref()
            .zip(cluster.credentials.clone())
            .context("the cluster is still starting")?;
        let servers = cluster.members.iter().filter(|it| record.topology.group_of(&it.member).is_some());
        let source =
            codis_backup::Cluster::new(credentials, servers.map(|it| it.control_addr.to_string()).collect());
        let (now, id) = (Timestamp::now(), random_token());
        let name = format!("{}-{}", now.strftime("%Y%m%d-%H%M%S"), &id[..4]);
        let (location, mut unfinished) = (self.location()?.join(&name)?, self.unfinished());
        ensure!(
            unfinished.as_ref().is_none_or(|it| it.phase != BackupPhase::Running),
            "a backup is under way; wait for it to end"
        );
        let (running, this) =
            (unfinished.insert(blank(name.clone(), now, BackupPhase::Running)).clone(), self.clone());
        tokio::spawn(async move {
            let failure = create(&source, &location, &id, std::future::pending()).await.err();
            *this.unfinished() = failure.map(|error| Backup {
                phase: BackupPhase::Failed,
                message: format!("{error:#}"),
                ..running
            });
        });
        Ok(name)
    }

    fn location(&self) -> Result<Location> {
        Location::parse(self.folder.to_str().context("the directory's name is not UTF-8")?)
    }

    fn unfinished(&self) -> MutexGuard<'_, Option<Backup>> {
        self.unfinished.lock().expect("no holder panics")
    }
}
