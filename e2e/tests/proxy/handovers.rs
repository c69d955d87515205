//! Clients of a group whose primary changes, by plan or by force.

use codis_e2e::{Client, Signal, Value, Wired, wait_for, wait_until};
use codis_link::{FeedState, PrimaryReport};
use codis_topology::{Epoch, Handover, Replica, Standing};

use crate::{
    QUIET, assert_error, blocking::wait_until_blocked_on, bulks, cluster, cluster_of, simple, slot_of,
};

fn primary_report(cluster: &Wired, server: usize) -> PrimaryReport {
    wait_for("it is a primary", || cluster.servers[server].report().server?.primary)
}

/// One group: `servers[0]` is its primary and the others are in sync.
pub(crate) fn replicated(replicas: usize, lease_ms: u32, flags: &[&str]) -> Wired {
    let mut cluster = Wired::of_servers(1, &[]);
    (0..replicas).for_each(|_| cluster.add_group(&[]));
    cluster.topology.groups.truncate(1);
    cluster.topology.replication.lease_ms = lease_ms;
    let since = Epoch(cluster.topology.epoch.0 + 2);
    for standing in [Standing::Following, Standing::Joining(since), Standing::InSync] {
        cluster.topology.groups[0].replicas =
            (1..=replicas).map(|n| cluster.servers[n].replica(standing)).collect();
        cluster.publish();
        wait_until("the replicas have taken the step", || {
            let seen = primary_report(&cluster, 0).replicas;
            seen.values().all(|replica| match standing {
                Standing::Joining(_) => replica.joined == Some(since),
                _ => replica.feed == FeedState::Streaming,
            })
        });
    }
    cluster_of(cluster, flags)
}

/// Tells nobody.
fn appoint(cluster: &mut Wired, server: usize, handover: Option<Handover>, replicas: Vec<Replica>) {
    let group = &mut cluster.topology.groups[0];
    (group.primary, group.handover, group.replicas) =
        (Some(cluster.servers[server].endpoint()), handover, replicas);
    group.term.0 += 1;
}

fn switch_over(cluster: &mut Wired, from: usize, to: usize) {
    cluster.pause_for_switchover(from, to);
    let former = cluster.servers[from].replica(Standing::InSync);
    appoint(cluster, to, Some(Handover::Completed), vec![former]);
    cluster.publish();
}

fn tell_successor_and_proxy(cluster: &mut Wired) {
    cluster.topology.epoch.0 += 1;
    cluster.servers[1].push(&cluster.topology);
    cluster.proxies[0].push(&cluster.topology);
}

fn subscriber(cluster: &Wired) -> Client {
    let mut client = cluster.client();
    client.run("SUBSCRIBE news");
    client
}

#[test]
fn writers_waiters_and_subscribers_notice_nothing_of_switchovers() {
    const ROUNDS: i64 = 300;
    let mut cluster = replicated(1, 20_000, &[]);
    let (mut writer, mut waiter, mut subscriber) = (cluster.client(), cluster.client(), subscriber(&cluster));
    waiter.start("BLPOP jobs 0");
    let (mut count, mut primary) = (0, 0);
    for _ in 0..4 {
        writer.send_raw("INCR n\r\nGET n\r\nPUBLISH news hello\r\n".repeat(ROUNDS as usize));
        switch_over(&mut cluster, primary, 1 - primary);
        primary = 1 - primary;
        for _ in 0..ROUNDS {
            count += 1;
            let replies = [(); 3].map(|()| writer.receive());
            assert_eq!(replies, [Value::Int(count), Value::from(&*count.to_string()), Value::Int(1)]);
            assert_eq!(subscriber.receive(), bulks(["message", "news", "hello"]));
        }
    }
    writer.run("RPUSH jobs job");
    assert_eq!(waiter.receive(), bulks(["jobs", "job"]));
    assert_eq!(subscriber.receive_within(QUIET), None);
}

#[test]
fn a_former_primary_that_is_at_once_the_successor_sends_no_message_twice() {
    let mut cluster = replicated(1, 20_000, &[]);
    let (mut subscriber, mut publisher) = (subscriber(&cluster), cluster.servers[0].session());
    let former = cluster.servers[0].replica(Standing::InSync);
    appoint(&mut cluster, 1, Some(Handover::Pausing(former.endpoint.member.clone())), vec![former]);
    cluster.topology.epoch.0 += 1;
    cluster.proxies[0].push(&cluster.topology);
    for n in (0..500).map(|n| n.to_string()) {
        assert_eq!(publisher.int(&format!("PUBLISH news {n}")), 1);
        assert_eq!(subscriber.receive(), bulks(["message", "news", &n]));
    }
}

#[test]
fn requests_for_a_pausing_group_are_held_without_asking_it() {
    let mut cluster = replicated(1, 20_000, &[]);
    cluster.pause_for_switchover(0, 1);
    let mut client = cluster.client();
    client.start("SET a 1");
    assert_eq!(client.receive_within(QUIET), None);
    assert!(cluster.client().text("INFO stats").contains("resent_requests:0\r\n"));
    cluster.topology.groups[0].handover = None;
    cluster.publish();
    assert_eq!(client.receive(), simple("OK"));
}

#[test]
fn a_slow_former_primary_is_waited_for_after_a_switchover_and_then_let_go() {
    let mut cluster = replicated(1, 20_000, &[]);
    let mut client = cluster.client();
    client.ok("SET a 1");
    cluster.servers[0].signal(Signal::STOP);
    client.start("GET a");
    assert_eq!(client.receive_within(QUIET), None);
    appoint(&mut cluster, 1, Some(Handover::Completed), Vec::new());
    tell_successor_and_proxy(&mut cluster);
    assert_eq!(client.receive_within(3 * QUIET), None);
    cluster.servers[0].signal(Signal::CONT);
    assert_eq!(client.receive(), "1".into());
    let mut former = cluster.servers[0].session();
    wait_until("the proxy has hung up", || former.info("connected_clients") == "1");
}

#[test]
fn after_a_failover_a_write_in_doubt_fails_while_waiters_and_subscribers_carry_on() {
    for signal in [Signal::STOP, Signal::KILL] {
        let mut cluster = replicated(1, 1000, &[]);
        let [mut writer, mut popper, mut reader] = [(); 3].map(|()| cluster.client());
        let mut subscriber = subscriber(&cluster);
        writer.run("XADD events 1-1 old entry");
        popper.start("BLPOP jobs 0");
        reader.start("XREAD BLOCK 0 STREAMS events $");
        wait_until_blocked_on(&cluster, 0, 2);
        cluster.servers[0].signal(Signal::STOP);
        writer.start("SET a 1");
        assert_eq!(writer.receive_within(QUIET), None);
        cluster.servers[0].signal(signal);
        cluster.proxies[0].signal(Signal::STOP);
        appoint(&mut cluster, 1, None, Vec::new());
        cluster.topology.epoch.0 += 1;
        cluster.servers[1].push(&cluster.topology);
        wait_until("the successor serves", || primary_report(&cluster, 1).serving);
        cluster.servers[1].session().run("XADD events 2-1 new entry");
        cluster.proxies[0].signal(Signal::CONT);
        tell_successor_and_proxy(&mut cluster);

        assert_error(&writer.receive(), "ERR lost the link");
        writer.run("RPUSH jobs job");
        assert_eq!(popper.receive(), bulks(["jobs", "job"]));
        let entries = reader.receive();
        assert_eq!(entries, writer.run("XREAD STREAMS events 1-1"));
        wait_until("the subscriber is back", || writer.int("PUBLISH news hello") == 1);
        assert_eq!(subscriber.receive(), bulks(["message", "news", "hello"]));
    }
}

#[test]
fn a_wait_whose_server_never_returns_ends_with_an_unknown_outcome() {
    let mut cluster = cluster(1, &["--hold-timeout-ms", "300"]);
    let mut client = cluster.client();
    client.start("BLPOP jobs 0");
    wait_until_blocked_on(&cluster, 0, 1);
    cluster.servers[0].signal(Signal::KILL);
    assert_error(&client.receive(), "ERR lost the link");
}

#[test]
fn a_read_of_new_entries_gets_those_that_reached_its_slots_next_owner_first() {
    let mut cluster = cluster(2, &[]);
    let key = cluster.key_on(0, "events");
    let mut reader = cluster.client().resp3();
    reader.start(&format!("XREAD BLOCK 0 STREAMS {{{key}}}other {key} $ $"));
    wait_until_blocked_on(&cluster, 0, 1);
    cluster.assign(slot_of(&cluster, &key), 1);
    cluster.topology.epoch.0 += 1;
    cluster.servers[1].push(&cluster.topology);
    cluster.servers[1].session().run(&format!("XADD {key} 1-1 new entry"));
    cluster.publish();
    assert_eq!(reader.receive(), cluster.client().resp3().run(&format!("XREAD STREAMS {key} 0")));
}

#[test]
fn wait_leaves_out_a_group_that_has_no_slots_yet() {
    let mut cluster = replicated(1, 20_000, &[]);
    cluster.add_group(&[]);
    cluster.publish();
    assert_eq!(cluster.client().pipeline(["SET a 1", "WAIT 1 0"]), [simple("OK"), Value::Int(1)]);
}
