//! How a Job is getting on, from its conditions and the reports of its pods.

use codis_backup::Report;
use k8s_openapi::api::{batch::v1::Job, core::v1::Pod};
use kube::{ResourceExt, api::ListParams};

use crate::{
    cache::label,
    conditions::Verdict,
    context::Context,
    error::{Attempt, Result},
    names::BACKUP,
    pods,
};

const JOB_UID: &str = "batch.kubernetes.io/controller-uid";

pub(super) enum Progress {
    /// With what holds it up, if anything does.
    Running(String),
    /// The report is lost if the pod has been deleted.
    Succeeded(Option<Report>),
    Failed(Report),
}

impl Progress {
    pub(super) async fn of(job: &Job, context: &Context) -> Result<Self> {
        let (namespace, uid) = (job.namespace().unwrap_or_default(), job.uid().unwrap_or_default());
        let mut conditions = job.status.iter().flat_map(|status| status.conditions.iter().flatten());
        let Some(end) =
            conditions.find(|it| it.status == "True" && matches!(&*it.type_, "Complete" | "Failed"))
        else {
            let pods = context.caches.pods.select(&namespace, |pod| label(pod, JOB_UID) == Some(&uid));
            let doing =
                match last_report(pods.iter().map(|pod| &**pod)).filter(|report| !report.error.is_empty()) {
                    Some(report) => format!("an attempt failed: {}", report.error),
                    None if pods.is_empty() => {
                        format!("waiting for a pod of Job {}; see its Events", job.name_any())
                    }
                    None => format!("Job {} is under way", job.name_any()),
                };
            let waiting: Vec<_> = pods.into_iter().filter(|pod| pods::is_pending(pod)).collect();
            return Ok(Self::Running(Verdict::new(false, "", doing).explained_by(&waiting).message));
        };
        // The watch of pods may be behind that of Jobs.
        let its_own = ListParams::default().labels(&format!("{JOB_UID}={uid}"));
        let pods = context.caches.pods.api(&namespace).list(&its_own).await.to("list the Job's pods")?.items;
        let report = last_report(pods.iter());
        if end.type_ == "Complete" {
            return Ok(Self::Succeeded(report.filter(|report| report.error.is_empty())));
        }
        let (mut report, verdict) = (report.unwrap_or_default(), end.message.clone().unwrap_or_default());
        if report.error.is_empty() || end.reason.as_deref() == Some("DeadlineExceeded") {
            report.error = verdict;
        }
        Ok(Self::Failed(report))
    }
}

/// That of the last pod to have ended. For one that was killed, it says only that.
fn last_report<'a>(pods: impl Iterator<Item = &'a Pod>) -> Option<Report> {
    let ending = |pod: &'a Pod| {
        let mut containers = pod.status.as_ref()?.container_statuses.iter().flatten();
        containers.find(|container| container.name == BACKUP)?.state.as_ref()?.terminated.as_ref()
    };
    let last = pods.filter_map(ending).max_by_key(|ended| ended.finished_at.clone())?;
    let killed = || {
        let error = format!("exit code {} ({})", last.exit_code, last.reason.as_deref().unwrap_or("Error"));
        Report { error, ..Report::default() }
    };
    Some(last.message.as_ref().and_then(|json| serde_json::from_str(json).ok()).unwrap_or_else(killed))
}
