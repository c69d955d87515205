//! What a pod's status says.

use k8s_openapi::api::core::v1::Pod;

fn phase(pod: &Pod) -> Option<&str> {
    pod.status.as_ref()?.phase.as_deref()
}

pub(crate) fn is_pending(pod: &Pod) -> bool {
    phase(pod) == Some("Pending")
}

pub(crate) fn has_ended(pod: &Pod) -> bool {
    matches!(phase(pod), Some("Succeeded" | "Failed"))
}

pub(crate) fn is_ready(pod: &Pod) -> bool {
    let mut conditions = pod.status.iter().flat_map(|status| status.conditions.iter().flatten());
    conditions.any(|condition| condition.type_ == "Ready" && condition.status == "True")
}

/// Why it does not run, if Kubernetes knows.
pub(crate) fn trouble(pod: &Pod) -> Option<String> {
    let status = pod.status.as_ref()?;
    let mut conditions = status.conditions.iter().flatten();
    if let Some(unscheduled) = conditions.find(|it| it.type_ == "PodScheduled" && it.status == "False") {
        return unscheduled.message.clone();
    }
    let container = status.container_statuses.iter().flatten().find(|container| !container.ready)?;
    let state = container.state.as_ref().filter(|state| state.running.is_none())?;
    let ended = state.terminated.as_ref().or_else(|| container.last_state.as_ref()?.terminated.as_ref());
    match ended {
        Some(ended) if ended.reason.as_deref() == Some("Error") => {
            let last_words = ended.message.as_deref().and_then(|log| log.lines().next_back());
            Some(last_words.map_or_else(|| format!("exit code {}", ended.exit_code), str::to_owned))
        }
        Some(ended) => ended.reason.clone(),
        None => state.waiting.as_ref()?.reason.clone(),
    }
}
