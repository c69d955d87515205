//! Decisions about a cluster, and the loop that carries them out.
