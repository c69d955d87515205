//! After random commands of every family, the log and a snapshot each give back exactly the same data.

#[path = "../differential/grammar.rs"]
mod grammar;

use std::{collections::BTreeMap, fs};

use codis_e2e::{Client, Redis, Server, Value, workspace};
use fastrand::Rng;
use grammar::Grammar;

use crate::{await_rewrite, newest};

/// What Redis would not answer alike, so that the differential test leaves it out.
const BY_CHANCE_OR_CLOCK: &str = "
    SADD <key> <member>{1..200} | SPOP <key> [<count>]
    XADD <key> [MAXLEN \"~\" <count>] * a <value> | XTRIM <key> MAXLEN \"~\" <count>
    (INCRBYFLOAT <key> | HINCRBYFLOAT <key> <member>) 0.1
    SET <key> <value> PX 1 | PEXPIRE <key> 1 ; APPEND <key> a ; PERSIST <key>
    EVAL \"return redis.call('SET', KEYS[1], redis.call('TIME')[2])\" 1 <key>
";

fn run_random_commands(client: &mut Client, table: &str, seed: u64, prefix: &str) {
    for mut command in Grammar::parse(table).sequence(Rng::with_seed(seed), prefix, 150) {
        command.retain(|word| word != b"@other");
        if command.is_empty() || command[0].to_ascii_uppercase().starts_with(b"FLUSH") {
            continue;
        }
        for word in &mut command {
            if let Some(key) = word.strip_prefix(b"@dump") {
                *word = client.call(&[b"DUMP", key]).as_bytes().unwrap_or_default().to_vec();
            }
        }
        // Nothing blocks in a transaction.
        let name = command[0].to_ascii_uppercase();
        let may_block = name.starts_with(b"XREAD") || (name[0] == b'B' && !name.starts_with(b"BIT"));
        let wrapped = may_block && client.run("MULTI") == Value::Simple("OK".into());
        client.call(&command);
        if wrapped {
            client.run("EXEC");
        }
    }
    client.run("RESET");
}

/// Leaves out how a stream is laid out, and when its consumers last called: neither is data.
fn essentials(value: Value) -> Value {
    const INCIDENTAL: [&str; 4] = ["radix-tree-keys", "radix-tree-nodes", "seen-time", "active-time"];
    match value {
        Value::Map(pairs) => {
            let kept = pairs
                .into_iter()
                .filter(|(name, _)| name.as_str().is_none_or(|name| !INCIDENTAL.contains(&name)));
            let mut pairs: Vec<_> = kept.map(|(name, value)| (name, essentials(value))).collect();
            pairs.sort_by(|first, second| first.0.as_bytes().cmp(&second.0.as_bytes()));
            Value::Map(pairs)
        }
        Value::Set(mut members) => {
            members.sort_by(|first, second| first.as_bytes().cmp(&second.as_bytes()));
            Value::Set(members)
        }
        Value::Array(items) => Value::Array(items.into_iter().map(essentials).collect()),
        other => other,
    }
}

/// The value and deadline of each key, and the function libraries.
fn contents(server: &Server, read_stream: &str) -> BTreeMap<String, [Value; 2]> {
    let mut client = server.client().resp3();
    let mut all = BTreeMap::new();
    for library in client.run("FUNCTION LIST WITHCODE").as_items().unwrap() {
        // The rest follows from the code, and comes in no fixed order.
        let Value::Map(fields) = library else { panic!("{library:?} is no library") };
        let (_, code) = fields.iter().find(|(name, _)| *name == "library_code".into()).unwrap();
        all.insert(format!("library {code:?}"), [Value::Null, Value::Null]);
    }
    for db in 0..16 {
        client.ok(&format!("SELECT {db}"));
        for key in client.run("KEYS *").as_items().unwrap().iter().map(|key| key.as_bytes().unwrap()) {
            let mut ask = |command: &str| {
                let words = command.split(' ').map(|word| if word == "_" { key } else { word.as_bytes() });
                client.call(&words.collect::<Vec<_>>())
            };
            let read = match ask("TYPE _").as_str().unwrap() {
                "string" => "GET _",
                "list" => "LRANGE _ 0 -1",
                "set" => "SMEMBERS _",
                "hash" => "HGETALL _",
                "zset" => "ZRANGE _ 0 -1 WITHSCORES",
                _ => read_stream,
            };
            all.insert(format!("{db} {}", key.escape_ascii()), [essentials(ask(read)), ask("PEXPIRETIME _")]);
        }
    }
    all
}

#[track_caller]
fn assert_same(found: &BTreeMap<String, [Value; 2]>, expected: &BTreeMap<String, [Value; 2]>) {
    for key in found.keys().chain(expected.keys()) {
        assert_eq!(found.get(key), expected.get(key), "{key}");
    }
}

#[test]
fn the_log_and_a_snapshot_give_back_the_same_data_after_commands_of_every_family() {
    const WHOLE_STREAM: &str = "XINFO STREAM _ FULL COUNT 0";
    let seed = std::env::var("CODIS_SEED").map_or(1, |seed| seed.parse().expect("a number"));
    let families = crate::files(&workspace().join("e2e/tests/differential/families"));
    let tables = families.iter().map(|path| fs::read_to_string(path).unwrap());
    let mut server = Server::persistent(&[]);
    for (index, table) in [BY_CHANCE_OR_CLOCK.into()].into_iter().chain(tables).enumerate() {
        run_random_commands(&mut server.client(), &table, seed, &format!("{index}:"));
    }
    server
        .client()
        .run("FUNCTION LOAD \"#!lua name=last\\nredis.register_function('last', function() end)\"");
    let original = contents(&server, WHOLE_STREAM);
    assert!(original.len() > 100, "the commands left only {} keys", original.len());

    server.restart();
    assert_same(&contents(&server, WHOLE_STREAM), &original);

    server.client().run("BGREWRITEAOF");
    await_rewrite(&mut server.client());
    server.restart();
    assert_same(&contents(&server, WHOLE_STREAM), &original);

    let mut redis = Redis::prepare(&["--sanitize-dump-payload", "yes"]);
    fs::copy(newest(&server, "rdb"), redis.dir().join("dump.rdb")).unwrap();
    redis.restart();
    assert_same(&contents(&redis, "XRANGE _ - +"), &contents(&server, "XRANGE _ - +"));
}
