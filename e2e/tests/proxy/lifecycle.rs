//! Starting with no operator, and draining.

use std::process::Command;

use codis_e2e::{Client, Signal, Value, Wired, binary, wait_until};

use crate::{QUIET, cluster, simple};

#[test]
fn a_proxy_is_not_ready_and_holds_requests_until_a_seed_has_a_topology() {
    let mut cluster = Wired::of_servers(2, &[]);
    cluster.add_proxy(&["--threads", "2", "--hold-timeout-ms", "60000"]);
    let mut client = cluster.client();
    client.start("SET key value");
    assert_eq!(client.receive_within(QUIET), None);
    assert!(!cluster.proxies[0].report().ready);
    cluster.publish_to_servers();
    assert_eq!(client.receive(), simple("OK"));

    cluster.servers[1].kill();
    cluster.proxies[0].restart();
    wait_until("the restarted proxy is ready", || cluster.proxies[0].report().ready);
    cluster.client().ok(&format!("SET {} value", cluster.key_on(0, "key")));
}

#[test]
fn a_stopping_proxy_takes_no_new_client_and_answers_what_it_has_read() {
    let mut cluster = cluster(1, &["--drain-timeout-ms", "60000"]);
    let (mut busy, mut idle) = (cluster.client(), cluster.client());
    assert_eq!(idle.int("DBSIZE"), 0);
    cluster.servers[0].signal(Signal::STOP);
    busy.send_raw("INCR key\r\n".repeat(500));
    assert_eq!(busy.receive_within(QUIET), None);
    cluster.proxies[0].signal(Signal::TERM);
    assert_eq!(idle.receive_until_closed(), []);
    assert!(!cluster.proxies[0].report().ready);
    assert!(Client::try_connect(cluster.proxies[0].addr()).is_err());
    cluster.servers[0].signal(Signal::CONT);
    assert_eq!(busy.receive_until_closed(), (1..=500).map(Value::Int).collect::<Vec<_>>());
    assert!(cluster.proxies[0].wait().success());
}

#[test]
fn a_drain_ends_at_its_deadline() {
    let mut cluster = cluster(1, &["--drain-timeout-ms", "200", "--request-timeout-ms", "600000"]);
    let mut client = cluster.client();
    assert_eq!(client.int("DBSIZE"), 0);
    cluster.servers[0].signal(Signal::STOP);
    client.start("GET key");
    assert!(cluster.proxies[0].terminate().success());
    assert_eq!(client.receive_until_closed(), []);
}

#[test]
fn bad_flags_are_refused_by_name() {
    for (flags, named) in [
        (&[][..], "--cluster-id"),
        (&["--seed", "nowhere"], "HOST:PORT"),
        (&["--threads", "0"], "--threads"),
        (&["--max-buffer-memory", "lots"], "--max-buffer-memory"),
    ] {
        let output = Command::new(binary()).arg("proxy").args(flags).output().unwrap();
        assert!(
            !output.status.success() && String::from_utf8_lossy(&output.stderr).contains(named),
            "{output:?}"
        );
    }
}
