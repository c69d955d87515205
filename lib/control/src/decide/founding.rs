//! The first record: dealt afresh for a new cluster, or rebuilt from what the members hold.

use codis_topology::{Epoch, Group, GroupId, MemberId, SlotCount, SlotSet, Standing, Topology};

use super::{Commit, groups};
use crate::{
    Duty, Event, Obstacle, PromotionOutcome, Record, Spec, View,
    health::{Server, candidates},
    memory::Mark,
    record::{Autoscaled, Ending, Migration},
};

/// Consecutive runs of slots, as even as can be, the longer ones first: the layout that Codis gives.
pub fn deal(count: SlotCount, groups: usize) -> Vec<SlotSet> {
    let mut slots = count.slots();
    let share = |index| count.get() / groups + usize::from(index < count.get() % groups);
    (0..groups).map(|index| slots.by_ref().take(share(index)).collect()).collect()
}

/// For when there is no record, or a member holds a newer topology, as after the record is restored from a backup.
pub(super) fn found(view: View) -> Result<Commit, Obstacle> {
    if let Some((holder, topology)) = view.held_ahead() {
        return rebuild(view, holder, topology);
    }
    let (spec, count) = (view.spec, view.wanted_groups());
    let ids = || (1..=count).map(GroupId);
    // Any server may hold data or a topology, so all must have answered.
    let firsts: Vec<_> = ids().map(|id| first_server(view, id)).collect::<Result<_, _>>()?;
    let layout = match spec.first_layout.last_key_value() {
        None => deal(spec.slot_count, firsts.len()),
        Some(_) => ids().map(|id| spec.first_layout.get(&id).cloned().unwrap_or_default()).collect(),
    };
    let topology = Topology {
        cluster: spec.cluster.clone(),
        epoch: Epoch(1),
        slot_count: spec.slot_count,
        pinned_databases: spec.pinned_databases.clone(),
        replication: spec.replication(),
        ..Topology::default()
    };
    let events = vec![Event::SlotsDealt { slots: spec.slot_count.get(), groups: firsts.len() }];
    let mut commit = Commit { record: Record { topology, ..Record::default() }, events };
    commit.record.ledger.planned_groups = count;
    for ((id, slots), server) in ids().zip(layout).zip(firsts) {
        groups::begin(view, &mut commit, Group { id, slots, ..Group::default() }, server)?;
    }
    let invalid =
        |error| Obstacle::InvalidSpec(format!("the first layout of {count} group(s) is wrong: {error}"));
    commit.record.topology.validate().map_err(invalid)?;
    Ok(commit)
}

fn first_server(view: View<'_>, group: GroupId) -> Result<Server<'_>, Obstacle> {
    let loaded = view.on_duty(Duty::Server(group)).map(|seen| match view.server(seen.member()) {
        None => Err(view.unavailable(group, Some(seen.member()))),
        Some(server) if server.answer.has_unexplained_data() => {
            Err(Obstacle::UnexplainedData(seen.member().clone()))
        }
        Some(server) => Ok(server),
    });
    let servers: Vec<_> = loaded.collect::<Result<_, _>>()?;
    let is_whole = servers.len() > view.spec.replicas as usize;
    groups::first_of(servers.into_iter()).filter(|_| is_whole).ok_or_else(|| view.unavailable(group, None))
}

pub(super) fn check_layout(spec: &Spec, topology: &Topology) -> Result<(), Obstacle> {
    let (held, wanted) = (topology.slot_count.get(), spec.slot_count.get());
    if held == wanted { Ok(()) } else { Err(Obstacle::LayoutDiffers { held, wanted }) }
}

/// Members hold only what was once recorded. A later topology can have taken effect only through one of this
/// one's candidates, so once they have all answered, none has.
fn rebuild(view: View, holder: &MemberId, held: &Topology) -> Result<Commit, Obstacle> {
    check_layout(view.spec, held)?;
    // Topologies that were on their way when the record went must have arrived, and every answer be later.
    if view.memory.lasted(&Mark::Unrecorded) < view.spec.timeout() * 2 {
        return Err(Obstacle::Rebuilding);
    }
    let mut record = Record { topology: held.clone(), ..Record::default() };
    record.topology.epoch.0 += 1;
    record.topology.moves.clear();
    for group in &mut record.topology.groups {
        if let Some((member, _)) = candidates(group).find(|(member, _)| view.server(member).is_none()) {
            return Err(view.unavailable(group.id, Some(member)));
        }
        group.handover.take_if(|_| held.group(group.id).is_some_and(Group::is_pausing));
        let Some(primary) = group.primary.as_ref().and_then(|it| view.server(&it.member)) else { continue };
        if primary.data.incarnation.store != group.incarnation.store {
            // It may have been the only one to be told that it went on without its replicas.
            group.replicas.iter_mut().for_each(|replica| replica.standing = Standing::Following);
        } else if primary.data.primary.is_some() && primary.data.data_term == group.term {
            record.runs.insert(primary.member().clone(), primary.answer.report.run_id.clone());
        }
    }
    close_requests(view, &mut record);
    Ok(Commit { record, events: vec![Event::RecordRebuilt { from: holder.clone(), epoch: held.epoch }] })
}

/// Nothing says which requests were carried out, and none may be carried out twice.
fn close_requests(view: View, Record { topology, ledger, .. }: &mut Record) {
    const REASON: &str = "the record was lost; ask again";
    ledger.planned_groups = topology.groups.iter().filter(|group| !group.slots.is_empty()).count() as u32;
    ledger.rebalance = view.spec.rebalance.as_ref().map(|request| request.id.clone());
    for (&group, asked) in &view.spec.promotions {
        ledger
            .promotions
            .insert(group, PromotionOutcome { id: asked.id.clone(), done: false, message: REASON.into() });
    }
    for mut migration in view.spec.migrations.iter().map(Migration::from) {
        (migration.ending, migration.problem) = match migration.remaining(topology).is_empty() {
            true => (Some(Ending::Complete), String::new()),
            false => (Some(Ending::Failed), REASON.into()),
        };
        ledger.migrations.push(migration);
    }
    let groups = topology.groups.len() as u32;
    let unix_seconds = view.unix_time.as_secs();
    ledger.autoscaled = view.spec.autoscaling.map(|_| Autoscaled { groups, unix_seconds });
}
