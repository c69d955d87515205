//! What we write reads back the same, and what would not is refused.

use std::io::{BufReader, ErrorKind};

use codis_rdb::*;
use proptest::{
    collection::{btree_map, btree_set, vec},
    option,
    prelude::*,
    test_runner::RngSeed,
};

use crate::model::*;

fn text() -> impl Strategy<Value = Bytes> {
    prop_oneof![vec(0..2u8, 0..2), vec(any::<u8>(), 0..70)]
}

fn stream_id() -> impl Strategy<Value = StreamId> {
    let part = || (any::<u64>(), 0..64).prop_map(|(bits, shift)| bits >> shift);
    (part(), part()).prop_map(|(ms, seq)| id(ms, seq))
}

prop_compose! {
    fn group()(
        last_delivered_id in stream_id(),
        entries_read in option::of(0..u64::MAX),
        consumers in btree_map(text(), any::<i64>(), 1..4),
        pending in btree_map(stream_id(), any::<(usize, i64, u64)>(), 0..6),
    ) -> Group {
        let pending = pending.into_iter().map(|(id, (consumer, delivered_at_ms, delivery_count))| {
            Pending { id, consumer: consumer % consumers.len(), delivered_at_ms, delivery_count }
        });
        let pending = pending.collect();
        let consumer = |(name, seen_at_ms)| Consumer { name, seen_at_ms, active_at_ms: Some(seen_at_ms) };
        let consumers = consumers.into_iter().map(consumer).collect();
        Group { name: Vec::new(), last_delivered_id, entries_read, consumers, pending }
    }
}

prop_compose! {
    fn stream()(
        entries in btree_map(stream_id(), vec((text(), text()), 1..3), 0..120),
        (last_id, max_deleted_id) in (stream_id(), stream_id()),
        entries_added in 120..u64::MAX,
        groups in btree_map(text(), group(), 0..3),
    ) -> Data {
        let last_id = entries.keys().copied().fold(last_id, Ord::max);
        let groups = groups.into_iter().map(|(name, group)| Group { name, ..group }).collect();
        Data::Stream(entries.into_iter().collect(), StreamMeta { last_id, max_deleted_id, entries_added }, groups)
    }
}

fn data() -> impl Strategy<Value = Data> {
    prop_oneof![
        text().prop_map(Data::String),
        vec(text(), 1..9).prop_map(Data::List),
        btree_set(text(), 1..9).prop_map(Data::Set),
        btree_map(text(), text(), 1..9).prop_map(Data::Hash),
        btree_map(text(), any::<f64>(), 1..9).prop_map(Data::SortedSet),
        stream(),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 64, ..ProptestConfig::default() })]

    #[test]
    fn a_file_reads_back_the_same_however_it_is_buffered(
        keys in btree_map((any::<u32>(), text()), (any::<Option<i64>>(), data()), 0..6),
        capacity in 1..200usize,
    ) {
        let file = write_keys(Writer::new(Vec::new()), &keys);
        prop_assert_eq!(read_file(BufReader::with_capacity(capacity, &file[..])).unwrap(), keys);
    }

    #[test]
    fn a_payload_reads_back_the_same(data in data()) {
        prop_assert_eq!(read_dump(&dump(&data).unwrap()).unwrap(), data);
    }

    #[test]
    fn a_key_header_reads_back_the_same(
        name in text(),
        (db, expires_at_ms, idle_seconds, frequency) in any::<(u32, Option<i64>, Option<u64>, Option<u8>)>(),
    ) {
        let header = KeyHeader { db, name: &name, expires_at_ms, idle_seconds, frequency };
        let mut writer = Writer::new(Vec::new());
        writer.key(&header).unwrap().string(b"v").unwrap();
        let file = writer.finish().unwrap();
        let mut reader = Reader::new(&file[..]).unwrap();
        prop_assert!(matches!(reader.next_record(), Ok(Some(Record::Key(key, _))) if key == header));
    }
}

#[test]
fn a_stream_entry_can_have_more_items_than_a_listpack_counts() {
    let entries = vec![(id(1, 0), vec![("f".into(), "v".into()); 33_000])];
    let data = Data::Stream(
        entries,
        StreamMeta { last_id: id(1, 0), entries_added: 1, ..Default::default() },
        vec![],
    );
    assert!(read_dump(&dump(&data).unwrap()).unwrap() == data);
}

#[test]
fn the_writer_refuses_what_would_not_load() {
    let meta = StreamMeta { last_id: id(5, 0), entries_added: 9, ..StreamMeta::default() };
    let stream = |times: &[u64], groups| {
        let entries = times.iter().map(|&ms| (id(ms, 0), vec![("f".into(), "v".into())]));
        dump(&Data::Stream(entries.collect(), meta, groups))
    };
    let orphan = Group { pending: vec![Pending::default()], ..Group::default() };
    for (outcome, expected) in [
        (write_dump(|_| Ok(())), "unfinished"),
        (write_dump(|value| value.list(2)?.push(b"a")), "unfinished"),
        (write_dump(|value| value.stream(0, 0).map(drop)), "unfinished"),
        (
            write_dump(|value| value.set(1).and_then(|mut set| set.push(b"a").and(set.push(b"b")))),
            "more elements",
        ),
        (write_dump(|value| value.hash(0).map(drop)), "empty"),
        (write_dump(|value| value.sorted_set(1)?.push(b"a", f64::NAN)), "not a number"),
        (write_dump(|value| value.stream(1, 0)?.finish(&meta, &[])), "fewer entries"),
        (stream(&[2, 2], vec![]), "out of order"),
        (stream(&[6], vec![]), "last id"),
        (stream(&[], vec![Group::default(); 2]), "two groups"),
        (stream(&[], vec![orphan]), "no consumer"),
    ] {
        let error = outcome.unwrap_err();
        assert!(error.kind() == ErrorKind::InvalidInput && error.to_string().contains(expected), "{error}");
    }

    let mut writer = Writer::new(Vec::new());
    writer.key(&KeyHeader::new(0, b"short")).unwrap().list(1).unwrap();
    assert!(writer.key(&KeyHeader::new(0, b"next")).is_err());
    assert!(writer.finish().is_err());
}
