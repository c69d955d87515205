//! Servers that die, freeze or are not who they should be.

use codis_e2e::{Signal, Value, Wired, wait_until};
use codis_topology::Term;

use crate::{QUIET, assert_error, cluster, simple};

#[test]
fn a_dead_group_fails_its_own_requests_only_and_is_used_again_when_it_returns() {
    let mut cluster = cluster(2, &["--hold-timeout-ms", "300"]);
    let (dead, alive) = (cluster.key_on(0, "key"), cluster.key_on(1, "key"));
    let mut client = cluster.client();
    wait_until("both groups serve", || client.run("DBSIZE") == Value::Int(0));
    cluster.servers[0].kill();
    wait_until(
        "the proxy notices",
        || matches!(client.run(&format!("GET {dead}")), Value::Error(text) if text.starts_with("TRYAGAIN")),
    );

    // If each were held in turn, this would take ten minutes.
    let replies = client.pipeline((0..2000).flat_map(|_| [format!("INCR {dead}"), format!("INCR {alive}")]));
    for (count, pair) in (1..).zip(replies.chunks(2)) {
        assert_eq!(
            pair[0],
            Value::Error("TRYAGAIN group 1 has no reachable primary; the command was not run".into())
        );
        assert_eq!(pair[1], Value::Int(count));
    }
    for line in [
        format!("MSET {alive} 0 {dead} 0"),
        format!("MGET {alive} {dead}"),
        "FLUSHALL".into(),
        "KEYS *".into(),
    ] {
        assert_error(&client.run(&line), "TRYAGAIN");
    }
    assert_eq!(client.text(&format!("GET {alive}")), "2000");
    assert_eq!(client.run("PING"), simple("PONG"));
    assert_eq!([client.info("codis_groups"), client.info("codis_groups_answered")], ["2", "1"]);

    cluster.servers[0].restart();
    cluster.servers[0].push(&cluster.topology);
    wait_until("the group serves again", || client.run(&format!("GET {dead}")) == Value::Null);
}

#[test]
fn a_write_to_a_frozen_server_has_an_unknown_outcome_and_its_late_reply_reaches_nobody() {
    let mut cluster = cluster(2, &["--request-timeout-ms", "2000"]);
    let (frozen, alive) = (cluster.key_on(0, "key"), cluster.key_on(1, "key"));
    let (mut writer, mut reader) = (cluster.client(), cluster.client());
    assert_eq!(writer.int("DBSIZE"), 0);
    cluster.servers[0].signal(Signal::STOP);
    writer.send_raw(format!("INCR {frozen}\r\nMSET {{{frozen}}}2 1 {alive} 1\r\nECHO last\r\n"));
    reader.ok(&format!("SET {{{alive}}}2 served"));
    let Value::Error(error) = writer.receive() else { panic!("the write was answered") };
    assert!(error.ends_with("the command may or may not have run"), "{error}");
    assert_error(&writer.receive(), "ERR the command may have run on some groups");
    assert_eq!(writer.receive(), "last".into());

    reader.start(&format!("GET {{{frozen}}}missing"));
    cluster.servers[0].signal(Signal::CONT);
    assert_eq!(reader.receive(), Value::Null);
    assert!(
        [Value::Null, "1".into()].contains(&reader.run(&format!("GET {frozen}"))),
        "the write was repeated"
    );
}

#[test]
fn replies_are_not_kept_back_for_a_later_one_that_does_not_come() {
    let mut cluster = cluster(2, &["--request-timeout-ms", "600000"]);
    let (frozen, alive) = (cluster.key_on(0, "key"), cluster.key_on(1, "key"));
    let mut clients = Vec::from_iter((0..40).map(|_| cluster.client()));
    clients.iter_mut().for_each(|client| assert_eq!(client.int("DBSIZE"), 0));
    assert_eq!(clients[0].receive_within(QUIET), None);
    cluster.servers[0].signal(Signal::STOP);
    // So that the proxy finds a crowd.
    cluster.proxies[0].signal(Signal::STOP);
    clients.iter_mut().for_each(|client| client.send_raw(format!("GET {alive}\r\nGET {frozen}\r\n")));
    cluster.proxies[0].signal(Signal::CONT);
    assert!(clients.iter_mut().all(|client| client.receive() == Value::Null));
    cluster.servers[0].signal(Signal::CONT);
    assert!(clients.iter_mut().all(|client| client.receive() == Value::Null));
}

#[test]
fn a_frozen_primary_that_is_replaced_does_not_keep_its_clients_waiting() {
    let mut cluster = cluster(1, &["--request-timeout-ms", "600000"]);
    cluster.add_group(&[]);
    let successor = cluster.topology.groups.pop().unwrap().primary;
    let mut client = cluster.client();
    assert_eq!(client.int("DBSIZE"), 0);
    cluster.servers[0].signal(Signal::STOP);
    client.start("INCR key");
    assert_eq!(client.receive_within(QUIET), None);
    (cluster.topology.groups[0].primary, cluster.topology.groups[0].term) = (successor, Term(2));
    cluster.topology.epoch.0 += 1;
    cluster.servers[1].push(&cluster.topology);
    cluster.proxies[0].push(&cluster.topology);
    assert_error(&client.receive(), "ERR lost the link to group 1");
    assert_eq!(client.int("INCR key"), 1);
}

#[test]
fn a_server_that_refuses_for_good_costs_a_pipeline_one_wait() {
    let mut cluster = cluster(1, &["--hold-timeout-ms", "300"]);
    cluster.servers[0].restart();
    let mut client = cluster.client();
    let refused = |reply: Value| matches!(reply, Value::Error(text) if text.starts_with("TRYAGAIN no server is serving"));
    wait_until("the server, which has no role, refuses", || refused(client.run("GET key")));
    for reply in client.pipeline((0..1000).map(|n| format!("SET key{n} value"))) {
        assert_error(&reply, "TRYAGAIN");
    }
}

#[test]
fn nothing_is_sent_to_another_member_or_cluster_at_a_primarys_address() {
    let (mut cluster, strangers) = (cluster(2, &["--hold-timeout-ms", "300"]), Wired::start(1));
    let key = cluster.key_on(0, "key");
    for addr in [cluster.servers[1].addr(), strangers.servers[0].addr()] {
        cluster.topology.groups[0].primary.as_mut().unwrap().addr = addr;
        cluster.publish();
        assert_error(
            &cluster.client().run(&format!("SET {key} value")),
            "TRYAGAIN group 1 has no reachable primary",
        );
    }
    assert_eq!(strangers.client().int("DBSIZE"), 0);
    assert!(cluster.proxies[0].try_push(&strangers.topology).is_err());
}

#[test]
fn a_frozen_group_keeps_nobody_from_subscribing_or_reading_info() {
    let mut cluster = cluster(2, &["--request-timeout-ms", "600000"]);
    let (mut subscriber, mut client, channel) =
        (cluster.client(), cluster.client(), cluster.key_on(1, "channel"));
    assert_eq!(client.int("DBSIZE"), 0);
    cluster.servers[0].signal(Signal::STOP);
    subscriber.start(&format!("SUBSCRIBE {channel}"));
    assert!(client.info("group1").contains("state=down"));
    assert_eq!(subscriber.receive().as_items().unwrap()[0], "subscribe".into());
    wait_until("the other group delivers", || client.int(&format!("PUBLISH {channel} hello")) == 1);
    cluster.servers[0].signal(Signal::CONT);
    assert_eq!(client.int("DBSIZE"), 0);
}
