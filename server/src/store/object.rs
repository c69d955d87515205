//! The kinds of value, and what a large one must be able to do.

use std::any::Any;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    String,
    List,
    Set,
    SortedSet,
    Hash,
    Stream,
}

impl Kind {
    pub(crate) const ALL: [Self; 6] =
        [Self::String, Self::List, Self::Set, Self::SortedSet, Self::Hash, Self::Stream];

    /// As `TYPE` gives it.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::String => "string",
            Self::List => "list",
            Self::Set => "set",
            Self::SortedSet => "zset",
            Self::Hash => "hash",
            Self::Stream => "stream",
        }
    }
}

/// A value too large to be packed into its entry.
///
/// It is cloned by the first write after a snapshot, so a collection must be made of shared, bounded pieces:
/// its `Clone` copies references to them and never their elements.
pub(crate) trait Object: Any + Send + Sync {
    /// Roughly how many allocations dropping it frees.
    fn allocations(&self) -> usize;

    /// An estimate of the memory it holds, made in bounded time.
    fn heap_bytes(&self) -> usize;

    /// The name that Redis's `OBJECT ENCODING` has for the like.
    fn encoding(&self) -> &'static str;
}
