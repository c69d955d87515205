//! Blocking pops and stream reads, each on a link of its own.

use codis_command::{Command, option_positions};
use codis_resp::{Args, parse_f64, write_command};

use super::{Answer, Job, Kind, Step, stream_ids};
use crate::{
    client::ClientId,
    errors::{self, Obstacle},
    route::{Flow, slot_of_request},
    wire::{error_reply, is_error, is_word},
    worker::{MILLISECOND, Micros, SECOND, Worker, micros},
};

/// Where the timeout of a command that can block is, or `None` if this call of it does not ask to.
pub(crate) fn timeout_position(command: &Command, args: Args) -> Option<usize> {
    match command.name {
        "xread" | "xreadgroup" => {
            let options = option_positions(args, 1).take_while(|&at| !is_word(&args[at], "streams"));
            options
                .filter(|&at| is_word(&args[at], "block"))
                .last()
                .map(|at| at + 1)
                .filter(|&at| at < args.len())
        }
        "blmpop" | "bzmpop" => Some(1),
        _ => Some(args.len() - 1),
    }
}

/// How long a command is still to block for.
pub(super) struct Wait {
    /// The position and new text of the timeout, if some of it is used up.
    shortened: Option<(usize, String)>,
    ends: Micros,
    /// When it ends, or now if that has passed.
    pub(super) until: Micros,
}

impl Wait {
    /// A timeout of zero has no end. Neither has a malformed one, to which the server will object.
    pub(super) fn of(job: &Job, now: Micros) -> Self {
        let (command, args, started) = (job.ticket.command, job.request.args(), job.ticket.started);
        let unit = if command.name.starts_with('b') { SECOND } else { MILLISECOND };
        let timeout = timeout_position(command, args).and_then(|at| Some((at, parse_f64(&args[at])?)));
        let Some((at, timeout)) = timeout.filter(|(_, timeout)| *timeout > 0.0) else {
            return Self { shortened: None, ends: Micros::MAX, until: Micros::MAX };
        };
        let until = started.saturating_add((timeout * unit as f64) as Micros);
        let left = (until.saturating_sub(now) / MILLISECOND).max(1) * MILLISECOND;
        let shortened = (now > started).then(|| (at, (left as f64 / unit as f64).to_string()));
        Self { shortened, ends: until, until: until.max(now) }
    }

    pub(super) fn write_request(&self, out: &mut Vec<u8>, args: Args) {
        match &self.shortened {
            None => out.extend_from_slice(args.request()),
            Some((at, timeout)) => {
                write_command(
                    out,
                    (0..args.len()).map(|nth| if nth == *at { timeout.as_bytes() } else { args.at(nth) }),
                );
            }
        }
    }
}

impl Worker {
    pub(crate) fn start_blocking(&mut self, id: ClientId, command: &'static Command, args: Args) -> Flow {
        self.start_task(id, command, args, Kind::Blocking(None))
    }

    pub(super) fn step_blocking(
        &mut self,
        job: &mut Job,
        loss: &mut Option<Vec<u8>>,
    ) -> Result<Step, Obstacle> {
        let (ticket, id) = (job.ticket, job.ticket.client());
        let is_final = |answer: &Answer| answer.source == 0 || errors::is_try_again(&answer.reply);
        let reply = job.answers.iter().rposition(is_final).map(|at| job.answers.remove(at).reply);
        if self.drain_deadline.is_some() && reply.as_deref().is_none_or(is_error) {
            // With no reply, a client library connects to another proxy and waits there.
            self.clients[id].close_after_replies();
            return Ok(Step::Done(Vec::new()));
        }
        let wait = Wait::of(job, self.now);
        let is_in_time = self.now < wait.ends.saturating_add(micros(self.shared.config.hold_timeout));
        match reply {
            // The wait goes on at the group's next primary.
            Some(reply) if errors::is_outcome_unknown(&reply) && is_in_time => *loss = Some(reply),
            Some(reply) => return Ok(Step::Done(reply)),
            None => {}
        }
        if !job.answers.is_empty() {
            stream_ids::pin(job);
            job.answers.clear();
        }
        self.clients[id].task_bytes = job.request.args().request().len();
        let args = job.request.args();
        let slot =
            match slot_of_request(self.groups.routes.slot_map(), ticket.context.db, ticket.command, args) {
                Ok(slot) => slot,
                Err(error) => return Ok(Step::Done(error_reply(error))),
            };
        let link = self.lease(id, self.group_for(ticket, slot)?)?;
        self.links[link].blocked_until = wait.until;
        for (key, position) in stream_ids::unpinned(ticket.command, args) {
            let question = stream_ids::question(&args[key]);
            self.send(link, ticket.context, 1, job.awaiting(position as u32), |out| {
                write_command(out, question)
            });
        }
        self.send(link, ticket.context, 1, job.awaiting(0), |out| wait.write_request(out, args));
        Ok(Step::Sent)
    }

    /// Ends a blocked client's wait by half-closing its links, so that an element on its way still arrives.
    pub(crate) fn interrupt_wait(&mut self, id: ClientId) {
        let client = &self.clients[id];
        for &link in client.leases.iter().filter(|_| client.is_blocked()) {
            // It fails only on a link that has ended already.
            let _ = self.links[link].socket.finish_sending();
        }
    }
}
