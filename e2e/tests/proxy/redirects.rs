//! Slots change hands while clients are at work. No data moves here: only who serves what.

use codis_e2e::{Signal, Value, wait_until};
use codis_topology::{Slot, Term};

use crate::{PINNED, QUIET, bulks, cluster, pinned_client, simple, slot_of};

#[test]
fn a_stale_proxy_fetches_the_topology_and_keeps_each_slots_commands_in_order() {
    let mut cluster = cluster(2, &[]);
    let (moved, stays, other) =
        (cluster.key_on(0, "moved"), cluster.key_on(0, "stays"), cluster.key_on(1, "other"));
    let mut clients = [cluster.client(), cluster.client()];
    // Opens their windows, so that many requests are in flight behind the refused one.
    clients.iter_mut().for_each(|client| drop(client.pipeline(vec!["GET warm"; 300])));
    cluster.assign(slot_of(&cluster, &moved), 1);
    cluster.publish_to_servers();
    for (nth, client) in clients.iter_mut().enumerate() {
        client.send_raw(
            [&stays, &moved, &other].map(|key| format!("INCR {{{key}}}{nth}\r\n")).concat().repeat(300),
        );
    }
    for client in &mut clients {
        (0..900).for_each(|nth| assert_eq!(client.receive(), Value::Int(nth / 3 + 1)));
    }
    assert_eq!(cluster.proxies[0].report().epoch, cluster.topology.epoch);
    assert_eq!(cluster.servers[1].session().text(&format!("GET {{{moved}}}0")), "300");
}

#[test]
fn a_request_still_with_the_old_owner_is_not_overtaken_by_way_of_the_new_one() {
    let mut cluster = cluster(2, &[]);
    let (mut client, key) = (cluster.client(), cluster.key_on(0, "key"));
    assert_eq!(client.int("DBSIZE"), 0);
    cluster.assign(slot_of(&cluster, &key), 1);
    cluster.publish_to_servers();
    cluster.servers[0].signal(Signal::STOP);
    client.start(&format!("APPEND {key} first"));
    assert_eq!(client.receive_within(QUIET), None);
    cluster.proxies[0].push(&cluster.topology);
    client.start(&format!("APPEND {key} second"));
    assert_eq!(client.receive_within(QUIET), None);
    cluster.servers[0].signal(Signal::CONT);
    assert_eq!([client.receive(), client.receive()], [Value::Int(5), Value::Int(11)]);
    assert_eq!(client.text(&format!("GET {key}")), "firstsecond");
}

#[test]
fn a_slot_with_no_server_holds_only_its_own_clients() {
    let mut cluster = cluster(2, &[]);
    let (key, neighbour) = (cluster.key_on(0, "key"), cluster.key_on(0, "neighbour"));
    cluster.assign(slot_of(&cluster, &key), 1);
    cluster.topology.epoch.0 += 1;
    cluster.servers[0].push(&cluster.topology);
    let (mut held, mut free) = (cluster.client(), cluster.client());
    held.send_raw(format!("INCR {key}\r\nMULTI\r\nINCR {key}\r\nEXEC\r\nINCR {key}\r\n"));
    assert_eq!(held.receive_within(QUIET), None);
    (1..=500).for_each(|count| assert_eq!(free.int(&format!("INCR {neighbour}")), count));
    cluster.servers[1].push(&cluster.topology);
    let expected =
        [Value::Int(1), simple("OK"), simple("QUEUED"), Value::Array(vec![Value::Int(2)]), Value::Int(3)];
    assert_eq!([(); 5].map(|()| held.receive()), expected);
}

#[test]
fn a_refused_part_of_a_split_command_is_split_again() {
    let mut cluster = cluster(3, &[]);
    let keys = [(0, "a"), (1, "b"), (0, "c"), (0, "d")].map(|(group, prefix)| cluster.key_on(group, prefix));
    let [a, b, c, d] = &keys;
    let mut client = cluster.client();
    cluster.assign(slot_of(&cluster, a), 1);
    cluster.assign(slot_of(&cluster, d), 2);
    cluster.publish_to_servers();
    let replies =
        client.pipeline([format!("MSET {a} 1 {b} 2 {c} 3 {d} 4"), format!("MGET {d} {b} {a} {c} {d}")]);
    assert_eq!(replies, [simple("OK"), bulks(["4", "2", "1", "3", "4"])]);
}

#[test]
fn no_command_is_lost_repeated_or_reordered_while_slots_keep_changing_hands() {
    let mut cluster = cluster(2, &["--threads", "2"]);
    let tags = ["a", "b", "c", "d"];
    // A server drops the keys of a slot that it loses, so the order is read from the clock that both share.
    let clock = "local now = redis.call(\"TIME\") return now[1] * 1000000 + now[2]";
    let work = |mut client: codis_e2e::Client| {
        let batch = |_| client.pipeline(tags.repeat(10).iter().map(|tag| format!("EVAL '{clock}' 1 {tag}")));
        let times: Vec<_> = (0..25).flat_map(batch).map(|time| time.as_int().expect("it ran")).collect();
        for offset in 0..tags.len() {
            assert!(times.iter().skip(offset).step_by(tags.len()).is_sorted(), "{times:?}");
        }
    };
    let mut random = fastrand::Rng::with_seed(1);
    std::thread::scope(|scope| {
        let threads = [(); 4].map(|()| cluster.client()).map(|client| scope.spawn(move || work(client)));
        while !threads.iter().all(|thread| thread.is_finished()) {
            cluster.assign(slot_of(&cluster, random.choice(tags).unwrap()), random.usize(..2));
            if random.bool() { cluster.publish() } else { cluster.publish_to_servers() }
        }
    });
    let calls = cluster.servers.iter().map(|server| {
        let stats = server.session().text("INFO commandstats");
        let after_name = stats.split_once("cmdstat_eval:calls=").map_or("0,", |(_, rest)| rest);
        after_name.split_once(',').unwrap().0.parse::<usize>().unwrap()
    });
    assert_eq!(calls.sum::<usize>(), 4000);
}

#[test]
fn requests_wait_while_a_group_has_no_primary_and_then_go_to_the_new_one() {
    let mut cluster = cluster(1, &[]);
    cluster.add_group(&[]);
    let successor = cluster.topology.groups.pop().unwrap().primary;
    let mut client = cluster.client();
    client.ok("SET key old");
    cluster.topology.groups[0].primary = None;
    cluster.publish();
    client.start("SET key new");
    assert_eq!(client.receive_within(QUIET), None);
    (cluster.topology.groups[0].primary, cluster.topology.groups[0].term) = (successor, Term(2));
    cluster.publish_to_servers();
    assert_eq!(client.receive(), simple("OK"));
    assert_eq!(cluster.servers[1].session().text("GET key"), "new");
}

#[test]
fn a_stale_proxy_does_not_flush_or_count_without_a_new_group() {
    let mut cluster = cluster(1, &[]);
    cluster.add_proxy(&["--threads", "1", "--hold-timeout-ms", "60000"]);
    cluster.add_proxy(&["--threads", "1", "--hold-timeout-ms", "60000"]);
    cluster.add_group(&[]);
    cluster.assign(slot_of(&cluster, "key"), 1);
    cluster.assign(cluster.topology.slot_map().pinned_slot(PINNED).unwrap(), 1);
    cluster.publish_to_servers();
    let mut server = cluster.servers[1].session();
    server.pipeline(["SET key value", "SELECT 1", "SET job value", "SELECT 0"]);
    assert_eq!(cluster.client().int("DBSIZE"), 1);
    let replies = cluster.proxies[1].client().pipeline(["SELECT 1", "MULTI", "KEYS *", "EXEC"]);
    assert_eq!(replies[3], Value::Array(vec![bulks(["job"])]));
    cluster.proxies[2].client().ok("FLUSHALL");
    assert_eq!(server.int("DBSIZE"), 0);
}

#[test]
fn a_database_waits_while_its_pinning_changes_and_then_follows_the_new_rule() {
    let mut cluster = cluster(2, &[]);
    let pinned_slot: Slot = cluster.topology.slot_map().pinned_slot(PINNED).unwrap();
    let elsewhere = usize::from(cluster.topology.groups[0].slots.contains(pinned_slot));
    let (mut client, key) = (pinned_client(&cluster), cluster.key_on(elsewhere, "key"));
    cluster.topology.locked_databases.insert(PINNED);
    cluster.publish_to_servers();
    client.start(&format!("SET {key} value"));
    assert_eq!(client.receive_within(QUIET), None);
    cluster.client().ok("SET other value");
    cluster.topology.locked_databases.clear();
    cluster.topology.pinned_databases.clear();
    cluster.publish();
    assert_eq!(client.receive(), simple("OK"));
    wait_until("the key is on its own slot's group", || {
        cluster.servers[elsewhere].report().server.unwrap().keys.contains_key(&PINNED)
    });
}
