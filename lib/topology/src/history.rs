//! Which stream of effects a server's data came from.

use serde::{Deserialize, Serialize};

use crate::Term;

const MAX_ANCESTORS: usize = 8;

/// Each primary begins a history of its own, which goes on from the data that it had.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct History {
    /// Random; empty for data that no stream describes.
    pub id: String,
    pub term: Term,
    /// The earlier histories, newest first, each with the offset up to which this one is the same.
    ancestors: Vec<(String, u64)>,
}

impl History {
    /// The history of a server that becomes primary with this one's first `offset` bytes.
    pub fn fork(&self, id: String, term: Term, offset: u64) -> Self {
        let earlier = self.ancestors.iter().map(|(id, end)| (id.clone(), offset.min(*end)));
        let ancestors = std::iter::once((self.id.clone(), offset)).chain(earlier);
        Self { id, term, ancestors: ancestors.filter(|(id, _)| !id.is_empty()).take(MAX_ANCESTORS).collect() }
    }

    /// Whether data made of the first `offset` bytes of history `id` is a prefix of this one, which ends at `end`.
    pub fn includes(&self, end: u64, id: &str, offset: u64) -> bool {
        let shared = self.ancestors.iter().find(|(ancestor, _)| ancestor == id).map(|(_, shared)| *shared);
        !id.is_empty() && offset <= end && (id == self.id || shared.is_some_and(|shared| offset <= shared))
    }
}
