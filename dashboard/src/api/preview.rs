//! What an action would do. Moves are planned by the control loop's own planner, from the same spec and record.

use std::collections::BTreeMap;

use codis_control::{Measure, Order, Origin, Phase, Record, Role, Spec, forecast};
use codis_topology::{Durability, GroupId, SlotSet};
use schemars::JsonSchema;
use serde::Serialize;

use super::{
    action::{Action, access, group},
    clusters::Share,
    entry::Reader,
};
use crate::{Cluster, Failure, live::Usage};

#[derive(Default, Serialize, JsonSchema)]
pub(super) struct Preview {
    /// False if the cluster is as the action would leave it.
    changes: bool,
    /// What would happen, a sentence at a time.
    effects: Vec<String>,
    /// What may be lost, or may go wrong.
    warnings: Vec<String>,
    /// A plan by memory is made again when it starts, from the sizes of that moment.
    moves: Vec<Move>,
    /// The groups after those moves, if there are any.
    groups: Vec<Share>,
    /// Why the caller may not take this action, if so.
    denial: Option<String>,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Move {
    from_group: u32,
    to_group: u32,
    slots: String,
    keys: u64,
    /// An estimate.
    bytes: u64,
}

pub(super) async fn show(reader: Reader, action: Action) -> Result<Preview, Failure> {
    let Reader { caller, name, cluster, monitor } = &reader;
    action.check(cluster)?;
    let order = action.order(cluster);
    let denial = match caller.authorise(name, access(order.as_ref())).await {
        Ok(()) => None,
        Err(Failure::Forbidden(reason)) => Some(reason),
        Err(failure) => return Err(failure),
    };
    let usage = monitor.usage(cluster).await;
    let mut draft =
        Draft { cluster, usage: &usage, preview: Preview { changes: true, denial, ..Preview::default() } };
    match &action {
        &Action::Scale { groups, replicas } => draft.scale(groups, replicas)?,
        Action::Migrate { slots, to_group, .. } => draft.migrate(slots, GroupId(*to_group))?,
        Action::Rebalance { by, .. } => draft.rebalance(by.unwrap_or(cluster.spec.balancing.by))?,
        Action::Pause { migration } | Action::Resume { migration } | Action::Cancel { migration } => {
            draft.steer(migration, order.as_ref())?;
        }
        Action::Promote { group, member, force } => draft.promote(*group, member.as_deref(), *force)?,
        Action::Backup {} => draft.back_up(),
    }
    Ok(draft.preview)
}

struct Draft<'a> {
    cluster: &'a Cluster,
    usage: &'a Usage,
    preview: Preview,
}

fn counted(count: impl Into<u64>, noun: &str) -> String {
    let count = count.into();
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

fn groups_between(after: u32, last: u32) -> String {
    match last - after {
        1 => format!("group {last}"),
        2 => format!("groups {} and {last}", after + 1),
        _ => format!("groups {} to {last}", after + 1),
    }
}

impl<'a> Draft<'a> {
    fn say(&mut self, effect: impl Into<String>) {
        self.preview.effects.push(effect.into());
    }

    fn warn(&mut self, warning: impl Into<String>) {
        self.preview.warnings.push(warning.into());
    }

    fn unchanged(&mut self, reason: impl Into<String>) {
        self.preview.changes = false;
        self.say(reason);
    }

    fn record(&self) -> Result<&'a Record, Failure> {
        self.cluster
            .record
            .as_ref()
            .ok_or_else(|| Failure::Refused("the slots have not been dealt yet".into()))
    }

    fn scale(&mut self, groups: Option<u32>, replicas: Option<u32>) -> Result<(), Failure> {
        let Cluster { spec, status, .. } = self.cluster;
        let (old_groups, old_replicas) = (status.wanted_groups, status.wanted_replicas);
        let (groups, replicas) = (groups.unwrap_or(old_groups), replicas.unwrap_or(old_replicas));
        if groups > old_groups {
            let (added, servers) =
                (groups_between(old_groups, groups), (groups - old_groups) * (replicas + 1));
            self.say(format!("Adds {added}, on {}.", counted(servers, "new server")));
        } else if groups < old_groups {
            self.say(format!(
                "Empties {}, and only then stops the servers.",
                groups_between(groups, old_groups)
            ));
        }
        if replicas != old_replicas {
            let verb = if replicas > old_replicas { "Adds" } else { "Removes" };
            self.say(format!(
                "{verb} {} in each group.",
                counted(replicas.abs_diff(old_replicas), "replica")
            ));
            if replicas == 0 {
                self.warn("With no replicas, a group is down until its one server is back.");
            }
        } else if groups == old_groups {
            self.unchanged("The cluster has that size already.");
        }
        if groups != old_groups && self.cluster.record.is_some() {
            self.plan(&Spec { groups, replicas, ..spec.clone() }, spec.balancing.by)?;
        }
        Ok(())
    }

    fn rebalance(&mut self, by: Measure) -> Result<(), Failure> {
        self.plan(&self.cluster.spec, by)?;
        if self.preview.moves.is_empty() {
            self.unchanged(format!("The groups are as even by {by} as they can be; nothing has to move."));
        }
        let is_holding = |name: &String| self.cluster.spec.migrations.iter().any(|it| it.name == *name);
        if self.cluster.status.migrations.iter().any(|it| it.phase == Phase::Online && is_holding(&it.name)) {
            self.say(
                "Slots that were moved by request stay where they are until that migration is released.",
            );
        }
        Ok(())
    }

    fn plan(&mut self, spec: &Spec, by: Measure) -> Result<(), Failure> {
        let usage = self.usage;
        let bytes = match (by, usage.silent_groups.first()) {
            (Measure::Slots, _) => None,
            (Measure::Memory, None) => Some(&usage.bytes[..]),
            (Measure::Memory, Some(group)) => {
                return Err(Failure::Unavailable(format!("group {group} does not say what its slots hold")));
            }
        };
        self.show_moves(forecast(spec, self.record()?, bytes))?;
        if spec.balancing.paused && !self.preview.moves.is_empty() {
            self.warn("Planned migrations are paused, so nothing moves until one of them is resumed.");
        }
        Ok(())
    }

    fn migrate(&mut self, slots: &SlotSet, to: GroupId) -> Result<(), Failure> {
        self.show_moves([(to, slots.clone())].into())?;
        if self.preview.moves.is_empty() {
            self.say(format!("Group {to} has those slots already."));
        }
        self.say("Rebalancing will leave them there until this migration is released.");
        Ok(())
    }

    fn show_moves(&mut self, gains: BTreeMap<GroupId, SlotSet>) -> Result<(), Failure> {
        let (groups, usage) = (&self.record()?.topology.groups, self.usage);
        let mut after: BTreeMap<_, _> = groups.iter().map(|it| (it.id, it.slots.clone())).collect();
        let mut moved = 0;
        for (to, gained) in &gains {
            for from in groups.iter().filter(|from| from.id != *to && !from.slots.is_disjoint(gained)) {
                let slots = &from.slots & gained;
                let sum = |figures: &[u64]| slots.iter().filter_map(|slot| figures.get(slot.index())).sum();
                let (keys, bytes) = (sum(&usage.keys), sum(&usage.bytes));
                self.preview.moves.push(Move {
                    from_group: from.id.0,
                    to_group: to.0,
                    slots: slots.to_string(),
                    keys,
                    bytes,
                });
                moved += slots.len() as u64;
            }
            after.values_mut().for_each(|slots| *slots = &*slots - gained);
            let target = after.entry(*to).or_default();
            *target = &*target | gained;
        }
        if moved > 0 {
            self.say(format!("Moves {} while the cluster goes on serving.", counted(moved, "slot")));
            self.preview.groups =
                after.iter().map(|(id, slots)| Share { id: id.0, slots: slots.to_string() }).collect();
        }
        let is_involved =
            |id: u32| self.preview.moves.iter().any(|it| id == it.from_group || id == it.to_group);
        let status = &self.cluster.status;
        let down: Vec<_> = status.groups.iter().filter(|it| !it.ready && is_involved(it.id.0)).collect();
        for group in down {
            self.warn(format!("Group {} is down, so its moves will wait for it.", group.id));
        }
        Ok(())
    }

    fn steer(&mut self, name: &str, order: Option<&Order>) -> Result<(), Failure> {
        let migration = self.cluster.status.migrations.iter().rfind(|it| it.name == name);
        let migration =
            migration.ok_or_else(|| Failure::NotFound(format!("there is no migration named {name:?}")))?;
        let subject = match (order, migration.origin) {
            (Some(Order::PausePlans(_)), _) => "all planned migrations, present and future".to_owned(),
            (_, Origin::Request) => name.to_owned(),
            _ => "every migration of this rebalance".to_owned(),
        };
        match order {
            Some(Order::PauseMigration { paused: false, .. } | Order::PausePlans(false)) => {
                self.say(format!("Resumes {subject}."));
            }
            Some(Order::PauseMigration { .. } | Order::PausePlans(_)) => {
                self.say(format!("Pauses {subject}. Slots that have moved stay moved."));
            }
            _ if migration.phase.has_ended() => {
                self.say(format!("Releases the slots of {name}, so that rebalancing may move them again."));
            }
            _ => self
                .say(format!("Cancels {subject}. Slots that have moved stay moved, and the rest stay put.")),
        }
        Ok(())
    }

    fn promote(&mut self, id: u32, member: Option<&str>, force: bool) -> Result<(), Failure> {
        let group = group(self.cluster, id)?;
        let chosen = || group.members.iter().filter(move |it| member.is_none_or(|name| it.name.0 == name));
        if let Some(name) = member.filter(|_| group.ready && chosen().all(|it| it.role == Role::Primary)) {
            self.unchanged(format!("{name} is the primary already."));
            return Ok(());
        }
        self.say(format!(
            "Makes {} the primary of group {id}.",
            member.unwrap_or("the replica that is furthest along")
        ));
        if group.ready {
            self.say(
                "Requests for the group wait a moment while it catches up. None fails, and no write is lost.",
            );
        } else if force && !chosen().any(|it| it.in_sync) {
            self.warn("That server is not in sync. Acknowledged writes that it lacks will be lost for good.");
        } else if self.cluster.spec.durability == Durability::Async {
            self.warn("The last writes, which the old primary had not passed on, will be lost.");
        }
        Ok(())
    }

    fn back_up(&mut self) {
        let destination = self.cluster.backup_destination.as_deref().unwrap_or_default();
        self.say(format!("Copies every group to {destination} while the cluster goes on serving."));
    }
}
