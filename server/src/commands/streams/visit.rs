//! What one command does to a group in the name of a consumer, noted so that it can be replayed.

use crate::{
    db::{Class, Db},
    types::stream::{Clocks, Delivery, Group, GroupCommands, Id, Position},
};

pub(super) struct Visit<'g, 'c> {
    pub(super) group: &'g mut Group,
    start: Position,
    changes: Changes<'c>,
}

#[must_use = "changes have to be reported"]
pub(super) struct Changes<'c> {
    consumer: &'c [u8],
    enrolled: bool,
    clocks: Clocks,
    moved_to: Option<Position>,
    assigned: Vec<(Id, Delivery)>,
    dropped: Vec<Id>,
}

impl<'g, 'c> Visit<'g, 'c> {
    /// Creates the consumer if it is missing.
    pub(super) fn begin(group: &'g mut Group, consumer: &'c [u8], now_ms: u64) -> Self {
        let enrolled = group.enrol(consumer, now_ms);
        let clocks = Clocks { seen_ms: now_ms, ..group.consumers()[consumer].clocks };
        let changes =
            Changes { consumer, enrolled, clocks, moved_to: None, assigned: vec![], dropped: vec![] };
        Self { start: group.position, group, changes }
    }

    /// Gives the consumer an entry, which makes it active.
    pub(super) fn assign(&mut self, id: Id, delivery: Delivery) {
        self.repeat(id, delivery);
        self.changes.clocks.active_ms = Some(self.changes.clocks.seen_ms);
    }

    /// Gives the consumer an entry from its own history.
    pub(super) fn repeat(&mut self, id: Id, delivery: Delivery) {
        self.group.assign(id, self.changes.consumer, delivery);
        self.changes.assigned.push((id, delivery));
    }

    /// Forgets a pending entry that the stream no longer holds.
    pub(super) fn drop_pending(&mut self, id: Id) {
        if self.group.acknowledge(id) {
            self.changes.dropped.push(id);
        }
    }

    pub(super) fn set_active(&mut self, active_ms: Option<u64>) {
        self.changes.clocks.active_ms = active_ms;
    }

    pub(super) fn end(mut self) -> Changes<'c> {
        *self.group.clocks_mut(self.changes.consumer) = self.changes.clocks;
        self.changes.moved_to = Some(self.group.position).filter(|&position| position != self.start);
        self.changes
    }
}

impl Changes<'_> {
    /// A visit that only shows the consumer to be alive is no write, or idle polling would fill the log.
    pub(super) fn report(self, db: &mut Db, key: &[u8], group: &[u8]) {
        if self.enrolled || self.moved_to.is_some() || !self.assigned.is_empty() || !self.dropped.is_empty() {
            self.report_as_write(db, key, group);
        }
    }

    pub(super) fn report_as_write(self, db: &mut Db, key: &[u8], group: &[u8]) {
        db.changed_unwatched();
        if self.enrolled {
            db.notify(key, Class::STREAM, "xgroup-createconsumer");
        }
        if !db.effects.is_recording() {
            return;
        }
        let mut commands = GroupCommands { key, group, emit: |command: &[&[u8]]| db.effect(key, command) };
        if self.enrolled {
            commands.enrol(self.consumer);
        }
        commands.acknowledge(&self.dropped);
        commands.assign(self.consumer, &self.assigned);
        let implied =
            self.assigned.last().map(|(_, last)| Clocks { seen_ms: last.at_ms, active_ms: Some(last.at_ms) });
        if implied != Some(self.clocks) {
            commands.set_clocks(self.consumer, self.clocks);
        }
        if let Some(position) = self.moved_to {
            commands.set_position(position);
        }
    }
}
