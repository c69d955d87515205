//! Changes which databases are pinned. That moves their keys to other slots, so there must be none.
//!
//! A report of "empty" is out of date at once. So the database is locked first, and the change is
//! committed only when every primary has reported it empty *under the lock*. No slots move meanwhile.

use std::collections::BTreeSet;

use super::Commit;
use crate::{Event, Obstacle, Record, View};

pub(super) fn step(view: View, before: &Record, commit: &mut Commit) -> Result<(), Obstacle> {
    let (topology, next) = (&before.topology, &mut commit.record.topology);
    if view.spec.pinned_databases == topology.pinned_databases && topology.locked_databases.is_empty() {
        return Ok(());
    }
    let changing = &view.spec.pinned_databases ^ &topology.pinned_databases;
    next.locked_databases = &topology.locked_databases & &changing;
    let Some(&first) = changing.first() else { return Ok(()) };
    let current =
        |group| view.leader(group).map(|it| it.server.answer).filter(|it| it.report.epoch == topology.epoch);
    let answers: Option<Vec<_>> = next.groups.iter().map(current).collect();
    let Some(answers) = answers.filter(|_| topology.moves.is_empty()) else {
        return Err(Obstacle::PinningInProgress(first));
    };
    let occupied: BTreeSet<u8> = answers
        .iter()
        .flat_map(|answer| answer.keys())
        .filter(|&(_, count)| count > 0)
        .map(|(db, _)| db)
        .collect();
    let empty = &changing - &occupied;
    let proven = &empty & &topology.locked_databases;
    next.locked_databases = &empty - &proven;
    next.pinned_databases = &topology.pinned_databases ^ &proven;
    let change = |db| Event::PinningChanged { db, pinned: view.spec.pinned_databases.contains(&db) };
    commit.events.extend(proven.into_iter().map(change));
    if empty.is_empty() { Err(Obstacle::DatabaseNotEmpty(first)) } else { Ok(()) }
}
