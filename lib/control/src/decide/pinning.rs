//! Changes which databases are pinned. That moves their keys to other slots, so there must be none.
//!
//! A report of "empty" is out of date at once. So the database is locked first, and the change is
//! committed only when every primary has reported it empty *under the lock*.

use std::collections::BTreeSet;

use super::{Commit, Decision};
use crate::{Event, Obstacle, Record, View};

pub(super) fn step(view: View, record: &Record) -> Option<Decision> {
    let topology = &record.topology;
    let changing = &view.spec.pinned_databases ^ &topology.pinned_databases;
    let mut commit = Commit::after(record);
    let next = &mut commit.record.topology;
    if !topology.locked_databases.is_subset(&changing) {
        next.locked_databases = &topology.locked_databases & &changing;
        return Some(Decision::Commit(commit));
    }
    let &first = changing.first()?;
    let Ok(answers) =
        topology.groups.iter().map(|group| view.serving_primary(group)).collect::<Result<Vec<_>, _>>()
    else {
        return Some(Decision::Wait(Obstacle::PinningInProgress(first)));
    };
    let occupied: BTreeSet<u8> = answers
        .iter()
        .flat_map(|answer| answer.keys())
        .filter(|&(_, count)| count > 0)
        .map(|(db, _)| db)
        .collect();
    let empty = &changing - &occupied;
    if empty.is_empty() && topology.locked_databases.is_empty() {
        return Some(Decision::Wait(Obstacle::DatabaseNotEmpty(first)));
    }
    let proven = &empty & &topology.locked_databases;
    next.locked_databases = &empty - &proven;
    next.pinned_databases = &topology.pinned_databases ^ &proven;
    let change = |db| Event::PinningChanged { db, pinned: view.spec.pinned_databases.contains(&db) };
    commit.events.extend(proven.into_iter().map(change));
    Some(Decision::Commit(commit))
}
