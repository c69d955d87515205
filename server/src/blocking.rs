//! Clients that wait for keys. Their requests are run again, in the order they came, when a key changes.

use std::collections::BTreeMap;

use codis_command::Command;
use codis_resp::{Args, OwnedArgs, Reply};

use crate::{
    db::Wait,
    net::{ClientId, State},
    server::Server,
    store::Kind,
};

pub(crate) struct Blocked {
    pub(crate) command: &'static Command,
    pub(crate) request: OwnedArgs,
    keys: Vec<Box<[u8]>>,
    kind: Option<Kind>,
    deadline_ms: Option<u64>,
    ticket: u64,
    timeout_reply: Vec<u8>,
}

#[derive(Default)]
pub(crate) struct Blocking {
    next_ticket: u64,
    /// By deadline and ticket.
    timeouts: BTreeMap<(u64, u64), ClientId>,
}

impl Blocking {
    pub(crate) fn next_deadline_ms(&self) -> Option<u64> {
        self.timeouts.first_key_value().map(|((deadline_ms, _), _)| *deadline_ms)
    }
}

impl Server {
    pub(crate) fn block(
        &mut self,
        id: ClientId,
        command: &'static Command,
        args: Args,
        wait: Wait,
        timeout_reply: Vec<u8>,
    ) {
        let (client, ticket) = (&mut self.clients[id], self.blocking.next_ticket);
        self.blocking.next_ticket += 1;
        let Wait { keys, kind, deadline_ms, retry_as } = wait;
        keys.iter().for_each(|key| self.db.waiters.join(client.db, key, ticket, id, kind.is_none()));
        if let Some(deadline_ms) = deadline_ms {
            self.blocking.timeouts.insert((deadline_ms, ticket), id);
        }
        let request = retry_as.unwrap_or_else(|| args.into());
        client.state = State::Blocked(Box::new(Blocked {
            command,
            request,
            keys,
            kind,
            deadline_ms,
            ticket,
            timeout_reply,
        }));
    }

    /// Ends the client's wait, if it is waiting for keys. The caller owes it a reply.
    pub(crate) fn unblock(&mut self, id: ClientId) -> Option<Box<Blocked>> {
        let blocked = self.take_blocked(id)?;
        self.leave_queues(id, &blocked);
        Some(blocked)
    }

    /// Returns whether the client was waiting for keys.
    pub(crate) fn time_out(&mut self, id: ClientId) -> bool {
        let Some(blocked) = self.unblock(id) else { return false };
        self.clients.answer(id, |reply| reply.buffer().extend(blocked.timeout_reply));
        true
    }

    pub(crate) fn time_out_blocked(&mut self, now_ms: u64) {
        while let Some(due) = self.blocking.timeouts.first_entry().filter(|first| first.key().0 < now_ms) {
            let id = due.remove();
            self.time_out(id);
        }
    }

    /// Each waiter's request is a unit of effects, and may itself signal more keys.
    pub(crate) fn serve_signalled_keys(&mut self) {
        while let Some((db, key)) = self.db.waiters.take_signal() {
            let mut from_ticket = 0;
            while let Some((ticket, id)) = self.db.waiters.next_from(db, &key, from_ticket) {
                from_ticket = ticket + 1;
                let held = self.db.in_database(db, |db| db.peek(&key).map(|entry| entry.kind()));
                if held.is_none() && !self.db.waiters.has_eager(db, &key) {
                    break;
                }
                let client = &self.clients[id];
                let State::Blocked(blocked) = &client.state else { continue };
                match blocked.kind {
                    // It would take an element that nobody gets.
                    _ if client.has_hung_up() => {}
                    Some(kind) if held != Some(kind) => {}
                    _ => self.retry(id),
                }
            }
        }
    }

    fn retry(&mut self, id: ClientId) {
        let Some(blocked) = self.take_blocked(id) else { return };
        self.adopt(id);
        let mut answer = Vec::new();
        let succeeded = self.run_handler(
            id,
            blocked.command,
            blocked.request.args(),
            &mut Reply::new(&mut answer, self.clients[id].protocol),
        );
        // The call itself was counted when it began to wait.
        self.stats.commands[blocked.command.index()].failed += u64::from(!succeeded);
        self.db.effects.end_unit();
        if self.db.waiters.requested.take().is_some() {
            self.clients[id].state = State::Blocked(blocked);
        } else {
            self.leave_queues(id, &blocked);
            self.clients.answer(id, |reply| reply.buffer().extend(answer));
        }
    }

    fn take_blocked(&mut self, id: ClientId) -> Option<Box<Blocked>> {
        let state = &mut self.clients[id].state;
        match std::mem::replace(state, State::Ready) {
            State::Blocked(blocked) => Some(blocked),
            other => {
                *state = other;
                None
            }
        }
    }

    fn leave_queues(&mut self, id: ClientId, blocked: &Blocked) {
        blocked.keys.iter().for_each(|key| self.db.waiters.leave(self.clients[id].db, key, blocked.ticket));
        if let Some(deadline_ms) = blocked.deadline_ms {
            self.blocking.timeouts.remove(&(deadline_ms, blocked.ticket));
        }
        self.clients.schedule(id);
    }
}
