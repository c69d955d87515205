//! Commands that cover every group.

use std::collections::BTreeSet;

use codis_e2e::{Client, Value, Wired};

use crate::{bulks, cluster, cluster_of, pinned_client, simple, slot_of};

fn fill(client: &mut Client, count: usize) -> BTreeSet<String> {
    let keys: BTreeSet<_> = (0..count).map(|n| format!("key{n}")).collect();
    client.pipeline(keys.iter().map(|key| format!("SET {key} value")));
    keys
}

fn names(keys: &Value) -> impl Iterator<Item = String> {
    keys.as_items().expect("an array").iter().map(|key| key.as_str().unwrap().into())
}

/// Each page comes from the next of `clients`.
fn scan(clients: &mut [Client], command: &str, options: &str) -> BTreeSet<String> {
    let (mut cursor, mut found) = (0, BTreeSet::new());
    for page in 0..10_000 {
        let reply = clients[page % clients.len()].run(&format!("{command} {cursor} {options}"));
        let Some([next, keys]) = reply.as_items() else { panic!("{command} gave {reply:?}") };
        found.extend(names(keys));
        cursor = next.as_str().unwrap().parse::<u64>().unwrap();
        assert!(cursor < 1 << 53);
        if cursor == 0 {
            return found;
        }
    }
    panic!("the scan does not end");
}

#[test]
fn a_scan_covers_every_group_and_its_cursor_works_on_any_proxy() {
    let mut cluster = cluster(3, &[]);
    cluster.add_proxy(&["--threads", "1"]);
    let mut clients = [0, 1].map(|proxy| cluster.proxies[proxy].client());
    let keys = fill(&mut clients[0], 1000);
    assert_eq!(scan(&mut clients, "SCAN", "COUNT 37"), keys);
    assert_eq!(scan(&mut clients, "SCAN", "MATCH key99?").len(), 10);
    clients[0].run("HSET hash field value");
    assert_eq!(scan(&mut clients, "SCAN", "TYPE hash COUNT 500"), ["hash".to_string()].into());
    let mut pinned = [pinned_client(&cluster)];
    let keys = fill(&mut pinned[0], 100);
    assert_eq!(scan(&mut pinned, "SCAN", ""), keys);
}

#[test]
fn keys_dbsize_randomkey_and_flushes_cover_the_cluster_and_keep_databases_apart() {
    let cluster = cluster(3, &[]);
    let (mut client, mut pinned) = (cluster.client(), pinned_client(&cluster));
    assert_eq!(client.run("RANDOMKEY"), Value::Null);
    let lonely = cluster.key_on(2, "key");
    assert_eq!(client.pipeline([&format!("SET {lonely} value"), "RANDOMKEY"])[1], Value::from(&*lonely));
    let keys = fill(&mut client, 300);
    fill(&mut pinned, 20);
    assert_eq!(names(&client.run("KEYS *")).collect::<BTreeSet<_>>(), keys);
    assert_eq!([client.int("DBSIZE"), pinned.int("DBSIZE")], [300, 20]);
    assert_eq!(client.error("FLUSHDB NOPE"), "ERR syntax error");
    assert_eq!(
        client.pipeline(["FLUSHDB", "SET key after", "KEYS *"]),
        [simple("OK"), simple("OK"), bulks(["key"])]
    );
    assert_eq!(pinned.int("DBSIZE"), 20);
    pinned.ok("FLUSHALL");
    assert_eq!([client.int("DBSIZE"), pinned.int("DBSIZE")], [0, 0]);
}

#[test]
fn slotsmapping_names_each_slots_primary_and_ping_reaches_it() {
    let cluster = cluster(2, &[]);
    let (mut client, addr) = (cluster.client(), cluster.servers[1].addr().to_string());
    let last = Value::Array(vec![simple("1023"), simple(&addr), simple(""), Value::NullArray]);
    assert_eq!(client.run("SLOTSMAPPING 1023"), last);
    assert_eq!(client.run("SLOTSMAPPING").as_items().unwrap()[1023..], [last]);
    assert!(client.error("SLOTSMAPPING 1024").starts_with("ERR parse slotnum '1024' failed"));
    assert_eq!(client.run(&format!("PING {addr}")), simple("PONG"));
    assert_eq!(client.text("PING 127.0.0.1:1"), "127.0.0.1:1");
}

#[test]
fn slotsinfo_and_slotsscan_find_the_keys_of_each_slot() {
    let cluster = cluster(2, &[]);
    let (mut clients, keys) = ([cluster.client()], [0, 1].map(|group| cluster.key_on(group, "key")));
    let sizes = keys.each_ref().map(|key| {
        clients[0].ok(&format!("MSET {key} 1 {{{key}}}twin 2"));
        let slot = slot_of(&cluster, key);
        assert_eq!(
            scan(&mut clients, &format!("SLOTSSCAN {slot}"), ""),
            [key.clone(), format!("{{{key}}}twin")].into()
        );
        Value::Array(vec![Value::Int(slot.0.into()), Value::Int(2)])
    });
    let [client] = &mut clients;
    assert_eq!(client.run("SLOTSINFO"), Value::Array(sizes.to_vec()));
    assert_eq!(
        client.run(&format!("SLOTSINFO {}", cluster.servers[1].addr())),
        Value::Array(sizes[1..].to_vec())
    );
    assert_eq!(client.error("SLOTSSCAN 1024 0"), "ERR invalid slot number = 1024");
}

#[test]
fn info_has_the_fields_that_libraries_read_and_sums_the_groups() {
    let cluster = cluster_of(Wired::of_servers(2, &["--maxmemory", "100mb"]), &[]);
    let mut client = cluster.client();
    fill(&mut client, 100);
    client.pipeline(["EXPIRE key1 1000", "MGET key1 key2 key3 missing"]);
    assert!(client.info("db0").starts_with("keys=100,expires=1,"));
    for (field, value) in [
        ("redis_version", &*cluster.servers[0].session().info("redis_version")),
        ("redis_mode", "standalone"),
        ("tcp_port", &cluster.proxies[0].addr().port().to_string()),
        ("role", "master"),
        ("loading", "0"),
        ("cluster_enabled", "0"),
        ("maxmemory_human", "200.00M"),
        ("maxmemory_policy", "noeviction"),
        ("keyspace_hits", "3"),
        ("keyspace_misses", "1"),
    ] {
        assert_eq!(client.info(field), value, "{field}");
    }
    assert!(client.info("used_memory").parse::<u64>().unwrap() > 0);
    assert_eq!(client.text("INFO Cluster nope"), "# Cluster\r\ncluster_enabled:0\r\n");
    let server = cluster.servers[1].addr();
    assert!(
        client.text(&format!("INFO {server} server")).contains(&format!("tcp_port:{}\r\n", server.port()))
    );
}

#[test]
fn config_get_shows_what_applications_need_and_nothing_private_to_a_server() {
    let cluster = cluster_of(Wired::of_servers(2, &["--maxmemory", "100mb"]), &[]);
    let mut client = cluster.client();
    let expected = bulks(["databases", "16", "maxmemory", "209715200", "maxmemory-policy", "noeviction"]);
    assert_eq!(client.run("CONFIG GET maxmemory MAXMEMORY-POLICY data*"), expected);
    assert_ne!(cluster.servers[0].session().run("CONFIG GET dir requirepass"), bulks([]));
    assert_eq!(client.run("CONFIG GET dir requirepass"), bulks([]));
}

#[test]
fn an_outside_copier_can_write_with_restore_and_slotsrestore() {
    let (cluster, redis) = (cluster(2, &[]), codis_e2e::Redis::start());
    let dump = redis.client().pipeline(["RPUSH list a b", "DUMP list"]).remove(1);
    let (mut client, dump) = (cluster.client(), dump.as_bytes().unwrap());
    let [a, b] = [0, 1].map(|group| cluster.key_on(group, "key"));
    assert_eq!(
        client.call(&[b"SLOTSRESTORE", a.as_bytes(), b"0", dump, b.as_bytes(), b"0", dump]),
        simple("OK")
    );
    assert_eq!(client.call(&[b"RESTORE", &b"copy"[..], b"0", dump]), simple("OK"));
    for key in [&a, &b, "copy"] {
        assert_eq!(client.run(&format!("LRANGE {key} 0 -1")), bulks(["a", "b"]));
    }
}

#[test]
fn wait_counts_no_replica_that_does_not_exist_and_holds_up_nobody() {
    let cluster = cluster(2, &[]);
    let (mut client, mut waiting) = (cluster.client(), cluster.client());
    waiting.start("WAIT 1 0");
    assert_eq!(waiting.receive_within(crate::QUIET), None);
    assert_eq!(
        client.pipeline(["SET key value", "WAIT 0 0", "WAIT 1 10"])[1..],
        [Value::Int(0), Value::Int(0)]
    );
    drop(waiting);
    crate::wait_for_figure(&cluster, "blocked_clients", 0);
}
