//! Deletes a backup's files with its resource. Only one whose policy asks for that has the finalizer, so the
//! others can go when there is no operator.

use k8s_openapi::api::core::v1::Pod;
use kube::{ResourceExt, runtime::controller::Action};
use serde_json::json;

use super::{
    RECHECK,
    job::{self, Task},
    progress::Progress,
    write,
};
use crate::{
    cache::{finalizer_patch, has_finalizer, label},
    context::Context,
    error::{Attempt, Result},
    pods,
    resources::{CodisBackup, CodisBackupStatus, DeletionPolicy},
};

const FINALIZER: &str = "codis.io/delete-files";
/// Kubernetes removes a Job that failed after this long, and another is made.
const RETRY_SECONDS: u32 = 600;

/// Returns whether it had to change the resource.
pub(super) async fn match_finalizer(backup: &CodisBackup, context: &Context) -> Result<bool> {
    let policy = backup.spec.deletion_policy;
    if has_finalizer(backup, FINALIZER) == (policy == DeletionPolicy::Delete) {
        return Ok(false);
    }
    set(backup, policy, policy == DeletionPolicy::Delete, context).await.map(|_| true)
}

/// Deletes the backup and its files, unless it has changed since it was cached.
pub(super) async fn discard(backup: &CodisBackup, context: &Context) -> Result<()> {
    match set(backup, DeletionPolicy::Delete, true, context).await? {
        Some(doomed) => context.caches.backups.delete(&doomed).await,
        None => Ok(()),
    }
}

async fn set(
    backup: &CodisBackup,
    policy: DeletionPolicy,
    with_finalizer: bool,
    context: &Context,
) -> Result<Option<CodisBackup>> {
    let mut patch = finalizer_patch(backup, FINALIZER, with_finalizer);
    patch["spec"] = json!({"deletionPolicy": policy});
    context.caches.backups.merge(backup, patch).await.to("update the finalizers")
}

pub(super) async fn step(backup: &CodisBackup, context: &Context) -> Result<Action> {
    if !has_finalizer(backup, FINALIZER) {
        return Ok(Action::await_change());
    }
    let obstacle = match delete_files(backup, context).await {
        // No Job can start there any more, and waiting would hold up the namespace for ever.
        Err(error) if error.to_string().contains("because it is being terminated") => {
            tracing::warn!("the namespace is being deleted, so the backup's files stay");
            None
        }
        Err(error) if error.is_conflict() => return Err(error),
        outcome => outcome.unwrap_or_else(|error| Some(error.to_string())),
    };
    let Some(obstacle) = obstacle else {
        return set(backup, backup.spec.deletion_policy, false, context)
            .await
            .map(|_| Action::await_change());
    };
    let message = format!("deleting its files: {obstacle}; deletionPolicy Retain would leave them");
    write(backup, context, CodisBackupStatus { message, ..backup.status.clone().unwrap_or_default() })
        .await?;
    Ok(Action::requeue(RECHECK))
}

/// Says what it waits for, or `None` when it is done.
async fn delete_files(backup: &CodisBackup, context: &Context) -> Result<Option<String>> {
    let location = backup.status.as_ref().and_then(|status| status.location.as_ref());
    let Some(location) = location.filter(|_| backup.spec.deletion_policy == DeletionPolicy::Delete) else {
        return Ok(None);
    };
    let (caches, namespace, writer) =
        (&context.caches, backup.namespace().unwrap_or_default(), backup.job_name());
    let writing = job::find(backup, &writer, context);
    if let Some(job) = &writing {
        caches.jobs.delete(job).await?;
    }
    let writes =
        |pod: &Pod| label(pod, "batch.kubernetes.io/job-name") == Some(&writer) && !pods::has_ended(pod);
    if writing.is_some() || !caches.pods.select(&namespace, writes).is_empty() {
        return Ok(Some("waiting for the backup to stop".into()));
    }
    let name = format!("{}-delete", backup.name_any());
    let job = match job::find(backup, &name, context) {
        Some(job) => job,
        None => {
            let (cluster_name, task) = (&backup.spec.cluster, Task::Delete);
            let cluster = caches.clusters.get(&namespace, cluster_name);
            let mut job =
                job::build(backup, &name, cluster_name, cluster.as_deref(), location, task, context);
            job["spec"]["ttlSecondsAfterFinished"] = RETRY_SECONDS.into();
            caches.jobs.apply(job).await?
        }
    };
    Ok(match Progress::of(&job, context).await? {
        Progress::Running(message) => Some(message),
        Progress::Failed(report) => Some(report.error),
        Progress::Succeeded(_) => None,
    })
}
