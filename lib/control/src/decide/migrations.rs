//! Keeps the ledger's migrations in step with the requests, and ends them.

use codis_topology::GroupId;

use super::Commit;
use crate::{
    Event, MigrationRequest, Origin, Record, View,
    record::{Ending, Migration},
};

/// Ended migrations that no request names are kept for people to see, and so that a control loop with an
/// out-of-date spec does not take their requests for new ones.
const HISTORY: usize = 16;
/// Attempts in a row after which a migration fails. Scaling is never given up, since the spec still asks for it.
const MAX_SETBACKS: u32 = 5;

impl From<&MigrationRequest> for Migration {
    fn from(request: &MigrationRequest) -> Self {
        let MigrationRequest { id, name, slots, to, .. } = request.clone();
        Self { id, name, slots, to, ..Self::default() }
    }
}

impl Migration {
    pub(super) fn cancel(&mut self, events: &mut Vec<Event>) {
        self.ending = Some(Ending::Cancelled);
        events.push(Event::MigrationCancelled { name: self.name.clone() });
    }

    fn fail(&mut self, reason: String, events: &mut Vec<Event>) {
        events.push(Event::MigrationFailed { name: self.name.clone(), reason: reason.clone() });
        (self.ending, self.problem) = (Some(Ending::Failed), reason);
    }

    pub(super) fn set_back(&mut self, reason: String, events: &mut Vec<Event>) {
        self.setbacks = self.setbacks.saturating_add(1);
        if self.setbacks >= MAX_SETBACKS && self.origin != Origin::Scaling {
            return self.fail(reason, events);
        }
        if self.setbacks == 1 {
            events.push(Event::MigrationSetBack { name: self.name.clone(), reason: reason.clone() });
        }
        self.problem = reason;
    }
}

pub(super) fn follow_requests(view: View, commit: &mut Commit) {
    let Commit { record: Record { topology, ledger, .. }, events } = commit;
    let (spec, groups) = (view.spec, view.wanted_groups());
    let mut is_plan_void = ledger.planned_groups != groups;
    for request in &spec.migrations {
        if ledger.migrations.iter().any(|migration| migration.id == request.id) {
            continue;
        }
        let mut migration = Migration::from(request);
        match request.slots.iter().next_back() {
            None => migration.fail("it names no slots".into(), events),
            Some(last) if last.index() >= topology.slot_count.get() => {
                let reason =
                    format!("there is no slot {last}; the cluster has {}", topology.slot_count.get());
                migration.fail(reason, events);
            }
            Some(_) if request.bytes_per_second == Some(0) => {
                migration.fail("its rate limit is 0".into(), events)
            }
            // A person's request does not queue behind a plan: that is made again around it.
            Some(_) if (1..=groups).contains(&request.to.0) => {
                is_plan_void |= ledger
                    .migrations
                    .iter()
                    .any(|it| it.is_open_plan() && !it.slots.is_disjoint(&request.slots));
            }
            Some(_) => {}
        }
        ledger.migrations.push(migration);
    }
    let is_rebalance_wanted = spec.rebalance.as_ref().map(|request| &request.id) == ledger.rebalance.as_ref();
    for migration in ledger.migrations.iter_mut().filter(|migration| migration.is_open()) {
        let GroupId(to) = migration.to;
        match migration.origin {
            Origin::Request if spec.request(&migration.id).is_none() => migration.cancel(events),
            Origin::Request if !(1..=groups).contains(&to) => {
                let fate = if topology.group(migration.to).is_some() {
                    "is being removed"
                } else {
                    "does not exist"
                };
                migration.fail(format!("group {to} {fate}"), events);
            }
            Origin::Scaling if is_plan_void => {
                migration.cancel(events);
                ledger.planned_groups = 0;
            }
            Origin::Rebalance if is_plan_void || !is_rebalance_wanted => {
                migration.cancel(events);
                ledger.rebalance = None;
            }
            Origin::AutomaticRebalance
                if is_plan_void
                    || !spec.balancing.automatic
                    || !is_rebalance_wanted && spec.rebalance.is_some() =>
            {
                migration.cancel(events);
            }
            _ => {}
        }
    }
    let is_history = |it: &Migration| !it.is_open() && spec.request(&it.id).is_none();
    // A plan is kept whole while any of it runs, so that its progress can be added up.
    if ledger.migrations.len() > HISTORY && !ledger.has_open_plan() {
        let keep = HISTORY.max(topology.groups.len());
        let old = ledger.migrations.iter().filter(|it| is_history(it)).count().saturating_sub(keep);
        ledger.migrations.extract_if(.., |it| is_history(it)).take(old).for_each(drop);
    }
}

/// Ends the migrations whose slots have all arrived.
pub(super) fn finish(commit: &mut Commit) {
    let Commit { record: Record { topology, ledger, .. }, events } = commit;
    for index in 0..ledger.migrations.len() {
        let migration = &ledger.migrations[index];
        // One that is queued may yet see its slots taken away by an earlier one.
        if migration.is_open() && migration.remaining(topology).is_empty() && ledger.ahead_of(index).is_none()
        {
            events.push(Event::MigrationComplete { name: migration.name.clone(), to: migration.to });
            let migration = &mut ledger.migrations[index];
            (migration.ending, migration.setbacks, migration.problem) =
                (Some(Ending::Complete), 0, String::new());
        }
    }
}
