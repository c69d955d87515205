//! Commands that run alone: a task starts when its client has nothing in flight, and pauses it until it ends.
//!
//! A task advances in steps. Each looks at the answers so far and sends what is still missing, so a request
//! that comes back without having run needs no handling of its own.

mod blocking;
mod merge;
mod stream_ids;
mod survey;
mod transaction;
mod watch;

pub(crate) use blocking::timeout_position;
use codis_command::Command;
use codis_resp::{Args, OwnedArgs};
pub(crate) use survey::{Outcome, Scope, Survey};
pub(crate) use transaction::Transaction;
pub(crate) use watch::Watch;

use crate::{
    client::ClientId,
    errors::{self, Obstacle},
    route::{Awaited, Flow, Purpose, Ticket},
    wire::error_reply,
    worker::{Micros, SECOND, Worker},
};

const BEST_EFFORT_TIMEOUT: Micros = 2 * SECOND;

pub(crate) struct Task {
    job: Job,
    kind: Kind,
}

/// What every kind of task has.
pub(crate) struct Job {
    pub(crate) ticket: Ticket,
    pub(crate) request: OwnedArgs,
    pub(crate) answers: Vec<Answer>,
}

pub(crate) struct Answer {
    pub(crate) source: u32,
    pub(crate) reply: Vec<u8>,
}

pub(crate) enum Kind {
    Survey(Survey),
    /// With the error of the last link that was lost under it, if any was.
    Blocking(Option<Vec<u8>>),
    Watch,
    Exec(Box<Transaction>),
    /// Gives this reply once the groups have taken note of the change.
    Subscription(Vec<u8>),
    /// Asks every worker about its clients.
    Question,
}

enum Step {
    Sent,
    Done(Vec<u8>),
}

impl Job {
    fn awaiting(&self, source: u32) -> Option<Awaited> {
        Some(self.ticket.awaiting(Purpose::Task { source }))
    }

    fn last_reply(&self) -> Option<&[u8]> {
        self.answers.last().map(|answer| &*answer.reply)
    }

    pub(crate) fn replies(&self) -> impl Iterator<Item = &[u8]> + Clone {
        self.answers.iter().map(|answer| &*answer.reply)
    }
}

impl Task {
    /// Whether it may take as long as the client has asked for.
    pub(crate) fn is_blocking(&self) -> bool {
        match &self.kind {
            Kind::Blocking(_) => true,
            Kind::Survey(survey) => survey.waits(),
            _ => false,
        }
    }

    /// Whether it goes on without a group that cannot answer.
    pub(crate) fn is_best_effort(&self) -> bool {
        match &self.kind {
            Kind::Subscription(_) => true,
            Kind::Survey(survey) => survey.scope == Scope::Reachable,
            _ => false,
        }
    }

    pub(crate) fn request(&self) -> (&'static Command, Args<'_>) {
        (self.job.ticket.command, self.job.request.args())
    }

    pub(crate) fn is_subscription(&self) -> bool {
        matches!(self.kind, Kind::Subscription(_))
    }
}

impl Worker {
    pub(crate) fn is_busy(&self, id: ClientId) -> bool {
        self.clients[id].in_flight > 0
    }

    /// Starts a task and takes its first step, unless the client has requests in flight.
    pub(crate) fn start_task(
        &mut self,
        id: ClientId,
        command: &'static Command,
        args: Args,
        kind: Kind,
    ) -> Flow {
        if self.is_busy(id) {
            return Flow::AfterEarlierRequests;
        }
        self.install_task(id, command, args, kind);
        self.advance_task(id);
        Flow::Taken
    }

    /// For a task that sends its requests itself, and only waits for the answers.
    pub(crate) fn install_task(
        &mut self,
        id: ClientId,
        command: &'static Command,
        args: Args,
        kind: Kind,
    ) -> Ticket {
        let ticket = self.issue(id, command);
        let task = Task { job: Job { ticket, request: args.into(), answers: Vec::new() }, kind };
        self.stats.blocked_clients.add(task.is_blocking().into());
        let client = &mut self.clients[id];
        client.task_bytes = args.request().len();
        (client.task, client.paused) = (Some(Box::new(task)), true);
        ticket
    }

    pub(crate) fn take_answer(&mut self, id: ClientId, source: u32, reply: &[u8]) {
        let client = &mut self.clients[id];
        let Some(task) = &mut client.task else { return };
        client.task_bytes += reply.len();
        let fits = client.task_bytes <= self.shared.config.max_client_buffer_bytes;
        if !fits {
            client.task_bytes -= reply.len();
        }
        let reply = if fits { reply.to_vec() } else { error_reply(errors::REPLY_TOO_LARGE) };
        task.job.answers.push(Answer { source, reply });
    }

    /// Keeps a frozen group from holding up a task that can do without it.
    pub(crate) fn limit_best_effort(&mut self, id: ClientId) {
        match self.clients[id].task.as_ref().filter(|task| task.is_best_effort()) {
            Some(task) if self.now < task.job.ticket.started + BEST_EFFORT_TIMEOUT => {
                self.activate_at_next_tick(id)
            }
            Some(_) => self.stop_awaiting(id),
            None => {}
        }
    }

    pub(crate) fn advance_task(&mut self, id: ClientId) {
        self.end_leases(id);
        let Some(mut task) = self.clients[id].task.take() else { return };
        let Task { job, kind } = &mut *task;
        let step = match kind {
            Kind::Survey(survey) => self.step_survey(job, survey),
            Kind::Blocking(loss) => self.step_blocking(job, loss),
            Kind::Watch => self.step_watch(job),
            Kind::Exec(transaction) => self.step_exec(job, transaction),
            Kind::Subscription(confirmation) => Ok(Step::Done(std::mem::take(confirmation))),
            Kind::Question => Ok(Step::Done(crate::local::merge_worker_answers(job))),
        };
        self.clients[id].task = Some(task);
        match step {
            Ok(Step::Sent) => {}
            Ok(Step::Done(reply)) => self.finish_task(id, Ok(reply)),
            Err(obstacle) if self.hold(id, obstacle) => {}
            Err(obstacle) => self.finish_task(id, Err(obstacle)),
        }
    }

    fn finish_task(&mut self, id: ClientId, outcome: Result<Vec<u8>, Obstacle>) {
        let Some(task) = self.abandon_task(id) else { return };
        let Job { ticket, request, .. } = &task.job;
        let reply = outcome.unwrap_or_else(|obstacle| {
            let error = error_reply(obstacle.to_string());
            errors::among([&*error].into_iter().chain(task.job.replies()), ticket.command).unwrap_or_default()
        });
        let reply = match &task.kind {
            // Nobody can say that it was not run.
            Kind::Blocking(Some(loss)) if errors::is_try_again(&reply) => loss.clone(),
            _ => reply,
        };
        if self.is_slow(*ticket) && !task.is_blocking() {
            self.log_slow_command(*ticket, request.args());
        }
        self.complete(*ticket, &reply);
    }

    pub(crate) fn abandon_task(&mut self, id: ClientId) -> Option<Box<Task>> {
        let task = self.clients[id].task.take()?;
        self.clients[id].task_bytes = 0;
        self.stats.blocked_clients.subtract(task.is_blocking().into());
        self.end_leases(id);
        Some(task)
    }
}
