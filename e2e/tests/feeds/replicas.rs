use std::time::Duration;

use codis_e2e::{Client, Signal, Value, Wired, wait_until};
use codis_link::FeedState;
use codis_topology::{Durability, Epoch, Group, Handover, Standing};

use crate::{contents, fill, primary_report, server_report};

/// Long enough for a reply that was not held to have come.
const A_WHILE: Duration = Duration::from_millis(300);

/// One group, whose primary is `servers[0]` at first. The other server is not listed yet.
pub(crate) fn two_servers(flags: &[&str]) -> Wired {
    let mut cluster = Wired::of_servers(1, flags);
    cluster.add_group(flags);
    cluster.topology.groups.pop();
    // The tests must not depend on how busy the machine is.
    cluster.topology.replication.lease_ms = 20_000;
    cluster.publish();
    cluster
}

/// Takes `servers[index]` through the steps that make it an in-sync replica of `servers[primary]`.
pub(crate) fn join(cluster: &mut Wired, primary: usize, index: usize) {
    let name = cluster.servers[index].endpoint().member;
    let group = cluster
        .topology
        .groups
        .iter()
        .position(|group| group.primary == Some(cluster.servers[primary].endpoint()))
        .unwrap();
    let list_as = |cluster: &mut Wired, standing| {
        cluster.topology.groups[group].replicas = vec![cluster.servers[index].replica(standing)];
        cluster.publish();
    };
    let seen = |cluster: &Wired| primary_report(&cluster.servers[primary]).replicas[&name].clone();
    list_as(cluster, Standing::Following);
    wait_until("it streams", || seen(cluster).feed == FeedState::Streaming);
    let since = Epoch(cluster.topology.epoch.0 + 1);
    list_as(cluster, Standing::Joining(since));
    wait_until("it has joined", || seen(cluster).joined == Some(since));
    list_as(cluster, Standing::InSync);
    wait_until("the primary serves", || primary_report(&cluster.servers[primary]).serving);
}

/// Begins a term under the group's first replica, with no replicas, and tells nobody.
pub(crate) fn appoint_replica(group: &mut Group) {
    group.primary = Some(group.replicas.remove(0).endpoint);
    group.term.0 += 1;
}

fn switch_over(cluster: &mut Wired, from: usize, to: usize) {
    cluster.pause_for_switchover(from, to);
    let group = &mut cluster.topology.groups[0];
    appoint_replica(group);
    group.handover = Some(Handover::Completed);
    group.replicas.push(cluster.servers[from].replica(Standing::InSync));
    cluster.publish();
    wait_until("the successor serves", || primary_report(&cluster.servers[to]).serving);
}

fn syncs(primary: &mut Client) -> [String; 2] {
    ["sync_full", "sync_partial_ok"].map(|field| primary.info(field))
}

#[test]
fn a_replica_gets_what_was_written_before_and_after_it_came_and_takes_over_without_a_new_copy() {
    let mut cluster = two_servers(&["--appendonly", "yes"]);
    let mut first = cluster.servers[0].session();
    fill(&mut first, "before:");
    first.run("FUNCTION LOAD \"#!lua name=lib\\nredis.register_function('one', function() return 1 end)\"");
    join(&mut cluster, 0, 1);
    fill(&mut first, "after:");
    first
        .ok("EVAL \"return redis.call('set', KEYS[1], math.random(1e9) .. redis.call('time')[2])\" 1 random");
    let expected = contents(&mut first);
    let mut second = cluster.servers[1].session();
    assert!(second.error("GET random").starts_with("NOTOWNER"));

    switch_over(&mut cluster, 0, 1);
    assert_eq!(contents(&mut second), expected);
    assert_eq!(second.int("FCALL one 0"), 1);
    assert!(first.error("SET a b").starts_with("NOTOWNER"));
    second.ok("FLUSHALL");
    second.ok("SET only one");
    assert_eq!(syncs(&mut second), ["0", "1"]);

    switch_over(&mut cluster, 1, 0);
    assert_eq!(first.run("KEYS *"), Value::Array(vec!["only".into()]));
}

#[test]
fn replies_wait_for_an_in_sync_replica_until_a_topology_lets_it_go() {
    let mut cluster = two_servers(&[]);
    join(&mut cluster, 0, 1);
    let (mut writer, mut reader) = (cluster.servers[0].session(), cluster.servers[0].session());
    writer.ok("SET a 1");
    assert_eq!(writer.int("WAIT 1 0"), 1);

    let mut small_reader = cluster.servers[0].session();
    cluster.servers[1].signal(Signal::STOP);
    // Large enough to be sent straight from the keyspace.
    let value = "2".repeat(20_000);
    writer.send(&["SET", "a", &value]);
    assert_eq!(writer.receive_within(A_WHILE), None);
    let name = cluster.servers[1].endpoint().member;
    wait_until("the write is made", || primary_report(&cluster.servers[0]).replicas[&name].lag_bytes > 0);
    reader.start("GET a");
    small_reader.start("GETRANGE a 0 0");
    assert_eq!((reader.receive_within(A_WHILE), small_reader.receive_within(A_WHILE)), (None, None));

    cluster.topology.groups[0].replicas[0].standing = Standing::Following;
    cluster.topology.epoch.0 += 1;
    cluster.servers[0].push(&cluster.topology);
    assert_eq!((writer.receive(), reader.receive()), (Value::Simple("OK".into()), (*value).into()));
    assert_eq!(small_reader.receive(), "2".into());
    assert_eq!(writer.int("WAIT 1 10"), 0);
}

#[test]
fn async_replies_do_not_wait_but_wait_does() {
    let mut cluster = two_servers(&[]);
    cluster.topology.replication.durability = Durability::Async;
    join(&mut cluster, 0, 1);
    let mut client = cluster.servers[0].session();
    cluster.servers[1].signal(Signal::STOP);
    client.ok("SET a 1");
    client.start("WAIT 1 0");
    assert_eq!(client.receive_within(A_WHILE), None);
    cluster.servers[1].signal(Signal::CONT);
    assert_eq!(client.receive(), Value::Int(1));
}

#[test]
fn a_deposed_primary_completes_no_write_stops_serving_before_its_successor_starts_and_discards_what_it_alone_had()
 {
    let mut cluster = two_servers(&[]);
    cluster.topology.replication.lease_ms = 3000;
    join(&mut cluster, 0, 1);
    let (mut writer, mut old, mut new) =
        (cluster.servers[0].session(), cluster.servers[0].session(), cluster.servers[1].session());
    writer.ok("SET a acknowledged");

    appoint_replica(&mut cluster.topology.groups[0]);
    cluster.topology.epoch.0 += 1;
    cluster.servers[1].push(&cluster.topology);
    writer.start("SET a doomed");
    wait_until("the successor serves", || new.run("GET a") == "acknowledged".into());
    old.start("GET a");
    // Either the lease is over, or the reply waits behind the write.
    assert!(old.receive_within(A_WHILE).is_none_or(|reply| matches!(reply, Value::Error(_))));
    wait_until("its lease is over", || !primary_report(&cluster.servers[0]).serving);

    join(&mut cluster, 1, 0);
    let outcome = writer.try_receive();
    assert!(matches!(outcome, Err(_) | Ok(Value::Error(_))), "{outcome:?}");
    switch_over(&mut cluster, 1, 0);
    assert_eq!(cluster.servers[0].session().run("GET a"), "acknowledged".into());
}

#[test]
fn a_restarted_replica_resumes_from_its_log_and_keeps_its_incarnation_only_if_it_lost_nothing() {
    for (flags, keeps) in [(["--appendonly", "yes"], true), (["--appendonly", "no"], false)] {
        let mut cluster = two_servers(&flags);
        join(&mut cluster, 0, 1);
        let mut client = cluster.servers[0].session();
        client.ok("SET a 1");
        let before = server_report(&cluster.servers[1]).incarnation;
        cluster.servers[1].restart();
        let after = cluster.servers[1].replica(Standing::Following).incarnation;
        assert_eq!(before == after, keeps);

        client.start("SET b 2");
        cluster.publish();
        if !keeps {
            // It has a copy again, but it is not the one that the topology counts on.
            assert_eq!(client.receive_within(A_WHILE), None);
            join(&mut cluster, 0, 1);
        }
        assert_eq!(client.receive(), Value::Simple("OK".into()));
        assert_eq!(syncs(&mut client), if keeps { ["1", "1"] } else { ["2", "0"] });
    }
}

#[test]
fn a_replica_answers_reads_only_if_asked_to_and_in_sync_and_hides_expired_keys() {
    let mut cluster = two_servers(&[]);
    cluster.topology.replication.replica_reads = true;
    join(&mut cluster, 0, 1);
    let (mut primary, mut replica) = (cluster.servers[0].session(), cluster.servers[1].session());
    primary.ok("SET lasting 1");
    primary.ok("SET brief 1 PX 300");
    cluster.servers[0].signal(Signal::STOP);
    assert_eq!(replica.run("GET lasting"), "1".into());
    assert!(replica.error("SET lasting 2").starts_with("NOTOWNER"));
    wait_until("the key is hidden", || replica.run("GET brief") == Value::Null);
    cluster.servers[0].signal(Signal::CONT);

    cluster.topology.groups[0].replicas[0].standing = Standing::Following;
    cluster.publish();
    assert!(replica.error("GET lasting").starts_with("NOTOWNER"));
}

#[test]
fn a_primary_that_is_asked_to_stop_serves_until_it_has_been_relieved() {
    let mut cluster = two_servers(&[]);
    join(&mut cluster, 0, 1);
    cluster.servers[0].signal(Signal::TERM);
    wait_until("it says so", || cluster.servers[0].report().stopping);
    cluster.servers[0].session().ok("SET a 1");
    switch_over(&mut cluster, 0, 1);
    cluster.topology.groups[0].replicas.clear();
    cluster.topology.epoch.0 += 1;
    cluster.servers[1].push(&cluster.topology);
    cluster.servers[0].try_push(&cluster.topology).unwrap();
    assert!(cluster.servers[0].wait().success());
    assert_eq!(cluster.servers[1].session().run("GET a"), "1".into());
}
