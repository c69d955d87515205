//! A stream's entries, and the counters from which a group's lag follows.

use std::cmp::Ordering;

use codis_rdb::StreamMeta;
use imbl::OrdMap;
use triomphe::Arc;

use super::{
    Id, MAX_ID, NodeLimit, Position, Record, ZERO_ID, count_up,
    node::{Node, Pairs},
};

#[derive(Clone, Default)]
pub(crate) struct Log {
    /// By the id that each began with. None is empty.
    nodes: OrdMap<Id, Arc<Node>>,
    len: usize,
    pub(crate) meta: StreamMeta,
}

#[derive(Clone, Copy)]
pub(crate) enum Threshold {
    MaxLen(usize),
    MinId(Id),
}

#[derive(Clone, Copy)]
pub(crate) struct Trim {
    pub(crate) threshold: Threshold,
    /// If given, only whole nodes go, and at most this many entries.
    pub(crate) approximate: Option<usize>,
}

impl Log {
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    pub(crate) fn node_count(&self) -> usize {
        self.nodes.len()
    }

    /// Judged by the nodes at the ends.
    pub(super) fn heap_bytes(&self) -> usize {
        const INDEX_BYTES_A_NODE: usize = 64;
        let mut nodes = self.nodes.values().map(|node| node.heap_bytes() + INDEX_BYTES_A_NODE);
        let last = nodes.next_back().unwrap_or(0);
        let (others, sampled) =
            (self.nodes.len().saturating_sub(1), self.nodes.len().saturating_sub(1).min(16));
        last + nodes.take(sampled).sum::<usize>() * others / sampled.max(1)
    }

    pub(crate) fn first(&self) -> Option<Record<'_>> {
        self.nodes.get_min()?.1.records().next()
    }

    pub(crate) fn last(&self) -> Option<Record<'_>> {
        self.nodes.get_max()?.1.records().last()
    }

    /// Zero if there are no entries.
    pub(crate) fn first_id(&self) -> Id {
        self.first().map_or(ZERO_ID, |record| record.id)
    }

    pub(crate) fn get(&self, id: Id) -> Option<Record<'_>> {
        self.nodes.get_prev(&id)?.1.records().find(|record| record.id >= id).filter(|record| record.id == id)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = Record<'_>> {
        self.nodes.values().flat_map(|node| node.records())
    }

    /// The entries from `start` to `end` inclusive.
    pub(crate) fn range(&self, start: Id, end: Id) -> impl Iterator<Item = Record<'_>> {
        let first_node = self.nodes.get_prev(&start).map_or(start, |(&base, _)| base);
        let records = self.nodes.range(first_node..).flat_map(|(_, node)| node.records());
        records.skip_while(move |record| record.id < start).take_while(move |record| record.id <= end)
    }

    /// The same entries, last first.
    pub(crate) fn range_backwards(&self, start: Id, end: Id) -> impl Iterator<Item = Record<'_>> {
        let nodes = self.nodes.range(..=end).rev();
        let records = nodes.flat_map(|(_, node)| node.records().collect::<Vec<_>>().into_iter().rev());
        records.skip_while(move |record| record.id > end).take_while(move |record| record.id >= start)
    }

    pub(crate) fn after(&self, id: Id) -> impl Iterator<Item = Record<'_>> {
        // Readers that wait are at the end, and need not look into a node to learn that.
        let records = (id < self.meta.last_id).then(|| self.range(id, MAX_ID));
        records.into_iter().flatten().skip_while(move |record| record.id == id)
    }

    /// `id` must be above the last id.
    pub(crate) fn append<'a>(&mut self, id: Id, fields: impl Pairs<'a>, limit: NodeLimit) {
        debug_assert!(id > self.meta.last_id);
        self.len += 1;
        self.meta.last_id = id;
        self.meta.entries_added = count_up(self.meta.entries_added);
        if let Some(&(base, _)) = self.nodes.get_max() {
            let tail = &mut self.nodes[&base];
            if tail.has_room(fields.clone().map(|(name, value)| name.len() + value.len()).sum(), limit) {
                return Arc::make_mut(tail).push(id, fields);
            }
            if let Some(tail) = Arc::get_mut(tail) {
                tail.seal();
            }
        }
        self.nodes.insert(id, Arc::new(Node::new(id, fields)));
    }

    /// Returns whether the entry was there.
    pub(crate) fn delete(&mut self, id: Id) -> bool {
        let Some((&base, node)) = self.nodes.get_prev(&id) else { return false };
        let Some(rank) = node.records().position(|record| record.id == id) else { return false };
        self.remove_from(base, rank, 1);
        self.meta.max_deleted_id = self.meta.max_deleted_id.max(id);
        true
    }

    /// Returns how many entries went.
    pub(crate) fn trim(&mut self, trim: Trim) -> usize {
        let before = self.len;
        while let Some((base, node)) = self.nodes.get_min() {
            let doomed = match (trim.threshold, trim.approximate) {
                (Threshold::MaxLen(max), _) => self.len.saturating_sub(max).min(node.len()),
                (Threshold::MinId(min), _) if node.last_added() < min => node.len(),
                (Threshold::MinId(_), Some(_)) => 0,
                (Threshold::MinId(min), None) => node.records().take_while(|record| record.id < min).count(),
            };
            let allowed = |limit| doomed == node.len() && before - self.len + doomed <= limit;
            if doomed == 0 || !trim.approximate.is_none_or(allowed) {
                break;
            }
            self.remove_from(*base, 0, doomed);
        }
        before - self.len
    }

    fn remove_from(&mut self, base: Id, rank: usize, count: usize) {
        if self.nodes[&base].len() == count {
            self.nodes.remove(&base);
        } else {
            Arc::make_mut(&mut self.nodes[&base]).remove(rank..rank + count);
        }
        self.len -= count;
    }

    /// Where a group stands once it has been given the entry `id`.
    pub(crate) fn advance(&self, position: Position, id: Id) -> Position {
        let counted = position.entries_read.filter(|_| !self.has_gaps_from(id)).map(count_up);
        Position { last_delivered: id, entries_read: counted.or_else(|| self.entries_up_to(id)) }
    }

    /// How many entries a group has yet to be given, unless deletions make that unknown.
    pub(crate) fn lag(&self, position: Position) -> Option<i64> {
        let Position { last_delivered, entries_read } = position;
        let counted =
            entries_read.filter(|_| self.meta.entries_added > 0 && !self.has_gaps_from(last_delivered));
        let read = counted.or_else(|| self.entries_up_to(last_delivered))?;
        Some(self.meta.entries_added as i64 - read as i64)
    }

    fn has_gaps_from(&self, id: Id) -> bool {
        let deleted = self.meta.max_deleted_id;
        deleted != ZERO_ID && deleted >= id && self.first().is_some_and(|first| deleted >= first.id)
    }

    /// How many entries were ever added up to `id`. That is known only at the ends of the stream.
    fn entries_up_to(&self, id: Id) -> Option<u64> {
        let StreamMeta { last_id, max_deleted_id, entries_added } = self.meta;
        match id.cmp(&last_id) {
            _ if entries_added == 0 => Some(0),
            Ordering::Greater => None,
            Ordering::Less if self.len > 0 => {
                let first = self.first_id();
                let gone = entries_added - self.len as u64;
                (id <= first && max_deleted_id < first).then_some(gone + u64::from(id == first))
            }
            _ => Some(entries_added),
        }
    }
}
