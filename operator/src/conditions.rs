//! Conditions, and the words that go in them.

use std::sync::Arc;

use k8s_openapi::{
    api::core::v1::Pod,
    apimachinery::pkg::apis::meta::v1::{Condition, Time},
    jiff::Timestamp,
};
use kube::{Resource, ResourceExt};

use crate::{Error, pods::trouble};

pub(crate) const READY: &str = "Ready";
/// The limit that Kubernetes sets for a condition.
const MAX_MESSAGE_BYTES: usize = 32 * 1024;

/// Whether a condition holds, and why.
#[derive(Clone, Debug)]
pub(crate) struct Verdict {
    pub(crate) holds: bool,
    pub(crate) reason: String,
    pub(crate) message: String,
}

impl Verdict {
    pub(crate) fn new(holds: bool, reason: &str, message: impl ToString) -> Self {
        Self { holds, reason: reason.to_owned(), message: message.to_string() }
    }

    /// Adds what Kubernetes knows about why one of these pods does not run.
    pub(crate) fn explained_by(mut self, pods: &[Arc<Pod>]) -> Self {
        if !self.holds
            && let Some((pod, trouble)) = pods.iter().find_map(|pod| Some((pod.name_any(), trouble(pod)?)))
        {
            self.message += &format!(" (pod {pod}: {trouble})");
        }
        self
    }

    /// Keeps the time of the last transition from `earlier`, so an unchanged verdict is an equal condition.
    pub(crate) fn condition(self, kind: &str, object: &impl Resource, earlier: &[Condition]) -> Condition {
        let status = if self.holds { "True" } else { "False" };
        let unchanged =
            earlier.iter().find(|condition| condition.type_ == kind && condition.status == status);
        Condition {
            type_: kind.to_owned(),
            status: status.to_owned(),
            reason: self.reason,
            message: clip(self.message, MAX_MESSAGE_BYTES),
            observed_generation: object.meta().generation,
            last_transition_time: unchanged
                .map_or_else(|| Time(Timestamp::now()), |condition| condition.last_transition_time.clone()),
        }
    }
}

impl From<&Error> for Verdict {
    fn from(error: &Error) -> Self {
        Self::new(false, error.reason(), error)
    }
}

/// The Ready condition, if it is about the object's present spec.
pub(crate) fn readiness(object: &impl Resource, conditions: &[Condition]) -> Option<Verdict> {
    let ready = conditions.iter().find(|condition| condition.type_ == READY)?;
    (ready.observed_generation == object.meta().generation)
        .then(|| Verdict::new(ready.status == "True", &ready.reason, &ready.message))
}

pub(crate) fn clip(mut text: String, max_bytes: usize) -> String {
    const MARK: &str = "...";
    if text.len() > max_bytes {
        text.truncate(text.floor_char_boundary(max_bytes - MARK.len()));
        text += MARK;
    }
    text
}

#[cfg(test)]
mod tests {
    use super::clip;

    #[test]
    fn only_a_long_text_is_cut_and_never_inside_a_character() {
        assert_eq!([8, 7, 6].map(|bytes| clip("éééé".into(), bytes)), ["éééé", "éé...", "é..."]);
    }
}
