//! Reads the same bytes as an RDB file, and as the body of a payload with a right checksum.

#![no_main]

use std::io::{self, BufRead, BufReader};

use codis_rdb::*;
use crc_fast::CrcAlgorithm;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    // A file's checksum is looked at last, so a wrong one hides nothing from the fuzzer.
    let read = file(data, true);
    assert_eq!(file(BufReader::with_capacity(3, data), true), read, "the buffer's size matters");
    assert_eq!(file(data, false), read, "skipping values checks less than reading them");

    let mut payload = [data, &[11, 0]].concat();
    payload.extend(crc_fast::checksum(CrcAlgorithm::Crc64Redis, &payload).to_le_bytes());
    if let Ok(libraries) = Dump::verify(&payload).unwrap().functions() {
        assert_eq!(Dump::verify(&write_function_dump(&libraries)).unwrap().functions().unwrap(), libraries);
    }
    if let Ok(value) = value(&payload) {
        let written = write_dump(|writer| value.write(writer)).expect("what is accepted can be written");
        assert_eq!(self::value(&written).unwrap(), value);
    }
});

/// The number of records and of bytes, or the error.
fn file(source: impl BufRead, read_values: bool) -> Result<(u64, u64), String> {
    let read = || {
        let (mut reader, mut records) = (Reader::new(source)?, 0);
        while let Some(record) = reader.next_record()? {
            records += 1;
            if let Record::Key(_, mut value) = record {
                while read_values && value.next_element()?.is_some() {}
            }
        }
        Ok((records, reader.offset()))
    };
    read().map_err(|error: Error| error.to_string())
}

type Pair = (Vec<u8>, Vec<u8>);

#[derive(Debug, PartialEq)]
struct Value {
    kind: Kind,
    /// Each with its hash value, or the bytes of its score, or nothing.
    items: Vec<Pair>,
    entries: Vec<(StreamId, Vec<Pair>)>,
    meta: StreamMeta,
    groups: Vec<Group>,
}

fn value(payload: &[u8]) -> Result<Value, Error> {
    let mut dump = Dump::verify(payload).unwrap();
    let mut reader = dump.value()?;
    let (items, entries, meta, groups) = Default::default();
    let mut value = Value { kind: reader.kind(), items, entries, meta, groups };
    while let Some(element) = reader.next_element()? {
        match element {
            Element::Item(item) => value.items.push((item.into(), Vec::new())),
            Element::Field(field, text) => value.items.push((field.into(), text.into())),
            Element::Scored(member, score) => value.items.push((member.into(), score.to_le_bytes().into())),
            Element::StreamEntry(id, fields) => {
                value.entries.push((id, fields.map(|(field, text)| (field.into(), text.into())).collect()));
            }
            Element::StreamMeta(meta) => value.meta = meta,
            Element::StreamGroup(mut group) => {
                // The version that is written has no active times.
                group.consumers.iter_mut().for_each(|consumer| consumer.active_at_ms = None);
                value.groups.push(*group);
            }
        }
    }
    Ok(value)
}

impl Value {
    fn write(&self, writer: ValueWriter<Vec<u8>>) -> io::Result<()> {
        let (len, mut items) = (self.items.len() as u64, self.items.iter());
        match self.kind {
            Kind::String => writer.string(&self.items[0].0),
            Kind::List | Kind::Set => {
                let mut list = if self.kind == Kind::List { writer.list(len) } else { writer.set(len) }?;
                items.try_for_each(|(item, _)| list.push(item))
            }
            Kind::Hash => {
                let mut hash = writer.hash(len)?;
                items.try_for_each(|(field, text)| hash.push(field, text))
            }
            Kind::SortedSet => {
                let mut set = writer.sorted_set(len)?;
                items.try_for_each(|(member, score)| {
                    set.push(member, f64::from_le_bytes(score[..].try_into().unwrap()))
                })
            }
            Kind::Stream => {
                // Entries said to be this large go three to a node.
                let mut stream = writer.stream(self.entries.len() as u64, 300_000)?;
                for (id, fields) in &self.entries {
                    stream.push(*id, fields.iter().map(|(field, text)| (field, text)))?;
                }
                stream.finish(&self.meta, &self.groups)
            }
        }
    }
}
