//! `MULTI`, `EXEC` and `WATCH` over shared links.

use codis_e2e::{Value, wait_until};

use crate::{assert_error, bulks, client_figure, cluster, pinned_client, simple, slot_of};

fn queued(count: usize) -> Vec<Value> {
    [simple("OK")].into_iter().chain(std::iter::repeat_n(simple("QUEUED"), count)).collect()
}

#[test]
fn transactions_of_many_clients_are_atomic_and_need_no_link_of_their_own() {
    let cluster = cluster(2, &[]);
    let mut clients = [(); 8].map(|()| cluster.client());
    clients
        .iter_mut()
        .for_each(|client| client.send_raw("MULTI\r\nINCR {t}a\r\nINCR {t}b\r\nEXEC\r\n".repeat(100)));
    for client in &mut clients {
        for _ in 0..100 {
            assert_eq!([(); 3].map(|()| client.receive()), *queued(2));
            let counts = client.receive();
            assert!(
                matches!(counts.as_items(), Some([Value::Int(a), Value::Int(b)]) if a == b),
                "{counts:?}"
            );
        }
    }
    assert_eq!(clients[0].text("GET {t}a"), "800");
    assert_eq!(client_figure(&mut clients[0], "proxy_dedicated_links"), 0);
}

#[test]
fn a_transaction_over_two_slots_writes_nothing_unless_its_database_is_pinned() {
    let cluster = cluster(2, &[]);
    let mut client = cluster.client();
    for second in ["SET b 2", "MSET {a}1 1 b 2", "FLUSHDB", "SCAN 0"] {
        let replies = client.pipeline(["MULTI", "SET a 1", second, "SET {a}2 3", "EXEC"]);
        assert_error(&replies[2], "CROSSSLOT");
        assert_error(&replies[4], "EXECABORT");
        assert_eq!(client.int("DBSIZE"), 0);
    }
    let replies = pinned_client(&cluster).pipeline(["MULTI", "SET a 1", "SET b 2", "DBSIZE", "EXEC"]);
    assert_eq!(replies[4], Value::Array(vec![simple("OK"), simple("OK"), Value::Int(2)]));
}

#[test]
fn commands_that_the_proxy_answers_take_their_place_in_a_transaction() {
    let cluster = cluster(1, &[]);
    let (mut client, mut neighbour) = (cluster.client(), cluster.client());
    let lines =
        ["MULTI", "PING", "SET key 0", "SELECT 2", "CLIENT SETNAME app", "SET key 2", "ECHO end", "EXEC"];
    let mut replies = client.pipeline(lines);
    let results = vec![simple("PONG"), simple("OK"), simple("OK"), simple("OK"), simple("OK"), "end".into()];
    assert_eq!((replies.pop(), replies), (Some(Value::Array(results)), queued(6)));
    assert_eq!(neighbour.text("GET key"), "0");
    assert_eq!(client.pipeline(["GET key", "CLIENT GETNAME"]), ["2".into(), "app".into()]);
    assert_eq!(client.pipeline(["MULTI", "SELECT 3", "DISCARD", "GET key"])[3], "2".into());
    assert_eq!(client.pipeline(["MULTI", "EXEC"])[1], bulks([]));
}

#[test]
fn a_watch_aborts_only_its_own_transaction_and_links_are_reused_clean() {
    let cluster = cluster(2, &[]);
    let (mut watcher, mut other) = (cluster.client(), cluster.client());
    let attempt = ["MULTI", "SET {key}result done", "EXEC"];
    watcher.ok("WATCH key");
    other.ok("SET key changed");
    assert_eq!(watcher.pipeline(attempt)[2], Value::NullArray);
    assert_eq!(other.int("EXISTS {key}result"), 0);
    for ending in
        [&["UNWATCH"][..], &["MULTI", "DISCARD"], &["MULTI", "NOPE", "EXEC"], &["RESET"], &["MULTI", "EXEC"]]
    {
        watcher.ok("WATCH key");
        watcher.pipeline(ending);
        other.ok("WATCH {key}untouched");
        watcher.ok("SET key again");
        assert_eq!(other.pipeline(attempt)[2], Value::Array(vec![simple("OK")]), "{ending:?}");
    }
    assert_eq!(client_figure(&mut other, "proxy_dedicated_links"), 1);
    watcher.ok("WATCH key");
    assert_error(&watcher.pipeline(["MULTI", "SET elsewhere 1", "EXEC"])[1], "CROSSSLOT");
}

#[test]
fn a_watch_aborts_when_its_slot_moves_or_its_link_is_lost() {
    let mut cluster = cluster(2, &[]);
    let (mut client, key) = (cluster.client(), cluster.key_on(0, "key"));
    let attempt = ["MULTI".into(), format!("SET {key} value"), "EXEC".into()];
    client.ok(&format!("WATCH {key}"));
    cluster.assign(slot_of(&cluster, &key), 1);
    cluster.publish_to_servers();
    assert_eq!(client.pipeline(&attempt)[2], Value::NullArray);

    client.ok(&format!("WATCH {key}"));
    cluster.servers[1].restart();
    cluster.servers[1].push(&cluster.topology);
    wait_until("the group serves again", || client.run(&format!("GET {key}")) == Value::Null);
    assert_eq!(client.pipeline(&attempt)[2], Value::NullArray);
    assert_eq!(client.pipeline(&attempt)[2], Value::Array(vec![simple("OK")]));
}

#[test]
fn dedicated_links_are_bounded_and_a_client_that_leaves_frees_its_own() {
    let cluster = cluster(2, &["--max-dedicated-links", "1", "--hold-timeout-ms", "1000"]);
    let (mut first, mut second) = (cluster.client(), cluster.client());
    first.ok(&format!("WATCH {}", cluster.key_on(0, "key")));
    let watch = format!("WATCH {}", cluster.key_on(1, "key"));
    assert_error(&second.run(&watch), "TRYAGAIN too many clients are blocked or watching");
    drop(first);
    wait_until("the link is free", || second.run(&watch) == simple("OK"));
}
