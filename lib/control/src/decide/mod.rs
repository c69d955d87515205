//! The next change to the record. The answer depends only on the [`View`], so it is safe to ask again
//! after a crash or a lost race.

mod founding;
mod pinning;
mod primaries;

pub use founding::deal;

use crate::{Event, Obstacle, Record, View};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Decision {
    Commit(Commit),
    Wait(Obstacle),
    /// The record meets the spec and matches the members.
    Settled,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Commit {
    pub record: Record,
    /// To be announced once the record is written.
    pub events: Vec<Event>,
}

impl Commit {
    /// The start of the commit that follows `record`.
    fn after(record: &Record) -> Self {
        let mut record = record.clone();
        record.topology.epoch.0 += 1;
        Self { record, events: Vec::new() }
    }
}

/// Asks each concern in order of urgency; the first that has something to say decides.
pub fn decide(view: View) -> Decision {
    let Some(record) = view.record else {
        return founding::found(view).map_or_else(Decision::Wait, Decision::Commit);
    };
    founding::catch_up(view, record)
        .or_else(|| primaries::follow(view, record))
        .map(Decision::Commit)
        .or_else(|| founding::check_layout(view.spec, &record.topology).err().map(Decision::Wait))
        .or_else(|| pinning::step(view, record))
        .unwrap_or(Decision::Settled)
}
