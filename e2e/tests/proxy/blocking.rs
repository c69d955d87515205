//! Clients that wait for a list, a sorted set or a stream.

use std::time::Duration;

use codis_e2e::{Signal, Value, Wired, wait_until};

use crate::{QUIET, bulks, client_figure, cluster, pinned_client, simple, slot_of};

pub(crate) fn wait_until_blocked_on(cluster: &Wired, server: usize, count: usize) {
    let mut session = cluster.servers[server].session();
    wait_until("the server has its blocked clients", || session.info("blocked_clients") == count.to_string());
}

#[test]
fn a_blocked_client_holds_up_nobody_and_outlasts_the_request_timeout() {
    let cluster = cluster(1, &["--request-timeout-ms", "1500"]);
    let (mut worker, mut producer) = (pinned_client(&cluster), pinned_client(&cluster));
    worker.send_raw("SET state waiting\r\nBLPOP urgent jobs 0\r\nSET state working\r\n");
    assert_eq!(worker.receive(), simple("OK"));
    assert_eq!(worker.receive_within(Duration::from_secs(2)), None);
    assert_eq!(producer.text("GET state"), "waiting");
    assert_eq!(client_figure(&mut producer, "blocked_clients"), 1);
    assert_eq!(producer.int("RPUSH jobs first"), 1);
    assert_eq!([worker.receive(), worker.receive()], [bulks(["jobs", "first"]), simple("OK")]);
    assert_eq!(client_figure(&mut producer, "blocked_clients"), 0);
}

#[test]
fn every_kind_of_wait_times_out_in_the_clients_protocol_on_one_reused_link() {
    let cluster = cluster(1, &[]);
    let lines = [
        "BRPOP k 0.01",
        "BLMPOP 0.01 1 k LEFT",
        "BZPOPMIN k 0.01",
        "XREAD BLOCK 10 STREAMS k $",
        "XREAD STREAMS k 0",
    ];
    assert_eq!(cluster.client().pipeline(lines), vec![Value::NullArray; 5]);
    let mut client = cluster.client().resp3();
    assert_eq!(client.pipeline(lines), vec![Value::Null; 5]);
    assert_eq!(client.error("BLPOP k -1"), "ERR timeout is negative");
    assert_eq!(client.pipeline(["MULTI", "BLPOP k 0", "EXEC"])[2], Value::Array(vec![Value::Null]));
    assert_eq!(client_figure(&mut client, "proxy_dedicated_links"), 1);
}

#[test]
fn a_blocked_client_that_disconnects_consumes_nothing() {
    let cluster = cluster(1, &[]);
    let mut worker = cluster.client();
    worker.start("BLPOP jobs 0");
    wait_until_blocked_on(&cluster, 0, 1);
    drop(worker);
    wait_until_blocked_on(&cluster, 0, 0);
    assert_eq!(cluster.client().pipeline(["RPUSH jobs first", "LLEN jobs"]), [Value::Int(1), Value::Int(1)]);
}

#[test]
fn a_wait_follows_its_slot_however_often_it_moves() {
    let mut cluster = cluster(2, &["--hold-timeout-ms", "1000"]);
    let key = cluster.key_on(0, "jobs");
    let mut workers = ["0", "3600"].map(|timeout| {
        let mut worker = cluster.client();
        worker.start(&format!("BLPOP {key} {timeout}"));
        worker
    });
    wait_until_blocked_on(&cluster, 0, 2);
    for owner in [1, 0] {
        cluster.assign(slot_of(&cluster, &key), owner);
        cluster.publish();
        wait_until_blocked_on(&cluster, owner, 2);
        assert_eq!(workers[0].receive_within(4 * QUIET), None);
    }
    cluster.client().run(&format!("RPUSH {key} job job"));
    assert_eq!(workers.map(|mut worker| worker.receive()), [(); 2].map(|()| bulks([&key, "job"])));
}

#[test]
fn a_stopping_proxy_disconnects_blocked_clients_and_no_element_is_lost() {
    let mut cluster = cluster(1, &["--drain-timeout-ms", "600000"]);
    let [mut lucky, mut waiting] = [(); 2].map(|()| cluster.client());
    lucky.start("BLPOP jobs 0");
    waiting.start("BLPOP other 0");
    wait_until_blocked_on(&cluster, 0, 2);
    // The element is on its way while the proxy learns that it must stop.
    cluster.proxies[0].signal(Signal::STOP);
    cluster.servers[0].session().run("RPUSH jobs job");
    cluster.proxies[0].signal(Signal::TERM);
    cluster.proxies[0].signal(Signal::CONT);
    assert_eq!(lucky.receive_until_closed(), [bulks(["jobs", "job"])]);
    assert_eq!(waiting.receive_until_closed(), []);
    assert!(cluster.proxies[0].wait().success());
}
