//! `CLIENT`, and the limits on connections.

use codis_e2e::{Client, Server, Value, wait_until};

fn subscriber(server: &Server) -> Client {
    let mut client = server.client();
    client.run("SUBSCRIBE news");
    client
}

#[test]
fn a_client_is_listed_with_its_labels_and_can_be_killed() {
    let server = Server::start();
    let (mut admin, mut victim, _listener) = (server.client(), server.client(), subscriber(&server));
    victim.pipeline(["CLIENT SETNAME worker", "CLIENT SETINFO lib-name mine", "SELECT 3"]);
    let id = victim.int("CLIENT ID");
    let line = admin.text(&format!("CLIENT LIST ID {id}"));
    for field in ["name=worker", "lib-name=mine", "db=3", "cmd=client|id", "flags=N"] {
        assert!(line.split_whitespace().any(|word| word == field), "{field} is not in {line}");
    }
    assert_eq!(admin.text("CLIENT LIST TYPE pubsub").lines().count(), 1);
    assert_eq!(admin.int(&format!("CLIENT KILL ID {id} TYPE pubsub")), 0);
    assert_eq!(admin.int(&format!("CLIENT KILL ID {id}")), 1);
    assert_eq!(victim.receive_until_closed(), []);
    admin.start("CLIENT KILL TYPE pubsub SKIPME no");
    admin.start(&format!("CLIENT KILL {}", admin.stream().local_addr().unwrap()));
    assert_eq!(admin.receive_until_closed(), [Value::Int(1), Value::Simple("OK".into())]);
}

#[test]
fn replies_are_withheld_while_they_are_off_or_skipped() {
    let server = Server::start();
    let mut client = server.client();
    client.send_raw("CLIENT REPLY OFF\r\nINCR n\r\nNONSENSE\r\nCLIENT REPLY SKIP\r\nINCR n\r\nINCR n\r\n");
    client.ok("CLIENT REPLY ON");
    client.send_raw("CLIENT REPLY SKIP\r\nINCR n\r\n");
    assert_eq!(client.int("INCR n"), 5);
}

#[test]
fn a_pause_holds_writes_and_expiry_until_it_is_lifted() {
    let server = Server::start();
    let (mut admin, mut writer) = (server.client(), server.client());
    admin.pipeline(["MULTI", "CLIENT PAUSE 600000 WRITE", "SET brief 1 PX 1", "EXEC"]);
    writer.start("INCR n");
    wait_until("the writer waits", || admin.info("blocked_clients") == "1");
    wait_until("the key is hidden", || admin.run("GET brief") == Value::Null);
    assert_eq!((admin.int("DBSIZE"), admin.run("GET n")), (1, Value::Null));
    admin.ok("CLIENT UNPAUSE");
    assert_eq!(writer.receive(), Value::Int(1));
    wait_until("the key is removed", || admin.info("expired_keys") == "1");
    admin.ok("CLIENT PAUSE 50");
    assert_eq!(writer.int("INCR n"), 2);
}

#[test]
fn an_idle_client_is_closed_but_not_a_subscriber() {
    let server = Server::with(&["--timeout", "1"]);
    let mut listener = subscriber(&server);
    assert_eq!(server.client().receive_until_closed(), []);
    assert_eq!(listener.run("PING").as_items().map(<[_]>::len), Some(2));
}

#[test]
fn a_subscriber_that_does_not_read_is_closed_by_each_kind_of_limit() {
    let message = format!("PUBLISH news {}", "x".repeat(200_000));
    for limit in [
        "client-output-buffer-limit 'pubsub 1mb 0 0'",
        "client-output-buffer-limit 'pubsub 0 100kb 0'",
        "client-output-buffer-limit 'pubsub 0 0 0' maxmemory-clients 4mb",
    ] {
        let server = Server::start();
        let (mut publisher, _stalled) = (server.client(), subscriber(&server));
        publisher.ok(&format!("CONFIG SET {limit}"));
        wait_until("the subscriber is gone", || (0..5).any(|_| publisher.int(&message) == 0));
    }
}

#[test]
fn a_reply_far_over_the_limit_for_normal_clients_closes_only_its_client() {
    let server = Server::with(&["--client-output-buffer-limit", "normal", "1mb", "0", "0"]);
    let (mut greedy, mut other) = (server.client(), server.client());
    other.int("SETRANGE big 50000000 x");
    greedy.start("GET big");
    assert_eq!(greedy.receive_until_closed(), []);
    assert_eq!(other.int("STRLEN big"), 50_000_001);
}

#[test]
fn a_client_that_asks_not_to_touch_keys_leaves_their_access_counts_alone() {
    let server = Server::with(&[
        "--maxmemory-policy",
        "allkeys-lfu",
        "--lfu-log-factor",
        "0",
        "--lfu-decay-time",
        "0",
    ]);
    let mut client = server.client();
    client.pipeline(["SET key 1", "GET key", "CLIENT NO-TOUCH ON", "GET key", "GET key", "TOUCH key"]);
    assert_eq!(client.int("OBJECT FREQ key"), 7);
}

#[test]
fn unblock_ends_a_wait_as_a_timeout_or_as_an_error() {
    let server = Server::start();
    let (mut admin, mut waiter) = (server.client(), server.client());
    let id = waiter.int("CLIENT ID");
    let error = Value::Error("UNBLOCKED client unblocked via CLIENT UNBLOCK".into());
    for (reason, expected) in [("TIMEOUT", Value::NullArray), ("ERROR", error)] {
        waiter.start("XREAD BLOCK 0 STREAMS events $");
        wait_until("it is unblocked", || admin.int(&format!("CLIENT UNBLOCK {id} {reason}")) == 1);
        assert_eq!(waiter.receive(), expected);
    }
}
