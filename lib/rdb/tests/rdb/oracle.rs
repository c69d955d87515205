//! Redis reads what we write, and we read what Redis writes.

use std::io::BufReader;

use codis_rdb::*;

use crate::{
    encodings,
    model::*,
    redis::{Redis, bytes},
};

const LIBRARY: &str = "#!lua name=greeting\nredis.register_function('hello', function() return 'hello' end)";

/// Every type, packed and not, with numbers and lengths on both sides of each change of encoding.
fn filled() -> Redis {
    let mut redis = Redis::start(None);
    let edges = [6, 7, 12, 15, 23, 31, 62].map(|bits| 1i64 << bits).into_iter();
    let numbers = edges.flat_map(|edge| [edge - 1, edge, -edge, -edge - 1]).chain([0, i64::MIN, i64::MAX]);
    let numbers: Vec<_> = numbers.map(|number| number.to_string()).collect();
    let lengths = [0, 63, 64, 125, 126, 4095, 4096, 16_377, 16_378, 16_379, 16_384, 70_000];
    let texts: Vec<_> = lengths.into_iter().map(|len| noise(len, 26)).chain(["007".into()]).collect();
    let many: Vec<_> = (0..700).map(|index| format!("member:{index}")).collect();

    for (name, items) in [("numbers", &numbers[..]), ("texts", &texts), ("few", &many[..3]), ("many", &many)]
    {
        for (index, item) in items.iter().enumerate() {
            let score = ["-inf", "inf", "0.1", "3", "-1e300", "5e-324", "9007199254740993"][index % 7];
            redis.call(&["RPUSH", &format!("list:{name}"), item]);
            redis.call(&["SADD", &format!("set:{name}"), item]);
            redis.call(&["HSET", &format!("hash:{name}"), item, item]);
            redis.call(&["ZADD", &format!("zset:{name}"), score, item]);
            let (id, field) =
                (format!("{}-{}", 1 + index / 3 * 5000, 9 + index % 3), ["a", "a", "7"][index % 3]);
            redis.call(&["XADD", &format!("stream:{name}"), &id, field, item, "b", "1"]);
        }
    }
    for (index, item) in numbers.iter().chain(&texts).enumerate() {
        redis.call(&["SET", &format!("string:{index}"), item]);
    }
    for line in [
        "XGROUP CREATE stream:many readers 0",
        "XGROUP CREATE stream:many late $",
        "XGROUP CREATECONSUMER stream:many readers idle",
        "XREADGROUP GROUP readers bob COUNT 150 STREAMS stream:many >",
        "XREADGROUP GROUP readers ann COUNT 5 STREAMS stream:many >",
        "XCLAIM stream:many readers ann 0 1-10 RETRYCOUNT 70000",
        "XACK stream:many readers 1-11",
        "XDEL stream:many 1-9 5001-10",
        "XGROUP CREATE stream:empty waiting $ MKSTREAM",
        "XADD stream:emptied MAXLEN 0 5-5 a b",
        "XADD stream:wide 1-18446744073709551615 a b",
        "XADD stream:wide 18446744073709551615-0 a b c d",
        "XADD stream:rewound 1-0 a b",
        "XADD stream:rewound 9-0 a b",
        "XDEL stream:rewound 9-0",
        "XSETID stream:rewound 9-0 ENTRIESADDED 40",
        "SADD set:short 1 -2",
        "SADD set:int 1 -70000",
        "PEXPIREAT hash:few 99999999999999",
        "SELECT 9",
        "SET elsewhere 1 PXAT 88888888888888",
        "SELECT 0",
    ] {
        redis.run(line);
    }
    redis
}

/// Text of `letters` different letters, which compresses better the fewer they are.
fn noise(len: usize, letters: u64) -> String {
    let next = |state: &u64| Some(state.wrapping_mul(6364136223846793005).wrapping_add(1));
    let states = std::iter::successors(Some(len as u64), next);
    states.map(|state| char::from(b'a' + ((state >> 33) % letters) as u8)).take(len).collect()
}

fn assert_same(actual: &Keys, expected: &Keys) {
    assert!(actual.keys().eq(expected.keys()));
    for (key, value) in expected {
        assert!(actual[key] == *value, "{} differs", key.1.escape_ascii());
    }
}

#[test]
fn files_pass_between_us_and_redis_in_both_directions() {
    let mut redis = filled();
    let keys = redis.keys();
    assert_same(&read_file(&redis.save()[..]).unwrap(), &keys);
    redis.run("CONFIG SET rdbcompression no maxmemory-policy allkeys-lfu");
    assert_same(&read_file(BufReader::with_capacity(61, &redis.save()[..])).unwrap(), &keys);

    let mut writer = Writer::new(Vec::new());
    writer.aux(b"made-by", b"a test").unwrap();
    writer.function(LIBRARY.as_bytes()).unwrap();
    writer.db_size(0, 70, 1).unwrap();
    let mut loaded = Redis::start(Some(&write_keys(writer, &keys)));
    assert_same(&loaded.keys(), &keys);
    assert_eq!(loaded.run("FCALL hello 0"), "hello".into());
    // Walking a listpack backwards is what uses its back lengths.
    let backwards = "XREVRANGE stream:texts + -";
    assert!(loaded.run(backwards) == redis.run(backwards));
}

#[test]
fn payloads_pass_between_us_and_redis_in_both_directions() {
    let mut redis = filled();
    for ((_, name), (_, data)) in redis.keys().iter().filter(|((db, _), _)| *db == 0) {
        assert!(read_dump(&bytes(&redis.ask("DUMP ?", name))).unwrap() == *data, "{}", name.escape_ascii());
        redis.ask("RESTORE copy 0 ? REPLACE", &dump(data).unwrap());
        assert!(redis.value(b"copy") == *data, "{}", name.escape_ascii());
    }
}

#[test]
fn function_libraries_pass_between_us_and_redis() {
    let mut redis = Redis::start(None);
    redis.ask("FUNCTION RESTORE ?", &write_function_dump([LIBRARY]));
    let payload = bytes(&redis.run("FUNCTION DUMP"));
    assert_eq!(Dump::verify(&payload).unwrap().functions().unwrap(), [LIBRARY.as_bytes()]);

    let file = redis.save();
    let (mut reader, mut libraries) = (Reader::new(&file[..]).unwrap(), Vec::new());
    while let Some(record) = reader.next_record().unwrap() {
        if let Record::Function(code) = record {
            libraries.push(code.to_vec());
        }
    }
    assert_eq!(libraries, [LIBRARY.as_bytes()]);
}

#[test]
fn a_large_string_comes_in_bounded_pieces_compressed_or_not() {
    let mut redis = Redis::start(None);
    let text = noise(5000, 26).repeat(300) + &noise(200_000, 3) + &"z".repeat(1_500_000);
    redis.call(&["SET", "large", &text]);
    for (setting, compressed) in [("yes", true), ("no", false)] {
        redis.call(&["CONFIG", "SET", "rdbcompression", setting]);
        let payload = bytes(&redis.run("DUMP large"));
        assert_eq!(payload.len() < text.len(), compressed);
        let mut dump = Dump::verify(&payload).unwrap();
        let (mut value, mut joined) = (dump.value().unwrap(), Vec::new());
        while let Some(piece) = value.next_string_piece().unwrap() {
            assert!(piece.len() <= 1 << 20);
            joined.extend_from_slice(piece);
        }
        assert!(joined == text.as_bytes());
        assert!(read_dump(&payload).unwrap() == Data::String(joined));
    }
}

#[test]
fn redis_agrees_on_what_the_old_encodings_hold() {
    let mut redis = Redis::start(None);
    // Redis 7.0 knows the types up to 19.
    for (body, data) in encodings::samples().iter().filter(|(body, _)| body[0] <= 19) {
        redis.ask("RESTORE key 0 ? REPLACE", &seal(body, 10));
        assert_eq!(redis.value(b"key"), *data);
    }
}
