//! `maxmemory`, and the return of memory to the system.

use std::ops::Range;

use codis_e2e::{Client, Server, Value, Wired, wait_until};

const OOM: &str = "OOM command not allowed when used memory > 'maxmemory'.";
const VALUE_BYTES: usize = 4000;

fn figure(client: &mut Client, field: &str) -> usize {
    client.info(field).parse().unwrap()
}

fn charged(client: &mut Client) -> usize {
    let info = client.text("INFO memory");
    let field = |name| info.lines().find_map(|line| line.strip_prefix(name)?.parse::<usize>().ok()).unwrap();
    field("used_memory:") - field("mem_not_counted_for_evict:")
}

fn leave_room(client: &mut Client, bytes: usize) -> usize {
    let limit = charged(client) + bytes;
    client.ok(&format!("CONFIG SET maxmemory {limit}"));
    limit
}

/// Returns how many were stored.
fn fill(client: &mut Client, prefix: &str, numbers: Range<usize>, ttl_s: Option<usize>) -> usize {
    let writes = numbers.flat_map(|n| {
        let expire = ttl_s.map(|ttl_s| format!("EXPIRE {prefix}{n} {ttl_s}"));
        [Some(format!("SETRANGE {prefix}{n} {} x", VALUE_BYTES - 1)), expire].into_iter().flatten()
    });
    client.pipeline(writes).iter().filter(|&reply| *reply == Value::Int(VALUE_BYTES as i64)).count()
}

fn count(client: &mut Client, prefix: &str) -> usize {
    client.run(&format!("KEYS {prefix}*")).as_items().unwrap().len()
}

#[test]
fn without_eviction_only_what_would_add_data_is_refused() {
    let server = Server::start();
    let (mut client, mut queued) = (server.client(), server.client());
    queued.pipeline(["MULTI", "DEL key0", "SET new 1"]);
    leave_room(&mut client, 8 << 20);
    let stored = fill(&mut client, "key", 0..4000, None);
    assert!((1500..2200).contains(&stored), "{stored}");
    client.ok("CONFIG SET maxmemory 4mb");
    assert_eq!(client.error("SET new 1"), OOM);
    assert_eq!(queued.error("EXEC"), format!("EXECABORT Transaction discarded because of: {OOM}"));
    assert_eq!((client.int("STRLEN key0"), client.int("DEL key1")), (VALUE_BYTES as i64, 1));
    assert!(client.error("EVAL \"redis.call('set','new',1)\" 0").starts_with(OOM));
    assert_eq!(client.error("EVAL '#!lua\nreturn 1' 0"), OOM);
    assert_eq!(client.int("EVAL \"#!lua flags=allow-oom\nreturn redis.call('incr','n')\" 0"), 1);
    assert_eq!(client.int("EVAL \"redis.call('del','n') return redis.call('incr','n')\" 0"), 1);
    let replies = client.pipeline(["FLUSHALL", "SET new 1"]);
    assert_eq!(replies[1], Value::Simple("OK".into()));
}

#[test]
fn each_policy_keeps_within_the_limit_and_takes_only_keys_that_it_may() {
    for policy in
        "allkeys-lru allkeys-lfu allkeys-random volatile-lru volatile-lfu volatile-random volatile-ttl"
            .split(' ')
    {
        let server = Server::with(&["--maxmemory-policy", policy]);
        let mut client = server.client();
        let limit = leave_room(&mut client, 4 << 20);
        fill(&mut client, "lasting", 0..300, None);
        client.ok("SELECT 5");
        assert_eq!(fill(&mut client, "brief", 0..2500, Some(1000)), 2500, "{policy}");
        let used = charged(&mut client);
        assert!(used.abs_diff(limit) < 1 << 20, "{policy}: {used} of {limit}");
        client.ok("CONFIG SET maxmemory 0");
        let brief = count(&mut client, "brief");
        client.ok("SELECT 0");
        let lasting = count(&mut client, "lasting");
        assert_eq!(figure(&mut client, "evicted_keys"), 2800 - brief - lasting, "{policy}");
        assert_eq!(lasting == 300, policy.starts_with("volatile"), "{policy}: {lasting}");
        if policy.starts_with("volatile") {
            client.ok(&format!("CONFIG SET maxmemory {limit}"));
            assert!(fill(&mut client, "more", 0..2000, None) < 2000, "{policy}");
        }
    }
}

#[test]
fn the_keys_that_a_policy_values_outlive_the_others() {
    for policy in ["allkeys-lru", "allkeys-lfu", "volatile-ttl"] {
        let server =
            Server::with(&["--maxmemory-policy", policy, "--lfu-decay-time", "0", "--lfu-log-factor", "0"]);
        let mut client = server.client();
        fill(&mut client, "hot", 0..300, Some(2000));
        fill(&mut client, "cold", 0..1700, Some(1000));
        if policy == "allkeys-lru" {
            wait_until("the keys have aged", || client.int("OBJECT IDLETIME cold1699") > 0);
        }
        client.pipeline((0..300).map(|n| format!("STRLEN hot{n}")));
        let limit = charged(&mut client) - 1000 * VALUE_BYTES;
        client.ok(&format!("CONFIG SET maxmemory {limit}"));
        wait_until("keys are evicted with no write", || client.int("DBSIZE") < 1200);
        let hot = count(&mut client, "hot");
        assert!(hot > 280, "{policy} kept {hot}");
    }
}

#[test]
fn an_eviction_is_announced_and_spoils_a_watch() {
    let server = Server::with(&["--maxmemory-policy", "allkeys-random", "--notify-keyspace-events", "Ee"]);
    let (mut client, mut listener) = (server.client(), server.client());
    listener.run("SUBSCRIBE __keyevent@0__:evicted");
    client.pipeline(["SET key 1", "WATCH key", "CONFIG SET maxmemory 1"]);
    assert_eq!(listener.receive().as_items().unwrap()[2], Value::from("key"));
    assert_eq!(client.pipeline(["MULTI", "PING", "EXEC"])[2], Value::NullArray);
    assert_eq!(client.error("SET key 1"), OOM);
}

#[test]
fn buffers_scripts_and_values_on_their_way_out_evict_nothing() {
    let server = Server::with(&["--maxmemory-policy", "allkeys-random"]);
    let (mut client, mut stalled) = (server.client(), server.client());
    fill(&mut client, "key", 0..500, None);
    client.int("SETRANGE big 20000000 x");
    leave_room(&mut client, 2 << 20);
    stalled.start("MGET big big");
    wait_until("the reply is buffered", || figure(&mut client, "mem_clients_normal") > 20_000_000);
    client.int("EVAL \"return #string.rep('x', 2e7)\" 0");
    for _ in 0..20 {
        client.pipeline(["DEL big", "SETRANGE big 20000000 x", "SET small 1"]);
    }
    assert_eq!(client.info("evicted_keys"), "0");
}

#[test]
fn a_member_evicts_only_from_slots_that_it_owns() {
    let mut cluster = Wired::of_servers(2, &["--maxmemory-policy", "allkeys-random"]);
    cluster.publish();
    let (kept, given) = (cluster.key_on(0, "kept"), cluster.key_on(0, "given"));
    let slot = cluster.topology.slot_count.slot_of(given.as_bytes());
    let mut session = cluster.servers[0].session();
    session.pipeline([format!("SET {kept} 1"), format!("SET {given} 1")]);
    cluster.assign(slot, 1);
    cluster.publish();
    session.ok("CONFIG SET maxmemory 1");
    assert_eq!(session.error(&format!("SET {kept} 2")), OOM);
    assert_eq!(session.info("evicted_keys"), "1");
}

#[test]
fn memory_goes_back_to_the_system_after_scattered_deletions() {
    let server = Server::start();
    let mut client = server.client();
    let empty = figure(&mut client, "used_memory_rss");
    let (numbers, value): (Vec<_>, _) = ((0..150_000).map(|n: u32| n.to_string()).collect(), "v".repeat(400));
    for keys in numbers.chunks(1000) {
        let pairs = keys.iter().flat_map(|key| [key.as_str(), &value]);
        client.call(&["MSET"].into_iter().chain(pairs).collect::<Vec<_>>());
    }
    let full = figure(&mut client, "used_memory_rss") - empty;
    for keys in numbers.chunks(1000) {
        let doomed = keys.iter().map(String::as_str).filter(|key| !key.ends_with('0'));
        client.call(&["DEL"].into_iter().chain(doomed).collect::<Vec<_>>());
    }
    wait_until("most memory is returned", || figure(&mut client, "used_memory_rss") < empty + full / 3);
    assert_eq!((client.int("DBSIZE"), client.text("GET 149990")), (15_000, value));
}
