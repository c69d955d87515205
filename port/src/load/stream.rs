//! Streams. Only `RESTORE` can make a pending entry whose message is gone, so a stream travels whole
//! unless it is too large to hold.

use std::io::BufRead;

use anyhow::Result;
use codis_rdb::{Element, Group, StreamId, StreamMeta, ValueReader, write_dump};

use super::Key;
use crate::{progress::say, quoted, target::Sink};

const WHOLE_BYTES: usize = 16 << 20;

type Entry = (StreamId, Vec<(Vec<u8>, Vec<u8>)>);

pub(super) fn load(key: &mut Key<impl Sink>, value: &mut ValueReader<impl BufRead>) -> Result<()> {
    let (mut entries, mut groups, mut meta) = (Vec::<Entry>::new(), Vec::new(), StreamMeta::default());
    let (mut bytes, mut largest_bytes, mut first_id) = (0, 0, None);
    key.write("UNLINK", &[])?;
    while let Some(element) = value.next_element()? {
        match element {
            Element::StreamEntry(id, fields) => {
                let entry_bytes: usize =
                    fields.clone().map(|(name, value)| name.len() + value.len() + 64).sum();
                (bytes, largest_bytes) = (bytes + entry_bytes, largest_bytes.max(entry_bytes));
                first_id.get_or_insert(id);
                entries.push((id, fields.map(|(name, value)| (name.into(), value.into())).collect()));
                if bytes > WHOLE_BYTES {
                    entries.drain(..).try_for_each(|entry| add(key, &entry))?;
                }
            }
            Element::StreamMeta(read) => meta = read,
            Element::StreamGroup(group) => groups.push(*group),
            _ => unreachable!("a stream has no other elements"),
        }
    }
    if bytes <= WHOLE_BYTES {
        let payload = write_dump(|value| {
            let mut stream = value.stream(entries.len() as u64, largest_bytes)?;
            for (id, fields) in &entries {
                stream.push(*id, fields.iter().map(|(name, value)| (name, value)))?;
            }
            stream.finish(&meta, &groups)
        })?;
        return key.write("RESTORE", &[b"0", &payload, b"REPLACE"]);
    }
    let StreamMeta { last_id, max_deleted_id, entries_added } = meta;
    let state = format!("{last_id} ENTRIESADDED {entries_added} MAXDELETEDID {max_deleted_id}");
    key.write("XSETID", &words(&state))?;
    groups.iter().try_for_each(|group| add_group(key, group, first_id))
}

fn words(text: &str) -> Vec<&[u8]> {
    text.split(' ').map(str::as_bytes).collect()
}

fn add(key: &mut Key<impl Sink>, (id, fields): &Entry) -> Result<()> {
    let id = id.to_string();
    let fields = fields.iter().flat_map(|(name, value)| [&name[..], value]);
    key.write("XADD", &Vec::from_iter([id.as_bytes()].into_iter().chain(fields)))
}

fn add_group(key: &mut Key<impl Sink>, group: &Group, first_id: Option<StreamId>) -> Result<()> {
    let read = group.entries_read.map_or(-1, i128::from);
    let position = format!("{} ENTRIESREAD {read}", group.last_delivered_id);
    key.sink.write(
        key.db,
        2,
        &[&[b"XGROUP", b"CREATE", key.name, &group.name], &words(&position)[..]].concat(),
    )?;
    for consumer in &group.consumers {
        key.sink.write(key.db, 2, &[b"XGROUP", b"CREATECONSUMER", key.name, &group.name, &consumer.name])?;
    }
    for pending in &group.pending {
        let (id, time, count) = (pending.id, pending.delivered_at_ms, pending.delivery_count);
        let claim = format!("0 {id} TIME {time} RETRYCOUNT {count} FORCE JUSTID");
        let owner = [&group.name[..], &group.consumers[pending.consumer].name];
        key.write("XCLAIM", &[&owner, &words(&claim)[..]].concat())?;
    }
    let trimmed = group.pending.iter().filter(|pending| Some(pending.id) < first_id).count();
    if trimmed > 0 {
        say(&format!(
            "stream {}: left out {trimmed} pending entries whose messages are gone",
            quoted(key.name)
        ));
    }
    Ok(())
}
