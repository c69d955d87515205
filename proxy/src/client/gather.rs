//! Gives a client in a crowd the replies to what it sent together in one write, as Redis does.
//!
//! A pipeline is spread over the groups, so with many of them each reply would be a write of its own. A client that
//! has the worker to itself is served sooner that way, since it reads the first replies while the rest are made.

use std::collections::VecDeque;

use super::ClientId;
use crate::worker::{MILLISECOND, Micros, Worker};

/// How long replies wait for a later one that is slow.
const LONGEST_WAIT: Micros = 10 * MILLISECOND;
/// A write of this size is worth its system call.
const ENOUGH_BYTES: usize = 16 * 1024;

/// The clients whose replies wait, and until when. An entry may outlive its wait, or its client.
#[derive(Default)]
pub(crate) struct Gathering(VecDeque<(Micros, ClientId)>);

impl Gathering {
    pub(crate) fn next_due_at(&self) -> Option<Micros> {
        self.0.front().map(|&(due_at, _)| due_at)
    }
}

impl Worker {
    /// Says whether the client's output waits for more. If so, the client gets another turn in time.
    #[inline]
    pub(super) fn gathers_replies(&mut self, id: ClientId) -> bool {
        let client = &mut self.clients[id];
        let has_more_coming = client.replies.is_amid_burst() && !client.is_blocked();
        if !has_more_coming || !(1..ENOUGH_BYTES).contains(&client.replies.output.len()) {
            client.replies_due_at = None;
        } else if client.replies_due_at.is_none() {
            client.replies_due_at = Some(self.now + LONGEST_WAIT);
            self.gathering.0.push_back((self.now + LONGEST_WAIT, id));
        }
        client.replies_due_at.take_if(|due_at| *due_at <= self.now);
        client.replies_due_at.is_some()
    }

    /// Also forgets the waits that are over, so that no timer is set for them.
    #[inline]
    pub(crate) fn release_overdue_replies(&mut self) {
        while let Some(&(due_at, id)) = self.gathering.0.front() {
            if self.clients.get(id).is_some_and(|client| client.replies_due_at == Some(due_at)) {
                if self.now < due_at {
                    return;
                }
                self.activate(id);
            }
            self.gathering.0.pop_front();
        }
    }
}
