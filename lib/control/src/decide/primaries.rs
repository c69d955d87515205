//! Keeps each group's primary pointed at the server that runs now.

use super::Commit;
use crate::{Event, Record, View};

/// A commit for the servers that have restarted or moved, if there are any.
pub(super) fn follow(view: View, record: &Record) -> Option<Commit> {
    let mut commit = Commit::after(record);
    appoint(view, &mut commit).then_some(commit)
}

/// Makes each group's loaded server its primary. Returns whether that changed anything.
pub(super) fn appoint(view: View, commit: &mut Commit) -> bool {
    let Commit { record: Record { topology, runs }, events } = commit;
    let mut changed = false;
    for group in &mut topology.groups {
        let Ok((seen, answer)) = view.loaded_server(group.id) else { continue };
        let (endpoint, run) = (&seen.instance.endpoint, &answer.report.run_id);
        let earlier_run = runs.insert(endpoint.member.clone(), run.clone());
        if earlier_run.as_ref() != Some(run) {
            let (member, persistent) = (endpoint.member.clone(), view.spec.persistent);
            if group.primary.is_some() && answer.held.is_none() && !answer.has_keys() {
                events.push(Event::ServerRestartedEmpty { member, persistent });
            } else if earlier_run.is_some() {
                events.push(Event::ServerRestarted(member));
            }
            group.term.0 += 1;
        } else if group.primary.as_ref() == Some(endpoint) {
            continue;
        }
        group.primary = Some(endpoint.clone());
        changed = true;
    }
    changed
}
