//! A consumer group: how far it has read, and who holds which unacknowledged entries.

use std::sync::Arc;

use imbl::{OrdMap, OrdSet};

use super::Id;

pub(crate) type Name = Arc<[u8]>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Position {
    pub(crate) last_delivered: Id,
    /// `None` while it is not known.
    pub(crate) entries_read: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Delivery {
    pub(crate) at_ms: u64,
    pub(crate) count: u64,
}

/// When a consumer last asked for entries, and when it last got any.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Clocks {
    pub(crate) seen_ms: u64,
    pub(crate) active_ms: Option<u64>,
}

#[derive(Clone)]
pub(crate) struct Consumer {
    pub(crate) clocks: Clocks,
    held: OrdSet<Id>,
}

impl Consumer {
    pub(crate) fn held(&self) -> &OrdSet<Id> {
        &self.held
    }
}

/// Invariant: an id is in `pending` under a name exactly if the consumer of that name holds it.
#[derive(Clone)]
pub(crate) struct Group {
    pub(crate) position: Position,
    pending: OrdMap<Id, (Name, Delivery)>,
    consumers: OrdMap<Name, Consumer>,
}

impl Group {
    pub(crate) fn new(position: Position) -> Self {
        Self { position, pending: OrdMap::new(), consumers: OrdMap::new() }
    }

    pub(crate) fn pending(&self) -> &OrdMap<Id, (Name, Delivery)> {
        &self.pending
    }

    pub(crate) fn consumers(&self) -> &OrdMap<Name, Consumer> {
        &self.consumers
    }

    /// What `consumer`, one of this group's, holds from `start` on.
    pub(crate) fn held_by<'a>(
        &'a self,
        consumer: &'a Consumer,
        start: Id,
    ) -> impl Iterator<Item = (Id, Delivery)> + 'a {
        consumer.held.range(start..).map(|id| (*id, self.pending[id].1))
    }

    /// Returns whether the consumer is new.
    pub(crate) fn enrol(&mut self, name: &[u8], now_ms: u64) -> bool {
        let is_new = !self.consumers.contains_key(name);
        if is_new {
            let clocks = Clocks { seen_ms: now_ms, active_ms: None };
            self.consumers.insert(name.into(), Consumer { clocks, held: OrdSet::new() });
        }
        is_new
    }

    /// # Panics
    /// If there is no such consumer.
    pub(crate) fn clocks_mut(&mut self, consumer: &[u8]) -> &mut Clocks {
        &mut self.consumers[consumer].clocks
    }

    /// Removes a consumer with its pending entries, and returns how many those were.
    pub(crate) fn dismiss(&mut self, name: &[u8]) -> Option<usize> {
        let consumer = self.consumers.remove(name)?;
        consumer.held.iter().for_each(|id| _ = self.pending.remove(id));
        Some(consumer.held.len())
    }

    /// Makes `id` pending for `consumer`, whoever held it before.
    ///
    /// # Panics
    /// If there is no such consumer.
    pub(crate) fn assign(&mut self, id: Id, consumer: &[u8], delivery: Delivery) {
        let name = self.consumers.get_key_value(consumer).expect("the consumer was enrolled").0.clone();
        match self.pending.insert(id, (name, delivery)) {
            Some((previous, _)) if *previous == *consumer => return,
            Some((previous, _)) => _ = self.consumers[&previous].held.remove(&id),
            None => {}
        }
        self.consumers[consumer].held.insert(id);
    }

    /// Returns whether the entry was pending.
    pub(crate) fn acknowledge(&mut self, id: Id) -> bool {
        self.pending.remove(&id).map(|(holder, _)| self.consumers[&holder].held.remove(&id)).is_some()
    }

    pub(crate) fn allocations(&self) -> usize {
        1 + self.pending.len() / 4 + 2 * self.consumers.len()
    }

    pub(super) fn heap_bytes(&self) -> usize {
        // A tree that is filled in order has half-empty leaves.
        let pending = size_of::<(Id, Id, Name, Delivery)>() * self.pending.len();
        2 * (size_of::<Self>() + pending + size_of::<(Name, Consumer)>() * self.consumers.len())
    }
}
