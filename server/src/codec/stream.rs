//! Streams as RDB values.

use std::io::{self, BufRead, Write};

use codis_rdb::{Element, StreamMeta, ValueReader, ValueWriter};

use super::{DecodeError, Target};
use crate::{
    store::{Entry, Kind},
    types::stream::{Clocks, Delivery, Group, MAX_COUNT, Position, Record, Stream, ZERO_ID},
};

const HAS_ZERO_ID: DecodeError = DecodeError::Invalid("a stream entry has the id 0-0");

pub(super) fn write(entry: &Entry, out: ValueWriter<impl Write>) -> io::Result<()> {
    let Stream { log, groups } = Stream::of(entry);
    let bytes = |record: Record| record.fields.map(|(name, value)| name.len() + value.len()).sum();
    let mut out = out.stream(log.len() as u64, log.iter().map(bytes).max().unwrap_or(0))?;
    log.iter().try_for_each(|record| out.push(record.id, record.fields))?;
    out.finish(&log.meta, &groups.iter().map(|(name, group)| flatten(name, group)).collect::<Vec<_>>())
}

fn flatten(name: &[u8], group: &Group) -> codis_rdb::Group {
    let consumers = group.consumers().iter().map(|(name, consumer)| codis_rdb::Consumer {
        name: name.to_vec(),
        seen_at_ms: consumer.clocks.seen_ms.cast_signed(),
        active_at_ms: consumer.clocks.active_ms.map(u64::cast_signed),
    });
    let consumers: Vec<_> = consumers.collect();
    let pending = group.pending().iter().map(|(&id, (holder, delivery))| codis_rdb::Pending {
        id,
        consumer: consumers.partition_point(|consumer| consumer.name[..] < holder[..]),
        delivered_at_ms: delivery.at_ms.cast_signed(),
        delivery_count: delivery.count,
    });
    let (Position { last_delivered, entries_read }, pending) = (group.position, pending.collect());
    codis_rdb::Group {
        name: name.to_vec(),
        last_delivered_id: last_delivered,
        entries_read,
        consumers,
        pending,
    }
}

pub(super) fn read(target: Target, mut value: ValueReader<impl BufRead>) -> Result<Entry, DecodeError> {
    let mut stream = Stream::default();
    while let Some(element) = value.next_element()? {
        match element {
            Element::StreamEntry(ZERO_ID, _) => return Err(HAS_ZERO_ID),
            Element::StreamEntry(id, fields) => stream.log.append(id, fields, target.packing.stream),
            Element::StreamMeta(meta) => {
                stream.log.meta = StreamMeta { entries_added: meta.entries_added.min(MAX_COUNT), ..meta };
            }
            Element::StreamGroup(flat) => _ = stream.groups.insert(flat.name[..].into(), unflatten(&flat)?),
            _ => break,
        }
    }
    Ok(Entry::new_object(target.key, Kind::Stream, stream, target.deadline_ms))
}

fn unflatten(flat: &codis_rdb::Group) -> Result<Group, DecodeError> {
    let time = |ms: i64| ms.max(0).cast_unsigned();
    let entries_read = flat.entries_read.map(|read| read.min(MAX_COUNT));
    let mut group = Group::new(Position { last_delivered: flat.last_delivered_id, entries_read });
    for consumer in &flat.consumers {
        let clocks =
            Clocks { seen_ms: time(consumer.seen_at_ms), active_ms: consumer.active_at_ms.map(time) };
        group.enrol(&consumer.name, clocks.seen_ms);
        *group.clocks_mut(&consumer.name) = clocks;
    }
    for pending in &flat.pending {
        if pending.id == ZERO_ID {
            return Err(HAS_ZERO_ID);
        }
        let delivery =
            Delivery { at_ms: time(pending.delivered_at_ms), count: pending.delivery_count.min(MAX_COUNT) };
        group.assign(pending.id, &flat.consumers[pending.consumer].name, delivery);
    }
    Ok(group)
}
