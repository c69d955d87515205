//! A bounded run of a stream's entries, packed.
//!
//! ```text
//! node:  the first entry's field names │ entries
//! entry: ms since the node's base │ seq │ 0, or its number of fields │ length of its items │ items
//! ```
//!
//! With 0, the items are values for the node's names; otherwise they are names and values in turn. Numbers
//! are LEB128, and each name or item is behind its length.

use std::ops::Range;

use super::Id;

/// The first write after a snapshot copies a node, so no setting makes one larger, unless one entry is.
const MAX_NODE_BYTES: usize = 1 << 20;

/// When a node is full. Zero means no limit.
#[derive(Clone, Copy, Debug)]
pub(crate) struct NodeLimit {
    pub(crate) entries: usize,
    pub(crate) bytes: usize,
}

impl Default for NodeLimit {
    fn default() -> Self {
        Self { entries: 100, bytes: 4096 }
    }
}

/// An entry of a stream.
#[derive(Clone)]
pub(crate) struct Record<'a> {
    pub(crate) id: Id,
    pub(crate) fields: Fields<'a>,
}

/// Yields each name with its value.
#[derive(Clone)]
pub(crate) struct Fields<'a> {
    shared_names: Option<&'a [u8]>,
    items: &'a [u8],
    left: usize,
}

impl<'a> Iterator for Fields<'a> {
    type Item = (&'a [u8], &'a [u8]);

    fn next(&mut self) -> Option<Self::Item> {
        self.left = self.left.checked_sub(1)?;
        let name = take_item(self.shared_names.as_mut().unwrap_or(&mut self.items));
        Some((name, take_item(&mut self.items)))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.left, Some(self.left))
    }
}

impl ExactSizeIterator for Fields<'_> {}

#[derive(Clone)]
pub(super) struct Node {
    bytes: Vec<u8>,
    base_ms: u64,
    names: usize,
    names_bytes: usize,
    len: usize,
    /// Deleted entries still count here and in `last_added`, so approximate trims stop where Redis's do.
    added: usize,
    last_added: Id,
}

impl Node {
    pub(super) fn new<'a>(id: Id, fields: impl Pairs<'a>) -> Self {
        let mut bytes = Vec::new();
        let names = fields.clone().map(|(name, _)| put_item(&mut bytes, name)).count();
        let names_bytes = bytes.len();
        let mut node = Self { bytes, base_ms: id.ms, names, names_bytes, len: 0, added: 0, last_added: id };
        node.push(id, fields);
        node
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn last_added(&self) -> Id {
        self.last_added
    }

    pub(super) fn heap_bytes(&self) -> usize {
        size_of::<Self>() + self.bytes.capacity()
    }

    pub(super) fn has_room(&self, entry_bytes: usize, limit: NodeLimit) -> bool {
        let max_bytes = if limit.bytes == 0 { MAX_NODE_BYTES } else { limit.bytes.min(MAX_NODE_BYTES) };
        self.bytes.len() + entry_bytes < max_bytes && (limit.entries == 0 || self.added < limit.entries)
    }

    /// `id` is above every id in the node, and not below the one it began with.
    pub(super) fn push<'a>(&mut self, id: Id, fields: impl Pairs<'a>) {
        let (count, mut names) = (fields.len(), &self.bytes[..self.names_bytes]);
        let shared = count == self.names && fields.clone().all(|(name, _)| name == take_item(&mut names));
        let items = fields.flat_map(|(name, value)| [name, value].into_iter().skip(shared.into()));
        let items_bytes: usize = items.clone().map(|item| number_bytes(item.len() as u64) + item.len()).sum();
        let header =
            [id.ms - self.base_ms, id.seq, if shared { 0 } else { count as u64 }, items_bytes as u64];
        self.bytes.reserve(header.map(number_bytes).iter().sum::<usize>() + items_bytes);
        header.into_iter().for_each(|number| put_number(&mut self.bytes, number));
        items.for_each(|item| put_item(&mut self.bytes, item));
        (self.len, self.added, self.last_added) = (self.len + 1, self.added + 1, id);
    }

    /// Gives back the room that was kept for more entries.
    pub(super) fn seal(&mut self) {
        self.bytes.shrink_to_fit();
    }

    pub(super) fn records(&self) -> impl Iterator<Item = Record<'_>> {
        self.placed_records().map(|(_, record)| record)
    }

    /// Removes the entries with these ranks.
    pub(super) fn remove(&mut self, ranks: Range<usize>) {
        let start_of = |rank| self.placed_records().nth(rank).map_or(self.bytes.len(), |(start, _)| start);
        let bytes = start_of(ranks.start)..start_of(ranks.end);
        self.bytes.drain(bytes);
        self.len -= ranks.len();
    }

    fn placed_records(&self) -> impl Iterator<Item = (usize, Record<'_>)> {
        let (names, mut rest) = self.bytes.split_at(self.names_bytes);
        (0..self.len).map(move |_| {
            let start = self.bytes.len() - rest.len();
            let id = Id { ms: self.base_ms + take_number(&mut rest), seq: take_number(&mut rest) };
            let fields = match (take_number(&mut rest), take_item(&mut rest)) {
                (0, items) => Fields { shared_names: Some(names), items, left: self.names },
                (count, items) => Fields { shared_names: None, items, left: count as usize },
            };
            (start, Record { id, fields })
        })
    }
}

/// The fields of a new entry: at least one name with its value.
pub(crate) trait Pairs<'a>: ExactSizeIterator<Item = (&'a [u8], &'a [u8])> + Clone {}

impl<'a, T: ExactSizeIterator<Item = (&'a [u8], &'a [u8])> + Clone> Pairs<'a> for T {}

fn number_bytes(number: u64) -> usize {
    (number | 1).ilog2() as usize / 7 + 1
}

fn put_number(out: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

fn put_item(out: &mut Vec<u8>, item: &[u8]) {
    put_number(out, item.len() as u64);
    out.extend_from_slice(item);
}

#[inline]
fn take_number(bytes: &mut &[u8]) -> u64 {
    let (mut number, mut shift) = (0, 0);
    loop {
        let byte = *bytes.split_off_first().expect("a node holds whole numbers");
        number |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return number;
        }
        shift += 7;
    }
}

#[inline]
fn take_item<'a>(bytes: &mut &'a [u8]) -> &'a [u8] {
    let len = take_number(bytes) as usize;
    bytes.split_off(..len).expect("a node holds whole items")
}
