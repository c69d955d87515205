//! What can go wrong in the operator and in the admin verbs.

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot {action}: {cause}")]
    Api { action: String, cause: String, code: Option<u16> },
    /// Something that a person has to put right. It is shown in the Ready condition.
    #[error("{message}")]
    Blocked { reason: &'static str, message: String },
    #[error("the Kubernetes API server did not answer in time")]
    TimedOut,
    #[error("cannot reach Kubernetes: {0}")]
    Config(String),
    #[error("lost the Lease: {0}")]
    LeaseLost(String),
    #[error("{0}")]
    NotFound(String),
    #[error("{0}")]
    Refused(String),
}

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    pub(crate) const API_REASON: &str = "ApiError";

    pub(crate) fn blocked(reason: &'static str, message: impl ToString) -> Self {
        Self::Blocked { reason, message: message.to_string() }
    }

    /// `what` is a kind and a name.
    pub(crate) fn name_taken(what: &str) -> Self {
        Self::blocked("NameTaken", format!("{what} exists and belongs to something else"))
    }

    /// Someone else wrote first, which the next attempt will see.
    pub(crate) fn is_conflict(&self) -> bool {
        matches!(self, Self::Api { code: Some(409), .. })
    }

    pub(crate) fn reason(&self) -> &'static str {
        if let Self::Blocked { reason, .. } = self { reason } else { Self::API_REASON }
    }
}

pub(crate) trait Attempt<T> {
    /// Names the step that failed. `action` completes the sentence "cannot".
    fn to(self, action: impl ToString) -> Result<T>;
}

impl<T> Attempt<T> for kube::Result<T> {
    fn to(self, action: impl ToString) -> Result<T> {
        self.map_err(|error| {
            let (cause, code) = match &error {
                kube::Error::Api(status) => (status.message.clone(), Some(status.code)),
                _ => {
                    let first: &dyn std::error::Error = &error;
                    let root = std::iter::successors(Some(first), |error| error.source()).last();
                    (root.unwrap_or(first).to_string(), None)
                }
            };
            Error::Api { action: action.to_string(), cause, code }
        })
    }
}
