//! Beginning a term, and answering those who asked for one.

use codis_topology::{GroupId, MemberId, Replica, Standing};

use super::{Change, Commit};
use crate::{Event, Ledger, Promotion, PromotionOutcome, View, health::Server, memory::Mark, view::members};

/// How many timeouts a request may wait for a successor. It must not take effect long after it was made.
const PATIENCE: u32 = 30;

impl<'a> View<'a> {
    /// The group's request for a promotion, if it has not been answered.
    pub(crate) fn asked(self, ledger: &Ledger, group: GroupId) -> Option<&'a Promotion> {
        let asked = self.spec.promotions.get(&group)?;
        ledger.promotions.get(&group).is_none_or(|answered| answered.id != asked.id).then_some(asked)
    }
}

impl Change<'_> {
    /// Lists the primary as an in-sync replica, which keeps its claim to the group's data.
    pub(super) fn vacate(&mut self) {
        let (group, standing) = (&mut *self.group, Standing::InSync);
        let incarnation = std::mem::take(&mut group.incarnation);
        group.replicas.extend(group.primary.take().map(|endpoint| Replica {
            endpoint,
            standing,
            incarnation,
        }));
        group.handover = None;
    }

    /// Makes this run of `successor` the primary of a new term. Of those in sync, only some may stay so.
    pub(super) fn appoint(&mut self, successor: Server, stays_in_sync: impl Fn(&MemberId) -> bool) {
        self.vacate();
        let group = &mut *self.group;
        group.replicas.retain(|replica| replica.endpoint.member != *successor.member());
        for replica in &mut group.replicas {
            if replica.standing != Standing::InSync || !stays_in_sync(&replica.endpoint.member) {
                replica.standing = Standing::Following;
            }
        }
        group.term.0 += 1;
        group.primary = Some(successor.seen.instance.endpoint.clone());
        group.incarnation = successor.data.incarnation.clone();
        self.runs.insert(successor.member().clone(), successor.answer.report.run_id.clone());
    }

    /// Announces the new primary, and answers a request that it meets.
    pub(super) fn announce_primary(&mut self, view: View, event: Event) {
        let group = &*self.group;
        let asked = view.asked(self.ledger, group.id);
        if let Some(asked) =
            asked.filter(|it| it.member.as_ref().is_none_or(|member| group.is_led_by(member)))
        {
            let outcome = PromotionOutcome { id: asked.id.clone(), done: true, message: event.to_string() };
            self.ledger.promotions.insert(group.id, outcome);
        }
        self.events.push(event);
    }
}

/// Answers the requests that need nothing done, or that cannot be met.
pub(super) fn refuse_hopeless(view: View, commit: &mut Commit) {
    for &id in view.spec.promotions.keys() {
        let Some(asked) = view.asked(&commit.record.ledger, id) else { continue };
        let Some(verdict) = judge(view, commit, id, asked) else { continue };
        if let Err(reason) = &verdict {
            commit.events.push(Event::PromotionRefused { group: id, reason: reason.clone() });
        }
        let (done, message) = (verdict.is_ok(), verdict.unwrap_or_else(|reason| reason));
        commit.record.ledger.promotions.insert(id, PromotionOutcome { id: asked.id.clone(), done, message });
    }
}

fn judge(view: View, commit: &Commit, id: GroupId, asked: &Promotion) -> Option<Result<String, String>> {
    let Some(group) = commit.record.topology.group(id) else {
        return Some(Err("there is no such group".into()));
    };
    let is_led = view.leader(group).is_some();
    let preferred = view.spec.preferred_primaries.get(&id).filter(|&it| is_led && group.is_led_by(it));
    let waited = view.memory.lasted(&Mark::Asked(id, asked.id.clone()));
    Some(Err(match (&asked.member, preferred) {
        _ if group.is_pausing() => return None,
        (Some(member), _) if is_led && group.is_led_by(member) => {
            return Some(Ok(format!("{member} is the primary of group {id} already")));
        }
        (Some(member), _) if !members(group).any(|it| it == member) => {
            format!("{member} is not one of its servers")
        }
        (_, Some(preferred)) => format!("the spec prefers {preferred} as its primary"),
        _ if group.replicas.is_empty() && view.spec.replicas == 0 => "it has no replicas".into(),
        _ if waited < view.spec.timeout() * PATIENCE => return None,
        _ if !is_led && !asked.force => {
            "no server that can be reached holds all its writes; it takes force".into()
        }
        (Some(member), _) => format!("{member} is not in sync, or not fit to lead"),
        (None, _) => "no replica is in sync and fit to lead".into(),
    }))
}
