//! Holds requests that are known not to have run, and sends them again in their order.

use super::{Awaited, Purpose};
use crate::{
    client::ClientId,
    errors::Obstacle,
    wire::{error_reply, reparse},
    worker::{Micros, SECOND, Worker, micros},
};

/// After this long without an obstacle, a client that was given up on is waited for again.
const FORGIVE_AFTER: Micros = SECOND;

pub(crate) struct Retry {
    awaited: Awaited,
    request: Vec<u8>,
}

/// A run of obstacles that a client has met.
#[derive(Clone, Copy)]
pub(crate) struct Hold {
    since: Micros,
    latest: Micros,
    /// From then on its requests fail at the first obstacle, so that a pipeline does not wait once for each.
    expired: bool,
}

impl Worker {
    /// Keeps a request for later, or fails it if its client has been held for too long.
    /// With no `obstacle` it was only skipped, and can go again as soon as it is its turn.
    #[cold]
    pub(crate) fn postpone(&mut self, awaited: Awaited, request: &[u8], obstacle: Option<Obstacle>) {
        let id = awaited.ticket.client();
        if self.clients[id].is_closed() {
            return self.deliver(awaited, &error_reply("ERR the client has gone"));
        }
        let impatient = self.clients[id].task.as_ref().is_some_and(|task| task.is_best_effort());
        if let Some(obstacle) = obstacle
            && (impatient || !self.hold(id, obstacle))
        {
            return self.deliver(awaited, &error_reply(obstacle.to_string()));
        }
        let client = &mut self.clients[id];
        client.paused = true;
        // A task notices by itself which answers it lacks.
        if !matches!(awaited.purpose, Purpose::Task { .. }) {
            client.held_bytes += request.len();
            client.retries.push(Retry { awaited, request: request.to_vec() });
        }
    }

    /// Makes the client wait for the obstacle to go, unless that has taken too long already.
    pub(crate) fn hold(&mut self, id: ClientId, obstacle: Obstacle) -> bool {
        let (now, client) = (self.now, &mut self.clients[id]);
        // A blocked command that was served for a while has met a new obstacle, not the old one.
        let is_blocked = client.is_blocked();
        client.hold.take_if(|hold| (hold.expired || is_blocked) && now > hold.latest + FORGIVE_AFTER);
        let is_overdue = |since| now - since >= micros(self.shared.config.hold_timeout);
        if matches!(obstacle, Obstacle::Down { since, .. } if is_overdue(since)) {
            return false;
        }
        let hold = client.hold.get_or_insert(Hold { since: now, latest: now, expired: false });
        hold.latest = now;
        hold.expired = is_overdue(hold.since);
        if hold.expired {
            return false;
        }
        client.backing_off = true;
        self.shared.doubt.notify_one();
        self.activate_at_next_tick(id);
        true
    }

    /// Goes on with a paused client that has nothing in flight.
    #[cold]
    pub(crate) fn resume(&mut self, id: ClientId) {
        self.clients[id].reads_replicas = false;
        self.resend(id);
        if self.clients[id].task.is_some() {
            self.advance_task(id);
        }
        let client = &mut self.clients[id];
        if client.in_flight == 0 && client.retries.is_empty() && client.task.is_none() {
            client.paused = false;
            client.hold.take_if(|hold| !hold.expired);
        }
    }

    fn resend(&mut self, id: ClientId) {
        let client = &mut self.clients[id];
        let mut retries = std::mem::take(&mut client.retries);
        retries.sort_by_key(|retry| client.replies.position(retry.awaited.ticket.number));
        let (mut done, mut spans) = (0, Vec::new());
        for Retry { awaited, request } in &retries {
            let ticket = awaited.ticket;
            let sent = match awaited.purpose {
                Purpose::Part { split, part } => {
                    self.forward_part(ticket, split, part, reparse(request, &mut spans))
                }
                Purpose::Transaction { slot, commands } => {
                    self.forward_transaction(ticket, slot, commands, request)
                }
                Purpose::Whole | Purpose::Task { .. } => self.forward(ticket, reparse(request, &mut spans)),
            };
            match sent {
                Err(obstacle) if self.hold(id, obstacle) => break,
                Err(obstacle) => self.deliver(*awaited, &error_reply(obstacle.to_string())),
                Ok(()) => {}
            }
            self.clients[id].held_bytes -= request.len();
            done += 1;
        }
        self.clients[id].retries = retries.split_off(done);
    }

    pub(crate) fn abandon_retries(&mut self, id: ClientId) {
        for Retry { awaited, request } in std::mem::take(&mut self.clients[id].retries) {
            self.postpone(awaited, &request, None);
        }
    }
}
