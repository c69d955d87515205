//! A stream, in the second of its three encodings.

use std::{
    collections::HashSet,
    io::{self, Write},
};

use super::{Output, listpack::Listpack, require};
use crate::{
    Group, StreamId, StreamMeta,
    format::{UNKNOWN_ENTRIES_READ, entry_flag},
};

const MAX_NODE_ENTRIES: usize = 100;
const NODE_BYTES: usize = 1 << 20;

/// Takes a stream's entries by rising id, and then the rest of it.
#[must_use = "a stream has to be finished"]
pub struct StreamWriter<'a, W> {
    output: &'a mut Output<W>,
    len: u64,
    written: u64,
    node_entries: u64,
    node: Listpack,
    /// The id and field names of the node's first entry, which the others are stored against.
    base_id: StreamId,
    base_fields: Vec<Vec<u8>>,
    first_entry: Option<StreamId>,
    last_entry: Option<StreamId>,
}

impl<'a, W: Write> StreamWriter<'a, W> {
    pub(super) fn new(output: &'a mut Output<W>, len: u64, largest_entry_bytes: usize) -> Self {
        let node_entries = (NODE_BYTES / largest_entry_bytes.max(1)).clamp(1, MAX_NODE_ENTRIES) as u64;
        output.length(len.div_ceil(node_entries));
        Self {
            output,
            len,
            written: 0,
            node_entries,
            node: Listpack::default(),
            base_id: StreamId::default(),
            base_fields: Vec::new(),
            first_entry: None,
            last_entry: None,
        }
    }

    pub fn push<T: AsRef<[u8]>>(
        &mut self,
        id: StreamId,
        fields: impl IntoIterator<Item = (T, T), IntoIter: Clone>,
    ) -> io::Result<()> {
        let fields = fields.into_iter();
        let count = fields.clone().count();
        require(count > 0, "a stream entry has no fields")?;
        require(self.written < self.len, "a stream has more entries than declared")?;
        require(self.last_entry < Some(id), "a stream's entries are out of order")?;
        self.first_entry.get_or_insert(id);
        self.last_entry = Some(id);

        if self.written.is_multiple_of(self.node_entries) {
            self.start_node(id, fields.clone().map(|(field, _)| field.as_ref().to_vec()).collect());
        }
        let same_fields = count == self.base_fields.len()
            && fields.clone().zip(&self.base_fields).all(|((field, _), base)| field.as_ref() == base);
        self.node.int(if same_fields { entry_flag::SAME_FIELDS } else { 0 });
        self.node.int(id.ms.wrapping_sub(self.base_id.ms).cast_signed());
        self.node.int(id.seq.wrapping_sub(self.base_id.seq).cast_signed());
        if !same_fields {
            self.node.int(count as i64);
        }
        for (field, value) in fields {
            if !same_fields {
                self.node.text(field.as_ref());
            }
            self.node.text(value.as_ref());
        }
        self.node.int(if same_fields { 3 + count } else { 4 + 2 * count } as i64);

        self.written += 1;
        if self.written.is_multiple_of(self.node_entries) || self.written == self.len {
            self.output.string(&self.base_id.to_bytes())?;
            self.output.string(self.node.finish()?)?;
        }
        Ok(())
    }

    fn start_node(&mut self, id: StreamId, fields: Vec<Vec<u8>>) {
        let (live, deleted) = (self.node_entries.min(self.len - self.written), 0);
        self.node.start();
        self.node.int(live as i64);
        self.node.int(deleted);
        self.node.int(fields.len() as i64);
        fields.iter().for_each(|field| self.node.text(field));
        self.node.int(0);
        (self.base_id, self.base_fields) = (id, fields);
    }

    /// Writes what follows the entries. Consumers' active times are left out: version 10 has no place for them.
    pub fn finish(self, meta: &StreamMeta, groups: &[Group]) -> io::Result<()> {
        require(self.written == self.len, "a stream has fewer entries than declared")?;
        if let Some(contradiction) = meta.contradiction(self.len, self.last_entry) {
            return require(false, contradiction);
        }
        require(distinct(groups.iter().map(|group| &group.name)), "a stream has two groups of one name")?;

        self.output.length(self.len);
        for id in [meta.last_id, self.first_entry.unwrap_or_default(), meta.max_deleted_id] {
            id_as_lengths(self.output, id);
        }
        self.output.length(meta.entries_added);
        self.output.length(groups.len() as u64);
        groups.iter().try_for_each(|group| write_group(self.output, group))?;
        self.output.parts_owed = 0;
        Ok(())
    }
}

fn write_group(output: &mut Output<impl Write>, group: &Group) -> io::Result<()> {
    let Group { name, last_delivered_id, entries_read, consumers, pending } = group;
    require(pending.is_sorted_by(|a, b| a.id < b.id), "pending entries are out of order")?;
    require(
        distinct(consumers.iter().map(|consumer| &consumer.name)),
        "a group has two consumers of one name",
    )?;

    output.string(name)?;
    id_as_lengths(output, *last_delivered_id);
    output.length(entries_read.unwrap_or(UNKNOWN_ENTRIES_READ));
    output.length(pending.len() as u64);
    let mut held = vec![Vec::new(); consumers.len()];
    for entry in pending {
        require(entry.consumer < consumers.len(), "a pending entry has no consumer")?;
        held[entry.consumer].push(&entry.id);
        output.raw(&entry.id.to_bytes());
        output.raw(&entry.delivered_at_ms.to_le_bytes());
        output.length(entry.delivery_count);
        output.drain_if_full()?;
    }
    output.length(consumers.len() as u64);
    for (consumer, ids) in consumers.iter().zip(held) {
        output.string(&consumer.name)?;
        output.raw(&consumer.seen_at_ms.to_le_bytes());
        output.length(ids.len() as u64);
        for id in ids {
            output.raw(&id.to_bytes());
            output.drain_if_full()?;
        }
    }
    Ok(())
}

fn id_as_lengths(output: &mut Output<impl Write>, id: StreamId) {
    output.length(id.ms);
    output.length(id.seq);
}

fn distinct<'a>(mut names: impl Iterator<Item = &'a Vec<u8>>) -> bool {
    let mut seen = HashSet::new();
    names.all(|name| seen.insert(name))
}
