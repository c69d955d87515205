//! Replication in Redis's own protocol, as a way in from Redis and out to it.
//!
//! ```text
//! in:  Redis ══► link (own thread) ─► intake ─► effects ─► source: applied and logged
//! out: effects ─► outlet ─► feeds ══► Redis replicas, `redis-cli --rdb`
//! ```

mod intake;
mod link;
mod outlet;
mod serve;
mod source;
mod wire;

pub(crate) use outlet::{Follower, Outlet};
pub(crate) use serve::Wishes;
pub(crate) use source::{Address, Source};

use crate::commands::ServerFamily;

pub(crate) const COMMANDS: ServerFamily = &[
    ("psync", serve::sync),
    ("replconf", serve::configure),
    ("replicaof", source::replica_of),
    ("slaveof", source::replica_of),
    ("sync", serve::sync),
];

/// The length of a stream's name, and of the mark that ends a snapshot of unknown size.
const TOKEN_BYTES: usize = 40;
