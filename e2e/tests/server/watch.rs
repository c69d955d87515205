//! `WATCH`, across connections.

use codis_e2e::{Client, Server, Value, wait_until};

fn commits(client: &mut Client) -> bool {
    client.pipeline(["MULTI", "PING", "EXEC"])[2] != Value::NullArray
}

#[test]
fn a_transaction_runs_only_if_nobody_changed_its_watched_key() {
    let server = Server::start();
    for (lines, is_change) in [
        (&["SET key 1"][..], true),
        (&["DEL key", "SET key 1"], true),
        (&["EXPIRE key 100"], true),
        (&["RENAME key other"], true),
        (&["FLUSHDB"], true),
        (&["SWAPDB 0 1"], true),
        (&["GET key", "SET other 1", "SETNX key 2", "HSET key f v", "PERSIST key"], false),
        (&["SELECT 1", "SET key 2", "FLUSHDB"], false),
    ] {
        let mut watcher = server.client();
        watcher.pipeline(["FLUSHALL", "SET key 1", "WATCH key"]);
        server.client().pipeline(lines);
        assert_eq!(commits(&mut watcher), !is_change, "{lines:?}");
        assert!(commits(&mut watcher), "EXEC ends the watch");
    }
}

#[test]
fn a_watched_key_that_expires_has_changed() {
    let server = Server::start();
    let mut client = server.client();
    let replies = client.pipeline(["SET key 1 PX 200", "WATCH key", "EXISTS key"]);
    wait_until("it has expired", || client.int("DBSIZE") == 0);
    // On a very slow machine it may have expired before the watch.
    assert!(!commits(&mut client) || replies[2] == Value::Int(0));
}
