//! The first record: dealt afresh for a new cluster, or rebuilt from what the members hold.

use std::collections::BTreeMap;

use codis_topology::{Epoch, Group, GroupId, MemberId, SlotCount, SlotSet, Topology};

use super::{Commit, primaries};
use crate::{Event, Obstacle, Record, Spec, View};

/// Consecutive runs of slots, as even as can be, the longer ones first: the layout that Codis gives.
pub fn deal(count: SlotCount, groups: usize) -> Vec<SlotSet> {
    let mut slots = count.slots();
    let share = |index| count.get() / groups + usize::from(index < count.get() % groups);
    (0..groups).map(|index| slots.by_ref().take(share(index)).collect()).collect()
}

/// Waits for every server, since any of them may hold data or the newest topology.
pub(super) fn found(view: View) -> Result<Commit, Obstacle> {
    let servers: Vec<_> =
        view.groups().into_iter().map(|group| view.loaded_server(group)).collect::<Result<_, _>>()?;
    if let Some((holder, topology)) = newest_held(view) {
        check_layout(view.spec, topology)?;
        return Ok(rebuild(view, holder, topology));
    }
    if let Some((seen, _)) = servers.iter().find(|(_, answer)| answer.has_keys()) {
        return Err(Obstacle::UnexplainedData(seen.member().clone()));
    }
    let spec = view.spec;
    let groups = (1..).zip(deal(spec.slot_count, servers.len()));
    let topology = Topology {
        cluster: spec.cluster.clone(),
        epoch: Epoch(1),
        slot_count: spec.slot_count,
        pinned_databases: spec.pinned_databases.clone(),
        groups: groups.map(|(id, slots)| Group { id: GroupId(id), slots, ..Group::default() }).collect(),
        ..Topology::default()
    };
    let mut commit = Commit {
        record: Record { topology, runs: BTreeMap::new() },
        events: vec![Event::SlotsDealt { slots: spec.slot_count.get(), groups: servers.len() }],
    };
    primaries::appoint(view, &mut commit);
    Ok(commit)
}

/// Members hold only what was once recorded, so one that is ahead shows a record restored from a backup.
pub(super) fn catch_up(view: View, record: &Record) -> Option<Commit> {
    let (holder, topology) = newest_held(view)?;
    (topology.epoch > record.topology.epoch).then(|| rebuild(view, holder, topology))
}

pub(super) fn check_layout(spec: &Spec, topology: &Topology) -> Result<(), Obstacle> {
    let check = |what, held, wanted| {
        if held == wanted { Ok(()) } else { Err(Obstacle::LayoutDiffers { what, held, wanted }) }
    };
    check("slots", topology.slot_count.get(), spec.slot_count.get())?;
    check("groups", topology.groups.len(), spec.groups as usize)
}

fn newest_held<'a>(view: View<'a>) -> Option<(&'a MemberId, &'a Topology)> {
    view.seen
        .iter()
        .filter_map(|seen| Some((seen.member(), seen.answer.as_ref().ok()?.held.as_deref()?)))
        .max_by_key(|(_, topology)| topology.epoch)
}

fn rebuild(view: View, holder: &MemberId, topology: &Topology) -> Commit {
    let mut commit = Commit::after(&Record { topology: topology.clone(), runs: BTreeMap::new() });
    commit.events.push(Event::RecordRebuilt { from: holder.clone(), epoch: topology.epoch });
    primaries::appoint(view, &mut commit);
    commit
}
