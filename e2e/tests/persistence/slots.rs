//! Codis's commands for slots.

use std::collections::BTreeSet;

use codis_e2e::{Server, Value};

use crate::payloads::dump;

pub(crate) fn pair(first: i64, second: i64) -> Value {
    Value::Array(vec![Value::Int(first), Value::Int(second)])
}

#[test]
fn a_slot_is_counted_scanned_and_emptied() {
    let server = Server::start();
    let mut client = server.client();
    client.pipeline((0..500).map(|n| format!("SET {{a}}{n} v")));
    client.ok("SET b v");
    assert_eq!(client.run("SLOTSHASHKEY {a}1 b"), pair(579, 1017));
    assert_eq!(client.run("SLOTSINFO"), Value::Array(vec![pair(579, 500), pair(1017, 1)]));
    assert_eq!(client.run("SLOTSINFO 579 438"), Value::Array(vec![pair(579, 500)]));
    assert_eq!(client.error("SLOTSINFO 0 -1"), "ERR invalid slot count = -1");
    client.ok("SLOTSCHECK");

    let (mut cursor, mut seen) = ("0".to_owned(), BTreeSet::new());
    while seen.is_empty() || cursor != "0" {
        let page = client.run(&format!("SLOTSSCAN 579 {cursor} COUNT 20"));
        let page = page.as_items().unwrap();
        cursor = page[0].as_str().unwrap().to_owned();
        seen.extend(page[1].as_items().unwrap().iter().map(|key| key.as_str().unwrap().to_owned()));
    }
    assert_eq!(seen.len(), 500);

    assert_eq!(client.error("SLOTSDEL 579 1024"), "ERR invalid slot number = 1024");
    assert_eq!(client.run("SLOTSDEL 579 3"), Value::Array(vec![pair(579, 0), pair(3, 0)]));
    assert_eq!(client.int("DBSIZE"), 1);
}

#[test]
fn slotsrestore_writes_all_its_keys_or_none() {
    let server = Server::start();
    let mut client = server.client();
    client.ok("MSET source new a old");
    let payload = dump(&mut client, "source");
    let mut restore =
        |last: &[u8]| client.call(&[b"SLOTSRESTORE", &b"a"[..], b"0", &payload, b"b", b"900000", last]);
    assert_eq!(restore(b"junk"), Value::Error("ERR dump payload version or checksum are wrong".into()));
    assert_eq!(server.client().text("GET a"), "old");
    restore(&payload);
    assert_eq!(client.run("MGET a b"), Value::Array(vec!["new".into(), "new".into()]));
    assert!(client.int("PTTL b") > 0);
}
