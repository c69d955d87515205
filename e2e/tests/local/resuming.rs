//! A cluster goes on from its directory.

use std::fs;

use codis_e2e::{Cluster, Signal, Value, signal, wait_until};
use tempfile::TempDir;

use crate::{assert_refused, pids, serve};

const FILL: &str = "MSET a 1 b 2 c 3 d 4";

fn is_filled(client: &mut codis_e2e::Client) -> bool {
    client.run("MGET a b c d").as_items() == Some(&["1", "2", "3", "4"].map(Value::from)[..])
}

#[test]
fn each_kind_of_persistence_keeps_what_it_promises_over_a_clean_stop() {
    for (mode, kept) in [("log", true), ("snapshot", true), ("none", false)] {
        let dir = TempDir::new().unwrap();
        let (mut up, mut client) = serve(dir.path(), &format!("--groups 3 --persistence {mode}"));
        client.ok(FILL);
        assert!(up.terminate().success());
        let (mut up, mut client) = serve(dir.path(), "");
        assert_eq!(is_filled(&mut client), kept, "{mode}");
        assert_eq!(up.log().contains("restarted empty"), !kept, "{mode}");
        up.terminate();
    }
}

#[test]
fn the_log_survives_killed_servers_and_a_killed_codis_up() {
    let mut cluster = Cluster::persistent(2, &[]);
    cluster.client().ok(FILL);
    let before = pids(&cluster.status());
    before[..2].iter().for_each(|&server| signal(server, Signal::KILL));
    wait_until("the servers are back", || {
        let status = cluster.status();
        status["ready"] == true && pids(&status)[..2].iter().all(|pid| !before.contains(pid))
    });
    assert!(is_filled(&mut cluster.client()));
    cluster.restart();
    assert!(is_filled(&mut cluster.client()));
}

#[test]
fn a_lost_record_is_rebuilt_from_the_servers() {
    let dir = TempDir::new().unwrap();
    let (mut up, mut client) = serve(dir.path(), "--pin-db 2");
    client.ok("SELECT 2");
    client.ok(FILL);
    up.terminate();
    fs::remove_file(dir.path().join("record.json")).unwrap();
    let (mut up, mut client) = serve(dir.path(), "");
    client.ok("SELECT 2");
    assert!(is_filled(&mut client) && up.log().contains("rebuilt it from epoch 1"));
    up.terminate();
}

#[test]
fn swapped_server_directories_stop_the_start_with_the_servers_reason() {
    let dir = TempDir::new().unwrap();
    serve(dir.path(), "").0.terminate();
    let server = |name: &str| dir.path().join("servers").join(name);
    for (from, to) in [("group-1-0", "spare"), ("group-2-0", "group-1-0"), ("spare", "group-2-0")] {
        fs::rename(server(from), server(to)).unwrap();
    }
    assert_refused(dir.path(), "", "-0 failed: ");
}

#[test]
fn pinning_changes_only_while_the_database_is_empty() {
    let dir = TempDir::new().unwrap();
    let (mut up, mut client) = serve(dir.path(), "");
    client.ok(FILL);
    up.terminate();
    assert_refused(dir.path(), "--pin-db 0", "the pinning of database 0 cannot change while it holds keys");
    let (mut up, mut client) = serve(dir.path(), "--pin-db 1");
    assert!(is_filled(&mut client));
    client.ok("SELECT 1");
    client.ok("SET a 1");
    client.ok("RENAME a b");
    up.terminate();
    assert_refused(dir.path(), "--unpin-db 1", "the pinning of database 1 cannot change");
    let (mut up, mut client) = serve(dir.path(), "");
    client.ok("SELECT 1");
    assert_eq!(client.text("GETDEL b"), "1");
    up.terminate();
    let (mut up, mut client) = serve(dir.path(), "--unpin-db 1");
    client.ok("SELECT 1");
    assert!(client.error("RENAME a b").starts_with("CROSSSLOT"));
    up.terminate();
}
