//! The commands that put a group into a given state, whenever they run. Redis 7.0 accepts them all.
//!
//! No command of Redis's sets a consumer's clocks, so `XCLAIM` does that here while effects are applied:
//!
//! - a claim sets both clocks to its `TIME`;
//! - a claim of the id `0-0`, which no entry has, sets them to its `TIME` and its `RETRYCOUNT`.
//!
//! Redis claims nothing for the second, and keeps its own time for both.

use super::{Clocks, Delivery, Id, IdExt, Position};
use crate::commands::parse::decimal;

/// In place of a time or a count that is not known.
pub(crate) const NO_CLOCK: i64 = -1;
const IDS_A_COMMAND: usize = 256;

pub(crate) struct GroupCommands<'a, F> {
    pub(crate) key: &'a [u8],
    pub(crate) group: &'a [u8],
    pub(crate) emit: F,
}

impl<F: FnMut(&[&[u8]])> GroupCommands<'_, F> {
    pub(crate) fn create(&mut self, position: Position) {
        self.position(b"CREATE", position);
    }

    pub(crate) fn set_position(&mut self, position: Position) {
        self.position(b"SETID", position);
    }

    fn position(&mut self, verb: &[u8], position: Position) {
        let (id, read) = (position.last_delivered.text(), decimal(or_unknown(position.entries_read)));
        (self.emit)(&[b"XGROUP", verb, self.key, self.group, &id, b"ENTRIESREAD", &read]);
    }

    pub(crate) fn enrol(&mut self, consumer: &[u8]) {
        (self.emit)(&[b"XGROUP", b"CREATECONSUMER", self.key, self.group, consumer]);
    }

    pub(crate) fn set_clocks(&mut self, consumer: &[u8], clocks: Clocks) {
        let (seen, active) = (decimal(clocks.seen_ms), decimal(or_unknown(clocks.active_ms)));
        let (key, group) = (self.key, self.group);
        (self.emit)(&[b"XCLAIM", key, group, consumer, b"0", b"0-0", b"TIME", &seen, b"RETRYCOUNT", &active]);
    }

    /// The stream must hold these entries.
    pub(crate) fn assign(&mut self, consumer: &[u8], deliveries: &[(Id, Delivery)]) {
        for batch in deliveries.chunk_by(|a, b| a.1 == b.1).flat_map(|alike| alike.chunks(IDS_A_COMMAND)) {
            let (time, count) = (decimal(batch[0].1.at_ms), decimal(batch[0].1.count));
            self.with_ids(
                &[b"XCLAIM", self.key, self.group, consumer, b"0"],
                batch.iter().map(|(id, _)| *id),
                &[b"TIME", &time, b"RETRYCOUNT", &count, b"FORCE", b"JUSTID"],
            );
        }
    }

    pub(crate) fn acknowledge(&mut self, ids: &[Id]) {
        for batch in ids.chunks(IDS_A_COMMAND) {
            self.with_ids(&[b"XACK", self.key, self.group], batch.iter().copied(), &[]);
        }
    }

    fn with_ids(&mut self, before: &[&[u8]], ids: impl Iterator<Item = Id>, after: &[&[u8]]) {
        let texts: Vec<_> = ids.map(Id::text).collect();
        let ids: Vec<&[u8]> = texts.iter().map(|text| &**text).collect();
        (self.emit)(&[before, &ids, after].concat());
    }
}

fn or_unknown(number: Option<u64>) -> i64 {
    number.map_or(NO_CLOCK, u64::cast_signed)
}
