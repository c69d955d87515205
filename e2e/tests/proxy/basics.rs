//! Routing, splitting, and what happens to bad requests.

use std::net::Shutdown;

use codis_e2e::{Redis, Value};

use crate::{assert_error, bulks, cluster, pinned_client, simple, slot_of};

#[test]
fn a_pipeline_over_three_groups_is_answered_in_order_and_each_key_is_on_its_owner() {
    let cluster = cluster(3, &["--threads", "2"]);
    let mut client = cluster.client();
    let lines =
        (0..2000).flat_map(|n| [format!("SET key{n} {n}"), format!("ECHO {n}"), format!("GET key{n}")]);
    for (n, replies) in client.pipeline(lines).chunks(3).enumerate() {
        let number = Value::from(&*n.to_string());
        assert_eq!(replies, [simple("OK"), number.clone(), number]);
    }
    let mut total = 0;
    for (server, group) in cluster.servers.iter().zip(&cluster.topology.groups) {
        for key in server.session().run("KEYS *").as_items().unwrap() {
            assert!(group.slots.contains(slot_of(&cluster, key.as_str().unwrap())), "{key:?}");
            total += 1;
        }
    }
    assert_eq!(total, 2000);
}

#[test]
fn commands_on_many_keys_are_split_over_the_groups_and_merged_in_order() {
    let cluster = cluster(3, &[]);
    let [a, b, c] = [0, 1, 2].map(|group| cluster.key_on(group, "key"));
    for mut client in [cluster.client(), cluster.client().resp3()] {
        client.ok(&format!("MSET {a} old {b} 2 {c} 3 {a} 1"));
        let values = ["3".into(), "1".into(), Value::Null, "2".into(), "1".into()];
        assert_eq!(client.run(&format!("MGET {c} {a} missing {b} {a}")), Value::Array(values.into()));
        assert_eq!(client.int(&format!("EXISTS {a} {a} {b} missing")), 3);
        assert_eq!(client.int(&format!("TOUCH {a} {c}")), 2);
        assert_eq!(
            client.error(&format!("MSET {a} 9 {b}")),
            "ERR wrong number of arguments for 'mset' command"
        );
        assert_eq!(client.text(&format!("GET {a}")), "1");
        assert_eq!(client.int(&format!("DEL {a} {b} {a}")), 2);
        assert_eq!(client.int(&format!("UNLINK {a} {c}")), 1);
    }
}

#[test]
fn keys_in_several_slots_are_refused_before_any_write_unless_tagged_or_pinned() {
    let cluster = cluster(2, &[]);
    // Both are on one group, where the command could run today but not after a move.
    let (a, b) = (cluster.key_on(0, "a"), cluster.key_on(0, "b"));
    let mut client = cluster.client();
    client.ok(&format!("SET {a} 1"));
    for line in [
        format!("RENAME {a} {b}"),
        format!("MSETNX {b} 1 other 2"),
        format!("ZUNIONSTORE {b} 1 {a}"),
        format!("EVAL 'return 1' 2 {a} {b}"),
        format!("BLPOP {a} {b} 0"),
        format!("XREAD STREAMS {a} {b} 0 0"),
        format!("SORT {a} STORE {b}"),
        format!("SORT {a} BY weight_*"),
        format!("SORT {a} GET {{{b}}}*"),
        format!("WATCH {a} {b}"),
    ] {
        let error = client.error(&line);
        assert!(
            error.starts_with("CROSSSLOT") && error.contains("tag") && error.contains("pinned"),
            "{line}: {error}"
        );
    }
    assert_error(&client.run(&format!("MOVE {a} 1")), "CROSSSLOT");
    assert_error(&client.run(&format!("COPY {a} {a} DB 1")), "CROSSSLOT");
    assert_eq!(client.run("KEYS *"), bulks([&a]));
    client.ok(&format!("RENAME {a} {{{a}}}renamed"));
    assert_eq!(client.int(&format!("MOVE {{{a}}}renamed 2")), 1);

    let (mut pinned, far) = (pinned_client(&cluster), cluster.key_on(1, "far"));
    assert_eq!(pinned.int(&format!("MSETNX {a} 1 {far} 2")), 1);
    pinned.ok(&format!("RENAME {far} {b}"));
    assert_eq!(pinned.run(&format!("MGET {a} {b}")), bulks(["1", "2"]));
}

#[test]
fn proxy_and_servers_agree_on_the_slots_of_keys_with_odd_braces() {
    let cluster = cluster(3, &[]);
    let mut client = cluster.client();
    let slots =
        [("", 0), ("{}", 0), ("foo{}{bar}", 0), ("a}b{foo}c", 289), ("foo{bar", 407), ("foo{{bar}}zap", 313)];
    for (key, slot) in slots {
        assert_eq!(client.call(&["SLOTSHASHKEY", key]), Value::Array(vec![Value::Int(slot)]), "{key}");
        assert_eq!(client.call(&["SET", key, key]), simple("OK"));
        assert_eq!(cluster.servers[slot as usize * 3 / 1024].session().call(&["GET", key]), key.into());
    }
}

#[test]
fn bad_commands_get_the_errors_of_redis_and_leave_the_connection_usable() {
    let (cluster, redis) = (cluster(1, &[]), Redis::start());
    let lines = [
        "NOPE a b",
        "GET",
        "CLIENT NOPE",
        "SELECT 16",
        "SELECT one",
        "PING a b",
        "HELLO 4",
        "HELLO 3 nope",
        "HELLO 3 AUTH nobody wrong",
        "BLPOP still-in-resp2 0.001",
        "AUTH password",
        "AUTH a b c",
        "CLIENT SETNAME 'a b'",
        "CLIENT KILL ID 0",
        "CLIENT LIST TYPE odd",
        "SLOWLOG GET -2",
        "EXEC",
        "DISCARD",
        "SCAN nope",
        "SET key value NOPE",
        "PING",
    ];
    assert_eq!(cluster.client().pipeline(lines), redis.client().pipeline(lines));
}

#[test]
fn commands_for_servers_and_links_are_refused() {
    let cluster = cluster(1, &[]);
    let mut client = cluster.client();
    for line in [
        "SHUTDOWN",
        "DEBUG SLEEP 1",
        "CONFIG SET maxmemory 1",
        "MONITOR",
        "SLOTSDEL 1",
        "CODIS.USE 1 2",
        "CODIS.RESUME",
    ] {
        assert!(client.error(line).ends_with("is not available through the proxy"), "{line}");
    }
    client.ok("SET key value");
}

#[test]
fn a_malformed_request_gets_the_protocol_error_of_redis_after_earlier_replies_and_harms_nobody_else() {
    let (cluster, redis) = (cluster(2, &[]), Redis::start());
    let mut bystander = cluster.client();
    let long_line = "x".repeat(70_000);
    for bad in
        ["*x\r\n", "*1\r\n:1\r\n", "*1\r\n$-1\r\n", "*1\r\n$9999999999\r\n", "GET \"open\r\n", &long_line]
    {
        let [ours, theirs] = [cluster.client(), redis.client()].map(|mut client| {
            client.send_raw(format!("SET key value\r\n\r\n*0\r\nGET key\r\n{bad}"));
            client.receive_until_closed()
        });
        assert_eq!(ours, theirs);
        assert_eq!(bystander.text("GET key"), "value");
    }
}

#[test]
fn an_http_request_runs_none_of_its_body() {
    let cluster = cluster(1, &[]);
    let mut browser = cluster.client();
    browser.send_raw("POST / HTTP/1.1\r\nHost: localhost\r\n\r\nSET key value\r\n");
    assert_eq!(browser.receive_until_closed(), []);
    assert_eq!(cluster.client().int("EXISTS key"), 0);
}

#[test]
fn requests_before_quit_or_a_half_close_are_answered_and_later_ones_are_not_run() {
    let cluster = cluster(2, &[]);
    let mut client = cluster.client();
    client.send_raw("INCR n\r\nQUIT\r\nINCR n\r\n");
    assert_eq!(client.receive_until_closed(), [Value::Int(1), simple("OK")]);
    let mut client = cluster.client();
    client.send_raw("INCR n\r\n".repeat(3000) + "DBSIZE\r\nINCR");
    client.stream().shutdown(Shutdown::Write).unwrap();
    assert_eq!(client.receive_until_closed()[2999..], [Value::Int(3001), Value::Int(1)]);
}

#[test]
fn sort_may_use_patterns_that_stay_in_the_slot_of_its_key() {
    let cluster = cluster(2, &[]);
    let mut client = cluster.client();
    client.pipeline(["RPUSH {t}ids 1 2", "MSET {t}rank1 9 {t}rank2 3 {t}name1 one {t}name2 two"]);
    assert_eq!(client.run("SORT {t}ids BY {t}rank* GET # GET {t}name*"), bulks(["2", "two", "1", "one"]));
    assert_eq!(client.run("SORT {t}ids BY nosort"), bulks(["1", "2"]));
}
