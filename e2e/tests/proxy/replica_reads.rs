//! Reads that replicas answer.

use codis_e2e::{Client, Signal, Value, Wired, wait_until};
use codis_topology::{Durability, Standing};

use crate::{bulks, handovers::replicated, simple};

/// Key `a` is 1 on every server.
fn reading(replicas: usize, flags: &[&str]) -> Wired {
    let mut cluster = replicated(replicas, 20_000, flags);
    cluster.client().ok("SET a 1");
    cluster.topology.replication.replica_reads = true;
    cluster.publish();
    cluster
}

fn hits(cluster: &Wired, server: usize) -> u64 {
    cluster.servers[server].session().info("keyspace_hits").parse().unwrap()
}

#[track_caller]
fn wait_until_served_by(cluster: &Wired, client: &mut Client, server: usize) {
    wait_until("the reads go to that server", || {
        let before = hits(cluster, server);
        assert_eq!(client.pipeline(["GET a", "MGET a a"]), ["1".into(), bulks(["1", "1"])]);
        hits(cluster, server) == before + 3
    });
}

#[test]
fn reads_are_spread_over_replicas_unless_a_server_is_in_the_proxys_zone() {
    let mut cluster = reading(2, &["--zone", "east"]);
    wait_until("both replicas answer", || {
        assert_eq!(cluster.client().text("GET a"), "1");
        hits(&cluster, 1) > 0 && hits(&cluster, 2) > 0
    });
    let mut clients = [(); 2].map(|()| cluster.client());
    cluster.topology.groups[0].primary.as_mut().unwrap().zone = Some("east".into());
    cluster.publish();
    clients.iter_mut().for_each(|client| wait_until_served_by(&cluster, client, 0));
    cluster.topology.groups[0].replicas[1].endpoint.zone = Some("east".into());
    cluster.publish();
    clients.iter_mut().for_each(|client| wait_until_served_by(&cluster, client, 2));
}

#[test]
fn reads_and_writes_of_one_pipeline_keep_their_order_and_watched_reads_go_to_the_primary() {
    let cluster = reading(1, &[]);
    let mut client = cluster.client();
    wait_until_served_by(&cluster, &mut client, 1);
    for n in 1..200 {
        let (old, new) = (n.to_string(), (n + 1).to_string());
        let replies = client.pipeline(["GET a", "INCR a", "GET a"]);
        assert_eq!(replies, [Value::from(&*old), Value::Int(n + 1), Value::from(&*new)]);
    }
    client.ok("SET a 1");
    client.ok("WATCH a");
    wait_until_served_by(&cluster, &mut client, 0);
}

#[test]
fn a_replica_that_refuses_freezes_leaves_or_dies_causes_no_error() {
    let mut cluster = reading(1, &[]);
    cluster.topology.replication.durability = Durability::Async;
    cluster.publish();
    let mut client = cluster.client();
    wait_until_served_by(&cluster, &mut client, 1);

    cluster.servers[1].signal(Signal::STOP);
    wait_until_served_by(&cluster, &mut client, 0);
    cluster.servers[1].signal(Signal::CONT);
    wait_until_served_by(&cluster, &mut client, 1);

    // Only the replica hears that it may not answer.
    let mut refusing = cluster.topology.clone();
    (refusing.epoch.0, refusing.replication.replica_reads) = (refusing.epoch.0 + 1, false);
    cluster.servers[1].push(&refusing);
    wait_until_served_by(&cluster, &mut client, 0);
    cluster.topology.epoch = refusing.epoch;
    cluster.publish();
    wait_until_served_by(&cluster, &mut client, 1);

    cluster.servers[1].signal(Signal::STOP);
    client.send_raw("GET a\r\nSET b 2\r\n");
    let mut without = cluster.topology.clone();
    (without.epoch.0, without.groups[0].replicas[0].standing) = (without.epoch.0 + 1, Standing::Following);
    cluster.proxies[0].push(&without);
    assert_eq!([client.receive(), client.receive()], ["1".into(), simple("OK")]);
    cluster.servers[1].signal(Signal::CONT);
    cluster.topology.epoch = without.epoch;
    cluster.publish();
    wait_until_served_by(&cluster, &mut client, 1);

    cluster.servers[1].signal(Signal::KILL);
    wait_until_served_by(&cluster, &mut client, 0);
}
