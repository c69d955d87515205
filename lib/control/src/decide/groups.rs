//! Groups join the topology empty, and leave it only when they are empty again.

use codis_topology::{Group, GroupId, Term};

use super::{Commit, standing};
use crate::{Duty, Event, Obstacle, View, health::Server, view::ordinal};

pub(super) fn add(view: View, commit: &mut Commit) -> Result<(), Obstacle> {
    let mut outcome = Ok(());
    for id in (1..=view.wanted_groups()).map(GroupId) {
        if commit.record.topology.group(id).is_none() {
            outcome = outcome.and(add_one(view, commit, id));
        }
    }
    outcome
}

fn add_one(view: View, commit: &mut Commit, id: GroupId) -> Result<(), Obstacle> {
    let servers = view.on_duty(Duty::Server(id)).filter_map(|seen| view.server(seen.member()));
    let Some(server) = first_of(servers.filter(|server| !view.is_surplus(server.member()))) else {
        return Ok(());
    };
    if server.answer.has_unexplained_data() {
        return Err(Obstacle::UnexplainedData(server.member().clone()));
    }
    // Its servers may remember the terms of an earlier group of this number. No term is above its epoch.
    let term = Term(commit.record.topology.epoch.0 - 1);
    commit.events.push(Event::GroupAdded(id));
    begin(view, commit, Group { id, term, ..Group::default() }, server)
}

pub(super) fn first_of<'a>(servers: impl Iterator<Item = Server<'a>>) -> Option<Server<'a>> {
    servers.min_by_key(|server| (server.seen.instance.should_not_lead, ordinal(server.member())))
}

pub(super) fn begin(view: View, commit: &mut Commit, group: Group, primary: Server) -> Result<(), Obstacle> {
    let groups = &mut commit.record.topology.groups;
    let index = groups.partition_point(|other| other.id < group.id);
    groups.insert(index, group);
    let mut change = commit.change(index);
    change.appoint(primary, |_| false);
    standing::list_servers(view, &mut change)
}

pub(super) fn remove(view: View, commit: &mut Commit) {
    let (topology, wanted) = (&mut commit.record.topology, view.wanted_groups());
    let is_spent = |group: &mut Group| {
        group.id.0 > wanted
            && group.slots.is_empty()
            && topology.moves.iter().all(|batch| batch.to != group.id)
    };
    commit.events.extend(topology.groups.extract_if(.., is_spent).map(|group| Event::GroupRemoved(group.id)));
}
