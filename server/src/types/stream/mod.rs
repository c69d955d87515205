//! Streams: a log of entries in packed nodes, and the consumer groups that read it.
//!
//! Nodes, groups, consumers and pending entries are all held in persistent trees. So a clone takes constant
//! time, and the first write after a snapshot copies one path and at most one node.

mod group;
mod id;
mod log;
mod node;
mod rebuild;
mod replay;
#[cfg(test)]
mod tests;

pub(crate) use codis_rdb::StreamId as Id;
pub(crate) use group::{Clocks, Consumer, Delivery, Group, Name, Position};
pub(crate) use id::{IdExt, MAX_ID, ZERO_ID};
use imbl::OrdMap;
pub(crate) use log::{Log, Threshold, Trim};
pub(crate) use node::{NodeLimit, Record};
pub(crate) use replay::{GroupCommands, NO_CLOCK};

use crate::store::{Entry, Object};

/// Counters stop here, the most that a command's argument can restore.
pub(crate) const MAX_COUNT: u64 = i64::MAX as u64;

#[derive(Clone, Default)]
pub(crate) struct Stream {
    pub(crate) log: Log,
    pub(crate) groups: OrdMap<Name, Group>,
}

impl Stream {
    /// # Panics
    /// If the value is not a stream.
    pub(crate) fn of(entry: &Entry) -> &Self {
        entry.object().expect("the value is a stream")
    }

    /// `measure` summed over the groups, judging by the first few.
    fn estimate_over_groups(&self, measure: fn(&Group) -> usize) -> usize {
        let sampled = self.groups.len().min(32);
        self.groups.values().take(sampled).map(measure).sum::<usize>() * self.groups.len() / sampled.max(1)
    }
}

impl Object for Stream {
    fn allocations(&self) -> usize {
        2 * self.log.node_count()
            + self.log.heap_bytes() / (16 << 10)
            + self.estimate_over_groups(Group::allocations)
    }

    fn heap_bytes(&self) -> usize {
        size_of::<Self>() + self.log.heap_bytes() + self.estimate_over_groups(Group::heap_bytes)
    }

    fn encoding(&self) -> &'static str {
        "stream"
    }
}

pub(crate) fn count_up(count: u64) -> u64 {
    count.saturating_add(1).min(MAX_COUNT)
}
