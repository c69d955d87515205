//! `MIGRATE` and Codis's `SLOTSMGRT` commands.

use std::time::Duration;

use codis_e2e::{Client, Port, Redis, Server, Signal, Value, Wired, wait_until};

use crate::slots::pair;

fn address(server: &Server) -> String {
    format!("127.0.0.1 {}", server.addr().port())
}

fn await_batch(client: &mut Client) {
    wait_until("a batch is under way", || client.run("SLOTSMGRT-ASYNC-STATUS") != Value::NullArray);
}

#[test]
fn migrate_answers_and_moves_as_redis_does() {
    let (target, sources) = (Redis::with(&["--requirepass", "secret"]), [Server::start(), Redis::start()]);
    let mut there = target.client();
    there.ok("AUTH secret");
    let [ours, theirs] = sources.each_ref().map(|source| {
        there.pipeline(["FLUSHALL", "SELECT 2", "SET busy theirs"]);
        let mut client = source.client();
        client.pipeline(["MSET a 1 b 2 busy ours", "SET timed 1 EX 9999", "HSET h f v"]);
        [
            "missing 2 60000",
            "a 2 60000 AUTH wrong",
            "a 2 60000 KEYS b",
            "a 2 60000 AUTH2 default",
            "a 2 60000 COPY AUTH2 default secret",
            "'' 2 60000 AUTH secret KEYS b busy missing timed h",
            "busy 2 60000 REPLACE AUTH secret",
        ]
        .map(|rest| {
            let reply = client.run(&format!("MIGRATE {} {rest}", address(&target)));
            let state = there.pipeline(["MGET a b busy", "HGETALL h", "EXPIRE timed 99999 XX"]);
            (reply, client.run("MGET a b busy timed"), state)
        })
    });
    assert_eq!(ours, theirs);
}

#[test]
fn keys_move_alone_with_their_tag_or_by_slot_and_stay_moved() {
    let flags = ["--requirepass", "secret"];
    let mut servers = [Server::persistent(&flags), Server::persistent(&flags)];
    let connect = |server: &Server| {
        let mut client = server.client();
        client.pipeline(["AUTH secret", "SELECT 3"]);
        client
    };
    let (mut client, to) = (connect(&servers[0]), address(&servers[1]));
    let cases = [
        ("SLOTSMGRTONE _ 60000 {a}1", Value::Int(1)),
        ("SLOTSMGRTONE _ 60000 {a}missing", Value::Int(0)),
        ("SLOTSMGRTTAGONE _ 60000 {a}missing", Value::Int(3)),
        ("SLOTSMGRTTAGONE _ 60000 a", Value::Int(1)),
        ("SLOTSMGRTSLOT _ 60000 579", pair(1, 3)),
        ("SLOTSMGRTTAGSLOT _ 60000 1017", pair(2, 0)),
        ("SLOTSMGRTSLOT _ 60000 5", pair(0, 0)),
        ("SLOTSMGRTONE-ASYNC _ 0 0 0 a a {b}1 missing", Value::Int(2)),
        ("SLOTSMGRTTAGONE-ASYNC _ 0 0 0 {a}1 {b}1", Value::Int(5)),
        ("SLOTSMGRTSLOT-ASYNC _ 0 0 0 579 3", pair(3, 4)),
        ("SLOTSMGRTTAGSLOT-ASYNC _ 0 0 0 1017 1", pair(2, 2)),
    ];
    for (command, expected) in cases {
        connect(&servers[1]).ok("FLUSHALL");
        client.ok("MSET a 0 {a}1 1 {a}2 2 {a}3 3 {b}1 1 {b}2 2");
        assert_eq!(client.run(&command.replace('_', &to)), expected, "{command}");
        let moved = expected.as_items().map_or(&expected, |pair| &pair[0]).as_int().unwrap();
        assert_eq!(servers.each_ref().map(|server| connect(server).int("DBSIZE")), [6 - moved, moved]);
    }
    servers.iter_mut().for_each(Server::restart);
    assert_eq!(servers.each_ref().map(|server| connect(server).int("DBSIZE")), [4, 2]);
}

#[test]
fn only_the_writers_of_a_moving_key_wait_for_a_frozen_target() {
    let (source, mut target) = (Server::start(), Server::start());
    let [mut mover, mut writer, mut fencer, mut other] = [(); 4].map(|()| source.client());
    other.ok("MSET moving 10 staying 1");
    target.signal(Signal::STOP);
    mover.start(&format!("SLOTSMGRTONE-ASYNC {} 60000 0 0 moving", address(&target)));
    await_batch(&mut other);
    writer.start("INCR moving");
    fencer.start("SLOTSMGRT-ASYNC-FENCE");
    assert_eq!(fencer.receive_within(Duration::from_millis(50)), None);
    assert_eq!((other.text("GET moving"), other.int("INCR staying")), ("10".into(), 2));
    for (wrapped, code) in
        [("moving GET moving", 2), ("moving DEL moving", 1), ("gone GET gone", 0), ("moving MULTI", -1)]
    {
        assert_eq!(
            other.run(&format!("SLOTSMGRT-EXEC-WRAPPER {wrapped}")).as_items().unwrap()[0],
            Value::Int(code)
        );
    }
    target.signal(Signal::CONT);
    assert_eq!([mover.receive(), fencer.receive(), writer.receive()], [1, 1, 1].map(Value::Int));
    assert_eq!(target.client().text("GET moving"), "10");
}

#[test]
fn the_source_keeps_what_the_target_did_not_confirm() {
    let (source, mut target, nobody) =
        (Server::start(), Server::with(&["--databases", "1"]), Port::reserve());
    let (mut client, mut other, to) = (source.client(), source.client(), address(&target));
    client.pipeline(["SELECT 1", "SET a 1"]);
    other.ok("SELECT 1");
    assert!(client.error(&format!("SLOTSMGRTONE 127.0.0.1 {nobody} 60000 a")).contains("Can't connect"));
    assert!(client.error(&format!("SLOTSMGRTONE {to} 60000 a")).ends_with("select failed"));
    target.signal(Signal::STOP);
    assert!(client.error(&format!("SLOTSMGRTONE {to} 20 a")).starts_with("IOERR"));
    client.start(&format!("SLOTSMGRTONE-ASYNC {to} 60000 0 0 a"));
    await_batch(&mut other);
    assert_eq!(other.int("SLOTSMGRT-ASYNC-CANCEL"), 1);
    assert_eq!(client.receive(), Value::Error("ERR interrupted: canceled".into()));
    assert_eq!(client.int("INCR a"), 2);
}

#[test]
fn a_member_of_a_cluster_refuses_to_move_keys() {
    let (mut wired, target) = (Wired::of_servers(1, &[]), Server::start());
    wired.publish();
    let (mut session, to) = (wired.servers[0].session(), address(&target));
    session.ok("SET a 1");
    for command in [format!("MIGRATE {to} a 0 1000"), format!("SLOTSMGRTSLOT {to} 1000 579")] {
        assert!(session.error(&command).contains("moves only whole slots"));
    }
}
