//! Lists, sets and sorted sets: waiting, events, effects, limits, and payloads exchanged with Redis.

use codis_e2e::{Client, Redis, Server, Value, Wired};

use crate::blocked;

/// The strings and integers of a reply, with spaces between them.
fn flat(reply: &Value) -> String {
    match (reply.as_items(), reply) {
        (Some(items), _) => Vec::from_iter(items.iter().map(flat)).join(" "),
        (None, Value::Int(number)) => number.to_string(),
        (None, _) => reply.as_str().map_or_else(|| format!("{reply:?}"), String::from),
    }
}

/// Everything that a key holds, in an order that does not depend on the server.
fn contents(client: &mut Client, key: &str) -> Value {
    match &*client.text(&format!("TYPE {key}")) {
        "set" => client.run(&format!("SORT {key} ALPHA")),
        "zset" => client.run(&format!("ZRANGE {key} 0 -1 WITHSCORES")),
        _ => client.run(&format!("LRANGE {key} 0 -1")),
    }
}

fn repeated(count: usize, item: impl Fn(usize) -> String) -> String {
    Vec::from_iter((0..count).map(item)).join(" ")
}

#[test]
fn blocked_clients_are_served_in_order_and_a_move_wakes_the_next_key() {
    let server = Server::start();
    let waits = [
        "BLPOP other jobs 0",
        "BLMOVE jobs done LEFT RIGHT 0",
        "BLMPOP 0 1 jobs RIGHT COUNT 2",
        "BRPOP done 0",
    ];
    let mut clients = waits.map(|line| blocked(&server, line));
    assert_eq!(server.client().int("RPUSH jobs a b c d e"), 5);
    assert_eq!(
        clients.each_mut().map(|client| flat(&client.receive())),
        ["jobs a", "b", "jobs e d", "done b"]
    );
    assert_eq!(flat(&server.client().run("LRANGE jobs 0 -1")), "c");
}

#[test]
fn a_wait_outlasts_a_value_of_another_type_and_ends_with_a_stored_result() {
    let server = Server::start();
    let mut waiting = ["BZPOPMAX out 0", "BZMPOP 0 1 out MIN COUNT 5"].map(|line| blocked(&server, line));
    server.client().pipeline(["RPUSH out x", "ZADD in 1 a 2 b 3 c", "ZUNIONSTORE out 1 in WEIGHTS 2"]);
    assert_eq!(waiting.each_mut().map(|client| flat(&client.receive())), ["out c 6", "out a 2 b 4"]);
}

#[test]
fn a_blocked_move_to_a_key_of_another_type_fails_and_takes_nothing() {
    let server = Server::start();
    let mut waiting = blocked(&server, "BRPOPLPUSH jobs text 0");
    server.client().pipeline(["SET text x", "RPUSH jobs a"]);
    assert!(matches!(waiting.receive(), Value::Error(text) if text.starts_with("WRONGTYPE")));
    assert_eq!(server.client().int("LLEN jobs"), 1);
}

#[test]
fn timeouts_and_transactions_give_the_same_nulls_as_redis() {
    let [ours, theirs] = [Server::start(), Redis::start()].map(|server| {
        let waits = ["BLPOP k 0.01", "BLMOVE k j LEFT LEFT 0.01", "BZPOPMIN k 0.01", "BZMPOP 0.01 1 k MAX"];
        server.client().pipeline([&waits[..], &["MULTI"], &waits, &["EXEC"]].concat())
    });
    assert_eq!(ours, theirs);
}

#[test]
fn keyspace_events_are_those_of_redis() {
    let script = "RPUSH l a b c d e; LPUSHX l f; LPOP l 0; LSET l 0 g; LINSERT l AFTER g h; LINSERT l AFTER none h; \
        LREM l 0 h; LTRIM l 0 3; LMOVE l l LEFT RIGHT; RPOPLPUSH l m; RPOPLPUSH m l; BLPOP l 0; \
        SORT l ALPHA STORE m; SORT none STORE m; LMPOP 1 l RIGHT COUNT 9; SADD s 1 2 3; SADD s 1; SMOVE s t 1; \
        SUNIONSTORE u s t; SDIFFSTORE u s t; SINTERSTORE u s t; SREM t 1; SPOP s; SPOP s 5; \
        ZADD z 1 a 2 b 3 c 4 d 5 e 6 f; ZADD z 1 a; ZINCRBY z 0.5 a; ZRANGESTORE y z 0 1; ZUNIONSTORE y 1 z; \
        ZINTERSTORE y 1 z; ZDIFFSTORE y 1 z; ZREMRANGEBYLEX y - +; ZREM z a; ZREMRANGEBYSCORE z 2 2; \
        ZREMRANGEBYRANK z 0 0; ZPOPMIN z; BZPOPMAX z 0; ZMPOP 1 z MIN; GEOADD g 1 1 a; \
        GEORADIUS g 1 1 5 km STORE h; GEOSEARCHSTORE h g FROMMEMBER a BYBOX 1 1 km; PUBLISH __keyevent@0__:end .";
    let flags = ["--notify-keyspace-events", "EA"];
    let [ours, theirs] = [Server::with(&flags), Redis::with(&flags)].map(|server| {
        let mut listener = server.client();
        listener.run("PSUBSCRIBE __keyevent@0__:*");
        server.client().pipeline(script.split("; "));
        let events = std::iter::repeat_with(|| flat(&listener.receive()));
        Vec::from_iter(events.take_while(|event| !event.ends_with("end .")))
    });
    assert!(theirs.len() > 40);
    assert_eq!(ours, theirs);
}

#[test]
fn payloads_of_every_form_go_to_redis_and_come_back() {
    let (server, redis) = (Server::start(), Redis::start());
    let (mut ours, mut theirs) = (server.client(), redis.client());
    let mixed = |n: usize| [format!("{}", n * n * n), format!("-{n}"), format!("text{n}")][n % 3].clone();
    let scored = |n: usize| format!("{} {}", n as f64 / 4.0 - 3.0, mixed(n));
    let mut lines = vec![format!("RPUSH key a {} ''", "x".repeat(70_000)), "ZADD key inf a -inf b".into()];
    for count in [5, 3000] {
        lines.push(format!("RPUSH key {}", repeated(count, mixed)));
        lines.push(format!("SADD key {}", repeated(count, mixed)));
        lines.push(format!("SADD key {}", repeated(count, |n| (n * 7919).to_string())));
        lines.push(format!("ZADD key {}", repeated(count, scored)));
    }
    let copy = |from: &mut Client, to: &mut Client| {
        let payload = from.run("DUMP key");
        let restored = to.call(&[&b"RESTORE"[..], b"copy", b"0", payload.as_bytes().unwrap(), b"REPLACE"]);
        assert_eq!(restored, Value::Simple("OK".into()));
        assert_eq!(contents(to, "copy"), contents(from, "key"));
    };
    for line in lines {
        assert_eq!(ours.pipeline(["DEL key", &line]), theirs.pipeline(["DEL key", &line]));
        copy(&mut ours, &mut theirs);
        copy(&mut theirs, &mut ours);
    }
}

#[test]
fn pack_limits_take_effect() {
    let server = Server::start();
    let mut client = server.client();
    for (setting, add, packed, large) in [
        ("list-max-listpack-size", "RPUSH key m", "listpack", "quicklist"),
        ("set-max-listpack-entries", "SADD key m", "listpack", "hashtable"),
        ("set-max-intset-entries", "SADD key 1", "intset", "hashtable"),
        ("zset-max-listpack-entries", "ZADD key 1 m", "listpack", "skiplist"),
    ] {
        client.ok(&format!("CONFIG SET {setting} 3"));
        client.run("DEL key");
        let encodings = [1, 2, 3, 4].map(|n| {
            client.run(&format!("{add}{n}"));
            client.text("OBJECT ENCODING key")
        });
        assert_eq!(encodings, [packed, packed, packed, large], "{setting}");
    }
}

#[test]
fn a_rank_can_come_with_its_score() {
    let server = Server::start();
    let mut client = server.client();
    client.run("ZADD z 1.5 a 2 b");
    assert_eq!(client.run("ZREVRANK z a WITHSCORE"), Value::Array(vec![Value::Int(1), "1.5".into()]));
    assert_eq!(client.run("ZRANK z none WITHSCORE"), Value::NullArray);
    assert_eq!(
        client.resp3().run("ZRANK z b WITHSCORE"),
        Value::Array(vec![Value::Int(1), Value::Double(2.0)])
    );
}

#[test]
fn searches_at_the_edges_of_the_map_find_what_redis_finds() {
    let longitudes = ["-180", "-179.5", "0", "179.9", "180"];
    let points =
        longitudes.map(|x| ["-85.05112878", "-70", "0", "83", "85.05112878"].map(|y| format!("{x} {y}")));
    let mut lines =
        Vec::from_iter(points.iter().flatten().map(|point| format!("GEOADD map {point} '{point}'")));
    for (point, size) in
        points.iter().flatten().flat_map(|point| [0, 60, 900, 30_000].map(|size| (point, size)))
    {
        lines.push(format!("GEORADIUSBYMEMBER map '{point}' {size} km WITHDIST WITHHASH WITHCOORD"));
        lines.push(format!("GEOSEARCH map FROMLONLAT {point} BYBOX {size} 700 mi"));
    }
    let [ours, theirs] = [Server::start(), Redis::start()].map(|server| server.client().pipeline(&lines));
    (0..lines.len()).for_each(|at| assert_eq!(ours[at], theirs[at], "{}", lines[at]));
}

#[test]
fn in_a_cluster_sort_follows_patterns_only_within_its_slot() {
    let mut cluster = Wired::of_servers(1, &[]);
    cluster.publish();
    let mut client = cluster.servers[0].session();
    client.pipeline(["RPUSH {a}list x y", "MSET {a}weight:x 2 {a}weight:y 1", "RPUSH {a}out kept"]);
    assert_eq!(flat(&client.run("SORT {a}list BY {a}weight:* GET # GET {a}weight:*")), "y 1 x 2");
    for options in ["BY weight:*", "BY nosort GET {b}*->field"] {
        assert!(client.error(&format!("SORT {{a}}list {options} STORE {{a}}out")).starts_with("CROSSSLOT"));
    }
    assert_eq!(flat(&contents(&mut client, "{a}out")), "kept");
}

#[test]
fn random_blocked_and_order_dependent_writes_replay_to_the_same_data() {
    let mut server = Server::persistent(&["--appendonly", "yes", "--appendfsync", "always"]);
    let mut waiting =
        ["BLMOVE list moved LEFT LEFT 0", "BLMPOP 0 2 none list RIGHT COUNT 2", "BZPOPMIN scores 0"]
            .map(|line| blocked(&server, line));
    let mut client = server.client();
    client.pipeline([
        &*format!("SADD set {}", repeated(4000, |n| format!("m{n}"))),
        &format!("ZADD scores {}", repeated(500, |n| format!("{} m{n}", n * 37 % 11))),
        "RPUSH list a b c d e",
        "SPOP set",
        "SPOP set 1500",
        "SORT set BY missing:* ALPHA STORE ties",
        "ZRANGESTORE range scores [m2 [m4 BYLEX",
        "ZREMRANGEBYLEX scores [m1 [m3",
        "GEOADD map 1 1 a 1.1 1.2 b",
        "GEOSEARCHSTORE near map FROMLONLAT 1 1.1 BYRADIUS 90 km STOREDIST",
    ]);
    waiting.iter_mut().for_each(|client| drop(client.receive()));
    let keys = ["set", "scores", "list", "moved", "ties", "range", "near"];
    let before = keys.map(|key| contents(&mut client, key));
    assert_eq!(client.int("LLEN ties"), 2499);
    server.restart();
    assert_eq!(keys.map(|key| contents(&mut server.client(), key)), before);
}

#[test]
fn an_absurd_number_of_draws_is_refused_before_it_takes_any_memory() {
    let server = Server::start();
    let mut client = server.client();
    client.pipeline(["SADD set a", "HSET hash a b", "ZADD zset 1 a"]);
    for line in ["SRANDMEMBER set", "HRANDFIELD hash", "ZRANDMEMBER zset"] {
        assert_eq!(client.error(&format!("{line} -9999999999")), "ERR the reply would be over 1 GiB");
    }
    assert!(client.info("used_memory_peak").parse::<u64>().unwrap() < 100 << 20);
}
