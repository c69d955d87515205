//! Reconciles a CodisBackup. Jobs do the work, so the operator touches neither the data nor the store.

mod deletion;
mod job;
mod progress;
pub(crate) mod requests;
pub(crate) mod restore;
pub(crate) mod schedule;

use std::{sync::Arc, time::Duration};

use k8s_openapi::{apimachinery::pkg::apis::meta::v1::Time, jiff::Timestamp};
use kube::{Resource, ResourceExt, runtime::controller::Action};

use self::{job::Task, progress::Progress};
use crate::{
    cache::{is_deleted, label},
    conditions::Verdict,
    context::Context,
    convert::signed,
    error::Result,
    resources::{BackupLocation, BackupPhase, CodisBackup, CodisBackupStatus, CodisCluster},
};

/// On the backups that a CodisBackupSchedule made, and may delete.
const SCHEDULE: &str = "codis.io/schedule";
/// How soon a change to what a backup waits for is seen.
const RECHECK: Duration = Duration::from_secs(3);
const ATTEMPTS: u32 = 4;

impl CodisBackup {
    pub fn phase(&self) -> BackupPhase {
        self.status.as_ref().map(|status| status.phase).unwrap_or_default()
    }

    pub(crate) fn has_ended(&self) -> bool {
        matches!(self.phase(), BackupPhase::Complete | BackupPhase::Failed)
    }

    fn job_name(&self) -> String {
        format!("{}-backup", self.name_any())
    }
}

/// Kubernetes keeps no fractions, and a time with one would never equal its stored self.
fn now() -> Timestamp {
    Timestamp::from_second(Timestamp::now().as_second()).expect("it was a time already")
}

fn no_cluster(name: &str) -> String {
    format!("there is no CodisCluster {name} in this namespace")
}

fn no_destination(cluster: &str) -> String {
    format!("CodisCluster {cluster} has no spec.backup.destination")
}

pub(crate) async fn reconcile(backup: Arc<CodisBackup>, context: Arc<Context>) -> Result<Action> {
    if is_deleted(&*backup) {
        return deletion::step(&backup, &context).await;
    }
    if deletion::match_finalizer(&backup, &context).await? {
        return Ok(Action::await_change());
    }
    let mut status = backup.status.clone().unwrap_or_default();
    if backup.has_ended() {
        write(&backup, &context, status).await?;
        return conclude(&backup, &context).await.map(|()| Action::await_change());
    }
    let outcome = advance(&backup, &context, &mut status).await;
    if let Err(error) = &outcome {
        status.message = error.to_string();
    }
    write(&backup, &context, status).await.and(outcome).map(|()| Action::requeue(RECHECK))
}

async fn advance(backup: &CodisBackup, context: &Context, status: &mut CodisBackupStatus) -> Result<()> {
    if let Some(job) = job::find(backup, &backup.job_name(), context) {
        (status.phase, status.message) = match Progress::of(&job, context).await? {
            Progress::Running(message) => (BackupPhase::Running, message),
            Progress::Failed(report) => (BackupPhase::Failed, report.error),
            Progress::Succeeded(report) => {
                status.keys = report.as_ref().map(|report| signed(report.keys));
                status.bytes = report.as_ref().map(|report| signed(report.bytes));
                status.completed_at = Some(Time(now()));
                (BackupPhase::Complete, String::new())
            }
        };
        return Ok(());
    }
    let name = &backup.spec.cluster;
    let cluster = context.caches.clusters.get(&backup.namespace().unwrap_or_default(), name);
    match (cluster, &status.location) {
        (None, None) => status.message = no_cluster(name),
        (None, Some(_)) => (status.phase, status.message) = (BackupPhase::Failed, no_cluster(name)),
        (Some(cluster), _) if !has_data(&cluster) => status.message = format!("waiting for {name} to start"),
        // The place is recorded before anything is written there, so that it can always be cleared.
        (Some(cluster), None) => match folder(backup, &cluster) {
            Some(location) => {
                (status.phase, status.message) = (BackupPhase::Running, String::new());
                (status.location, status.started_at) = (Some(location), Some(Time(now())));
            }
            None => (status.phase, status.message) = (BackupPhase::Failed, no_destination(name)),
        },
        (Some(cluster), Some(location)) => {
            let task = Task::Create { id: backup.uid().unwrap_or_default() };
            let mut job =
                job::build(backup, &backup.job_name(), name, Some(&cluster), location, task, context);
            job["spec"]["backoffLimit"] = (ATTEMPTS - 1).into();
            job["spec"]["activeDeadlineSeconds"] = cluster.spec.backup.timeout_seconds.into();
            context.caches.jobs.apply(job).await?;
        }
    }
    Ok(())
}

fn has_data(cluster: &CodisCluster) -> bool {
    cluster.status.as_ref().is_some_and(|status| status.record.is_some()) && !restore::is_unfinished(cluster)
}

/// The uid keeps it apart from what an earlier backup of that name has left.
fn folder(backup: &CodisBackup, cluster: &CodisCluster) -> Option<BackupLocation> {
    let parent = backup.spec.destination.as_ref().or(cluster.spec.backup.destination.as_ref())?;
    let url = format!("{}/{}-{:.8}", parent.url.trim_end_matches('/'), backup.name_any(), backup.uid()?);
    Some(BackupLocation { url, ..parent.clone() })
}

/// Tells those who wait for the backup. The Job of a failed one stays, for its logs.
async fn conclude(backup: &CodisBackup, context: &Context) -> Result<()> {
    let (namespace, name) = (backup.namespace().unwrap_or_default(), backup.name_any());
    if let Some(schedule) = label(backup, SCHEDULE) {
        context.triggers.schedules.pull(&namespace, schedule);
    }
    for cluster in context.caches.clusters.select(&namespace, |cluster| restore::needs(cluster, &name)) {
        context.triggers.clusters.pull(&namespace, &cluster.name_any());
    }
    match job::find(backup, &backup.job_name(), context) {
        Some(job) if backup.phase() == BackupPhase::Complete => context.caches.jobs.delete(&job).await,
        _ => Ok(()),
    }
}

async fn write(backup: &CodisBackup, context: &Context, mut status: CodisBackupStatus) -> Result<()> {
    let (earlier, reason) = (backup.status.clone().unwrap_or_default(), format!("{:?}", status.phase));
    let condition = |(kind, phase)| {
        Verdict::new(status.phase == phase, &reason, &status.message).condition(
            kind,
            backup,
            &earlier.conditions,
        )
    };
    status.conditions =
        [("Complete", BackupPhase::Complete), ("Failed", BackupPhase::Failed)].map(condition).into();
    status.observed_generation = backup.meta().generation;
    if status == earlier { Ok(()) } else { context.caches.backups.apply_status(backup, &status).await }
}
