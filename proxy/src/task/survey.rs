//! Commands that ask several groups the same thing.

use codis_command::{Command, Merge};
use codis_link::data;
use codis_resp::{Args, OwnedArgs};
use codis_topology::{GroupId, SlotSet};

use super::{Job, Kind, Step, blocking::Wait, merge};
use crate::{client::ClientId, errors::Obstacle, route::Flow, wire::error_reply, worker::Worker};

/// Which groups are asked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Scope {
    /// The owners of all slots. Each answers only if it serves just the slots that the proxy thinks it does.
    Slots,
    /// The groups that have slots, whichever those are.
    Owners,
    /// Like `Slots`, but for a pinned database only its owner.
    Database,
    /// All groups, except those that have no slots and are down.
    Groups,
    /// Those that are up and answer soon.
    Reachable,
    One(GroupId),
}

/// What is made of the answers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Outcome {
    Merged(Merge),
    Info,
    Config,
    SlotSizes,
}

pub(crate) struct Survey {
    pub(super) scope: Scope,
    outcome: Outcome,
    /// What the groups are sent, if it is not the client's request.
    question: Option<OwnedArgs>,
    /// The slots that each group was expected to serve when it was asked.
    expected: Vec<(GroupId, SlotSet)>,
    has_sent: bool,
}

impl Survey {
    pub(crate) fn new(scope: Scope, outcome: Outcome, question: Option<OwnedArgs>) -> Self {
        Self { scope, outcome, question, expected: Vec::new(), has_sent: false }
    }

    /// `WAIT` and `WAITAOF`.
    pub(super) fn waits(&self) -> bool {
        self.outcome == Outcome::Merged(Merge::Least)
    }

    /// Nobody may queue behind a wait, and `SCRIPT KILL` may not queue behind the script.
    fn needs_own_links(&self) -> bool {
        self.waits() || self.outcome == Outcome::Merged(Merge::Anywhere)
    }

    fn covers_slots(&self) -> bool {
        matches!(self.scope, Scope::Slots | Scope::Database)
    }
}

impl Worker {
    pub(crate) fn start_cluster_command(
        &mut self,
        id: ClientId,
        command: &'static Command,
        args: Args,
        merge: Merge,
    ) -> Flow {
        let scope = match command.name {
            "dbsize" | "keys" | "randomkey" | "flushdb" => Scope::Database,
            "flushall" => Scope::Slots,
            "wait" | "waitaof" => Scope::Owners,
            "script|kill" | "function|kill" => Scope::Reachable,
            _ => Scope::Groups,
        };
        if command.name == "script|flush" {
            self.scripts.forget();
        }
        self.start_survey(id, command, args, Survey::new(scope, Outcome::Merged(merge), None))
    }

    pub(crate) fn start_survey(
        &mut self,
        id: ClientId,
        command: &'static Command,
        args: Args,
        survey: Survey,
    ) -> Flow {
        self.start_task(id, command, args, Kind::Survey(survey))
    }

    pub(super) fn step_survey(&mut self, job: &mut Job, survey: &mut Survey) -> Result<Step, Obstacle> {
        let (id, context) = (job.ticket.client(), job.ticket.context);
        let routes = self.groups.routes.clone();
        let groups = &routes.topology().groups;
        if survey.scope == Scope::Database && routes.topology().locked_databases.contains(&context.db) {
            return Err(Obstacle::Locked(context.db));
        }
        if survey.scope == Scope::Reachable && survey.has_sent {
            return Ok(Step::Done(self.conclude_survey(job, survey.outcome)));
        }
        if survey.covers_slots() {
            // A group whose slots have changed since it answered is asked again.
            survey.expected.retain(|(id, slots)| {
                routes.topology().group(*id).is_some_and(|group| group.slots == *slots)
            });
            job.answers.retain(|answer| survey.expected.iter().any(|(id, _)| id.0 == answer.source));
        }
        let unanswered =
            |&group: &usize| job.answers.iter().all(|answer| answer.source != groups[group].id.0);
        let missing = (0..groups.len())
            .filter(|&group| self.is_in_scope(survey.scope, context.db, group))
            .filter(unanswered);
        // All links are found before anything is sent, so that a group that is down stops the whole command.
        let mut links = Vec::new();
        for group in missing.collect::<Vec<_>>() {
            let link = if survey.needs_own_links() { self.lease(id, group) } else { self.shared_link(group) };
            links.push((&groups[group], link?));
        }
        if links.is_empty() {
            return Ok(Step::Done(self.conclude_survey(job, survey.outcome)));
        }
        survey.has_sent = true;
        let wait = survey.waits().then(|| Wait::of(job, self.now));
        for (group, link) in links {
            let expected = survey.covers_slots().then_some(&group.slots);
            let question = survey.question.as_ref().unwrap_or(&job.request).args();
            self.send(link, context, 1, job.awaiting(group.id.0), |out| {
                expected.iter().for_each(|slots| data::write_expect(out, slots));
                match &wait {
                    Some(wait) => wait.write_request(out, question),
                    None => out.extend_from_slice(question.request()),
                }
            });
            self.links[link].blocked_until = wait.as_ref().map_or(0, |wait| wait.until);
            survey.expected.retain(|(id, _)| *id != group.id);
            survey.expected.extend(expected.map(|slots| (group.id, slots.clone())));
        }
        Ok(Step::Sent)
    }

    fn is_in_scope(&self, scope: Scope, db: u8, group: usize) -> bool {
        let (routes, has_slots) = (&self.groups.routes, !self.groups.all()[group].slots.is_empty());
        match (scope, routes.slot_map().pinned_slot(db)) {
            (Scope::Database, Some(slot)) => routes.owner_index(slot) == group,
            (Scope::Database | Scope::Slots | Scope::Owners, _) => has_slots,
            (Scope::Groups, _) => has_slots || self.groups.is_up(group),
            (Scope::Reachable, _) => self.shared_link(group).is_ok(),
            (Scope::One(id), _) => self.groups.all()[group].id == id,
        }
    }

    fn conclude_survey(&self, job: &mut Job, outcome: Outcome) -> Vec<u8> {
        job.answers.sort_by_key(|answer| answer.source);
        match outcome {
            Outcome::Info => self.info_reply(job.ticket.context.protocol, job.request.args(), &job.answers),
            Outcome::Config => self.config_reply(job),
            _ if job.answers.is_empty() => error_reply(Obstacle::Refused(None).to_string()),
            Outcome::SlotSizes => merge::slot_sizes(job),
            Outcome::Merged(merge) => merge::merged(job, merge),
        }
    }
}
