//! Fills a new cluster from a backup. The cluster gets no proxies until its status says that this is complete,
//! so nothing else can write to it meanwhile, and no Job is made for it afterwards.

use codis_control::Status;
use kube::ResourceExt;
use serde_json::json;
use sha2::{Digest, Sha256};

use super::{
    job::{self, Task},
    progress::Progress,
};
use crate::{
    cache::is_deleted,
    conditions::Verdict,
    context::Context,
    error::{Attempt, Result},
    resources::{BackupLocation, BackupPhase, CodisCluster, Restore, RestorePhase, RestoreStatus},
};

/// On the Job: a digest of the fields whose change calls for another.
const REQUEST_DIGEST: &str = "codis.io/request-digest";
const ATTEMPTS: u32 = 10;

fn status(cluster: &CodisCluster) -> RestoreStatus {
    cluster.status.as_ref().and_then(|status| status.restore.clone()).unwrap_or_default()
}

pub(crate) fn is_unfinished(cluster: &CodisCluster) -> bool {
    cluster.spec.restore.is_some() && status(cluster).phase != RestorePhase::Complete
}

/// Whether the cluster has yet to be filled from this CodisBackup.
pub(super) fn needs(cluster: &CodisCluster, backup: &str) -> bool {
    is_unfinished(cluster)
        && cluster.spec.restore.as_ref().and_then(|it| it.backup.as_deref()) == Some(backup)
}

/// Why the cluster is not ready, for as long as the restore is unfinished.
pub(crate) fn obstacle(cluster: &CodisCluster) -> Option<Verdict> {
    let RestoreStatus { phase, message, .. } = status(cluster);
    let reason = match phase {
        RestorePhase::Failed => "RestoreFailed",
        RestorePhase::Refused => "RestoreRefused",
        _ => "Restoring",
    };
    is_unfinished(cluster).then(|| Verdict::new(false, reason, message))
}

/// `seen` must answer the present spec.
pub(crate) async fn step(cluster: &CodisCluster, seen: &Status, context: &Context) -> Result<()> {
    let (name, earlier) = (format!("{}-restore", cluster.name_any()), status(cluster));
    let job = job::find(cluster, &name, context);
    let Some(wanted) = cluster.spec.restore.as_ref().filter(|_| is_unfinished(cluster)) else {
        return match job {
            Some(job) => context.caches.jobs.delete(&job).await,
            None => Ok(()),
        };
    };
    let spec = &cluster.spec;
    let request = json!([wanted, spec.pinned_databases, spec.image, spec.backup.pod]).to_string();
    let digest = hex::encode(&Sha256::digest(request)[..8]);
    let mut began_empty = earlier.began_empty;
    let (phase, message) = match job {
        Some(job) if job.annotations().get(REQUEST_DIGEST) != Some(&digest) => {
            // It may yet finish, and its successor must not take those keys for its own. That is recorded first.
            if !std::mem::take(&mut began_empty) {
                context.caches.jobs.delete(&job).await?;
            }
            (RestorePhase::Pending, "starting again, since the spec has changed".into())
        }
        Some(job) => describe(Progress::of(&job, context).await?, &name),
        None => match source(wanted, cluster, context) {
            Err(outcome) => outcome,
            Ok(_) if !can_take_data(cluster, seen) => {
                (RestorePhase::Pending, format!("waiting for the servers: {}", seen.message))
            }
            Ok(location) => {
                let task = Task::Restore { is_sole_writer: began_empty };
                let mut job =
                    job::build(cluster, &name, &cluster.name_any(), Some(cluster), &location, task, context);
                job["metadata"]["annotations"] = json!({REQUEST_DIGEST: digest});
                job["spec"]["backoffLimit"] = (ATTEMPTS - 1).into();
                let job = context.caches.jobs.apply(job).await?;
                describe(Progress::of(&job, context).await?, &name)
            }
        },
    };
    let status = RestoreStatus { phase, message, began_empty };
    if status == earlier {
        return Ok(());
    }
    // Conditional, so that nothing stale can take back a Complete.
    context.caches.clusters.merge_status(cluster, json!({"restore": status})).await.to("record the restore")
}

fn describe(progress: Progress, job: &str) -> (RestorePhase, String) {
    match progress {
        Progress::Running(message) => (RestorePhase::Running, message),
        Progress::Succeeded(report) => (
            RestorePhase::Complete,
            report.map(|it| format!("restored {} keys", it.keys)).unwrap_or_default(),
        ),
        Progress::Failed(report) if report.not_empty => {
            let remedy = "remove spec.restore to serve them, or restore under another name";
            (RestorePhase::Refused, format!("{}; {remedy}", report.error))
        }
        Progress::Failed(report) => {
            (RestorePhase::Failed, format!("{}; to try again, delete Job {job}", report.error))
        }
    }
}

fn can_take_data(cluster: &CodisCluster, seen: &Status) -> bool {
    let is_pinned = |&db: &i32| seen.pinned_databases.contains(&(db as u8));
    !seen.groups.is_empty()
        && seen.groups.iter().all(|group| group.ready)
        && cluster.spec.pinned_databases.iter().all(is_pinned)
}

fn source(
    wanted: &Restore,
    cluster: &CodisCluster,
    context: &Context,
) -> Result<BackupLocation, (RestorePhase, String)> {
    if let Some(location) = &wanted.location {
        return Ok(location.clone());
    }
    let name = wanted.backup.as_deref().unwrap_or_default();
    let backup = context.caches.backups.get(&cluster.namespace().unwrap_or_default(), name);
    match backup.filter(|backup| !is_deleted(&**backup)).map(|it| it.status.clone().unwrap_or_default()) {
        None => Err((RestorePhase::Pending, format!("there is no CodisBackup {name} in this namespace"))),
        Some(status) if status.phase == BackupPhase::Failed => {
            Err((RestorePhase::Failed, format!("CodisBackup {name} failed: {}", status.message)))
        }
        Some(status) => {
            let location = status.location.filter(|_| status.phase == BackupPhase::Complete);
            location.ok_or((RestorePhase::Pending, format!("waiting for CodisBackup {name} to complete")))
        }
    }
}
