//! Resident bytes per key: how much a fresh server grows by taking a million keys of 16 bytes.

use crate::{
    Plan,
    load::{fill, set_64_bytes},
    machine::resident_bytes,
    peers::{CODIS, VALKEY},
    table::{Row, Target},
};

const KEYS: usize = 1_000_000;

pub(crate) fn per_key(plan: &Plan) -> Vec<Row> {
    let keys = plan.scaled(KEYS);
    let fields = String::from_iter((0..10).map(|number| format!(" field-{number} sixteen-byte-val")));
    let shapes = [
        ("1-byte value", "SET key:__rand_int__ x".into(), 48.0),
        ("64-byte value", set_64_bytes(), 112.0),
        ("64-byte value with a TTL", set_64_bytes() + " EX 86400", 120.0),
        ("hash of 10 fields", format!("HSET key:__rand_int__{fields}"), 340.0),
    ];
    let row = |(shape, command, most): (&str, String, f64)| {
        let [[ours], [valkey]] = plan.interleaved(&[CODIS, VALKEY], |(name, start)| {
            let server = start();
            let before = resident_bytes(server.pid());
            fill(server.addr(), &command, keys);
            assert_eq!(server.client().int("DBSIZE"), keys as i64, "{name} did not store the keys");
            [(resident_bytes(server.pid()) - before) / keys as f64]
        });
        Row {
            what: format!("Resident memory per key, {shape}"),
            unit: "B",
            ours,
            peers: vec![(VALKEY.0, valkey)],
            target: Target::AtMost(most),
            note: String::new(),
        }
    };
    shapes.map(row).into()
}
