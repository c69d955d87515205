//! Who waits for which keys, and which of those keys have changed.

use std::collections::{BTreeMap, HashMap, VecDeque};

use codis_resp::OwnedArgs;

use super::Db;
use crate::{net::ClientId, store::Kind};

/// A command's request to be run again when one of `keys` changes.
pub(crate) struct Wait {
    pub(crate) keys: Vec<Box<[u8]>>,
    /// It is run again only while the key holds this kind of value; with `None`, after any change at all.
    pub(crate) kind: Option<Kind>,
    pub(crate) deadline_ms: Option<u64>,
    /// What to run in place of the request, if its arguments meant "now", as `XREAD`'s `$` does.
    pub(crate) retry_as: Option<OwnedArgs>,
}

#[derive(Default)]
pub(crate) struct Waiters {
    by_database: BTreeMap<u8, HashMap<Box<[u8]>, Queue>>,
    signalled: VecDeque<(u8, Box<[u8]>)>,
    /// Left by the command that just ran.
    pub(crate) requested: Option<Box<Wait>>,
}

#[derive(Default)]
struct Queue {
    /// By ticket, which is the order of arrival.
    clients: BTreeMap<u64, ClientId>,
    signalled: bool,
    /// Somebody has joined who wants to hear of any change at all.
    has_eager: bool,
}

impl Db {
    /// For a command that found nothing. The reply that it writes is kept until the wait times out; where
    /// waiting is not allowed, that reply goes out at once.
    pub(crate) fn wait_for(&mut self, wait: Wait) {
        if self.may_block {
            self.waiters.requested = Some(Box::new(wait));
        }
    }
}

impl Waiters {
    pub(crate) fn join(&mut self, db: u8, key: &[u8], ticket: u64, client: ClientId, eager: bool) {
        let queue = self.by_database.entry(db).or_default().entry(key.into()).or_default();
        queue.clients.insert(ticket, client);
        queue.has_eager |= eager;
    }

    /// Whether anybody might care that `key` is missing. If not, a long queue need not be walked.
    pub(crate) fn has_eager(&self, db: u8, key: &[u8]) -> bool {
        self.by_database.get(&db).and_then(|keys| keys.get(key)).is_some_and(|queue| queue.has_eager)
    }

    pub(crate) fn leave(&mut self, db: u8, key: &[u8], ticket: u64) {
        let Some(keys) = self.by_database.get_mut(&db) else { return };
        if let Some(queue) = keys.get_mut(key) {
            queue.clients.remove(&ticket);
            if queue.clients.is_empty() {
                keys.remove(key);
            }
        }
        if keys.is_empty() {
            self.by_database.remove(&db);
        }
    }

    /// The first client in the queue for `key` with this ticket or a later one.
    pub(crate) fn next_from(&self, db: u8, key: &[u8], ticket: u64) -> Option<(u64, ClientId)> {
        let (ticket, client) = self.by_database.get(&db)?.get(key)?.clients.range(ticket..).next()?;
        Some((*ticket, *client))
    }

    pub(crate) fn key_count(&self) -> usize {
        self.by_database.values().map(HashMap::len).sum()
    }

    #[inline]
    pub(crate) fn has_signals(&self) -> bool {
        !self.signalled.is_empty()
    }

    pub(crate) fn take_signal(&mut self) -> Option<(u8, Box<[u8]>)> {
        let (db, key) = self.signalled.pop_front()?;
        if let Some(queue) = self.by_database.get_mut(&db).and_then(|keys| keys.get_mut(&key)) {
            queue.signalled = false;
        }
        Some((db, key))
    }

    #[inline]
    pub(crate) fn signal(&mut self, db: u8, key: &[u8]) {
        if let Some(queue) = self.by_database.get_mut(&db).and_then(|keys| keys.get_mut(key))
            && !std::mem::replace(&mut queue.signalled, true)
        {
            self.signalled.push_back((db, key.into()));
        }
    }

    pub(super) fn signal_where(&mut self, db: u8, affected: impl Fn(&[u8]) -> bool) {
        for (key, queue) in self.by_database.get_mut(&db).into_iter().flatten() {
            if affected(key) && !std::mem::replace(&mut queue.signalled, true) {
                self.signalled.push_back((db, key.clone()));
            }
        }
    }
}
