//! `DUMP` and `RESTORE`, against Redis.

use codis_e2e::{Client, Redis, Server, Value};

pub(crate) fn dump(client: &mut Client, key: &str) -> Vec<u8> {
    client.call(&["DUMP", key]).as_bytes().expect("a payload").to_vec()
}

fn restore(client: &mut Client, key: &str, ttl: &str, payload: &[u8], options: &str) -> Value {
    let mut args = vec![b"RESTORE", key.as_bytes(), ttl.as_bytes(), payload];
    args.extend(options.split_whitespace().map(str::as_bytes));
    client.call(&args)
}

#[test]
fn payloads_pass_both_ways_between_us_and_redis() {
    let (server, redis) = (Server::start(), Redis::start());
    let (mut ours, mut theirs) = (server.client(), redis.client());
    theirs.ok("SET number 12345");
    theirs.run("SETRANGE long 3000000 end");
    theirs.run("HSET small a 1 b two");
    theirs.pipeline((0..1000).map(|field| format!("HSET large {field} v{field}")));
    for (key, read) in
        [("number", "GET _"), ("long", "GET _"), ("small", "HGETALL _"), ("large", "HMGET _ 0 999")]
    {
        restore(&mut ours, key, "0", &dump(&mut theirs, key), "");
        restore(&mut theirs, "back", "0", &dump(&mut ours, key), "REPLACE");
        let expected = theirs.run(&read.replace('_', key));
        assert!(ours.run(&read.replace('_', key)) == expected, "{key} differs here");
        assert!(theirs.run(&read.replace('_', "back")) == expected, "{key} differs on its return");
    }
}

#[test]
fn restore_takes_and_refuses_what_redis_does() {
    let (server, redis) = (Server::start(), Redis::start());
    let (mut ours, mut theirs) = (server.client(), redis.client());
    theirs.ok("SET source value");
    let good = dump(&mut theirs, "source");
    for (ttl, payload, options) in [
        ("-1", &good[..], ""),
        ("x", &good, ""),
        ("0", &good[1..], ""),
        ("0", &good, "IDLETIME"),
        ("0", &good, "IDLETIME -1"),
        ("0", &good, "FREQ 256"),
        ("0", &good, "FREQ 1 IDLETIME 1"),
        ("99999999999999", &good, "ABSTTL IDLETIME 5"),
        ("0", &good, ""),
        ("0", &good, "REPLACE"),
        ("1", &good, "REPLACE ABSTTL"),
    ] {
        let [got, expected] = [&mut ours, &mut theirs]
            .map(|client| (restore(client, "k", ttl, payload, options), client.run("PEXPIRETIME k")));
        assert_eq!(got, expected, "{ttl} {options}");
    }
}
