//! Backups taken while slots move and clients write, judged by what Redis makes of their files.

use std::{
    collections::BTreeSet,
    path::Path,
    sync::atomic::{AtomicBool, AtomicI64, Ordering::SeqCst},
};

use codis_e2e::{Client, Cluster, Redis, Server, wait_until};
use codis_topology::SlotSet;

use crate::{assert_equal, assert_fails, manifest, succeeds};

const PAIRS: usize = 200;
const LIBRARY: &str = r##""#!lua name=kept\nredis.register_function('answer', function() return 42 end)""##;

/// Databases 0, 1 and 15 do not change afterwards.
fn fill(client: &mut Client) {
    for db in [1, 15, 0] {
        let lines = |n| {
            [
                format!("SET string:{n} {n} PXAT {}", 4_000_000_000_000u64 + n),
                format!("RPUSH list:{} {n}", n % 3),
                format!("HSET hash:{} field{n} {db}", n % 50),
                format!("SADD set:{} {n}", n % 50),
                format!("ZADD sorted:{} {n}.5 member{n}", n % 50),
                format!("XADD stream:{} {n}-1 field {n}", n % 5),
            ]
        };
        client.ok(&format!("SELECT {db}"));
        client.run_all((0..600).flat_map(lines));
        client.run_all(["XGROUP CREATE stream:0 g 0", "XREADGROUP GROUP g ada COUNT 3 STREAMS stream:0 >"]);
    }
    client.run_all([format!("FUNCTION LOAD {LIBRARY}")]);
}

/// Checks the manifest against the files, and gives each to a Redis.
fn load_in_redis(folder: &Path) -> Vec<Server> {
    let (manifest, mut slots) = (manifest(folder), Vec::new());
    let load = |file: &serde_json::Value| {
        let (path, redis) = (folder.join(file["name"].as_str().unwrap()), Redis::prepare(&[]));
        assert_eq!(std::fs::copy(&path, redis.dir().join("dump.rdb")).unwrap(), file["bytes"]);
        let sum = std::process::Command::new("sha256sum").arg(&path).output().unwrap().stdout;
        assert_eq!(str::from_utf8(&sum[..64]).unwrap(), file["sha256"]);
        slots.extend(file["slots"].as_str().unwrap().parse::<SlotSet>().unwrap().iter().map(|slot| slot.0));
        let redis = redis.started();
        assert_eq!(redis.client().info("rdb_last_load_keys_loaded"), file["keys"].to_string());
        assert_eq!(redis.client().int("FCALL answer 0"), 42);
        redis
    };
    let servers = manifest["files"].as_array().unwrap().iter().map(load).collect();
    slots.sort_unstable();
    assert_eq!(slots, Vec::from_iter(0..1024));
    servers
}

/// Each pair must be in one file, whole, and no older than the start of the backup.
fn check_pairs(servers: &[Server], acknowledged: i64) {
    let mut seen = BTreeSet::new();
    for server in servers {
        let (mut client, mut counts) = (server.client(), Vec::new());
        client.ok("SELECT 2");
        for (n, pair) in
            client.pipeline((0..PAIRS).map(|n| format!("MGET {{{n}}}a {{{n}}}b"))).iter().enumerate()
        {
            let [a, b] = [0, 1].map(|index| pair.as_items().unwrap()[index].as_str());
            assert_eq!(a, b, "a transaction is torn");
            let Some(count) = a else { continue };
            assert!(seen.insert(n), "pair {n} is in two files");
            counts.push(count.parse::<i64>().unwrap());
        }
        counts.sort_unstable();
        if let Some((&least, &most)) = counts.first().zip(counts.last()) {
            assert!(
                least >= acknowledged,
                "{least} is older than the backup, which began after {acknowledged}"
            );
            assert!(most - least <= 1, "the file is not of one instant: {least} to {most}");
        }
    }
    assert_eq!(seen.len(), PAIRS);
}

#[test]
fn each_slot_is_there_once_while_slots_move_and_redis_and_a_smaller_cluster_load_the_files() {
    let (cluster, store) = (Cluster::with(3, &["--pin-db", "1"]), tempfile::tempdir().unwrap());
    let (dir, to) = (cluster.dir().display().to_string(), store.path().display());
    let mut client = cluster.client();
    fill(&mut client);
    client.ok("SELECT 2");
    let (rounds, moves, is_over) = (AtomicI64::new(0), AtomicI64::new(0), AtomicBool::new(false));
    let began_after = std::thread::scope(|scope| {
        scope.spawn(|| {
            while !is_over.load(SeqCst) {
                let pair =
                    |n| ["MULTI".into(), format!("INCR {{{n}}}a"), format!("INCR {{{n}}}b"), "EXEC".into()];
                client.run_all((0..PAIRS).flat_map(pair));
                rounds.fetch_add(1, SeqCst);
            }
        });
        scope.spawn(|| {
            while !is_over.load(SeqCst) {
                let turn = moves.fetch_add(1, SeqCst);
                succeeds(&format!("slot migrate 200 800 {} --dir {dir}", turn % 3 + 1));
            }
        });
        let backups = scope.spawn(|| {
            wait_until("clients write", || rounds.load(SeqCst) > 0);
            let mut began_after = Vec::new();
            while began_after.len() < 6 || moves.load(SeqCst) < 4 {
                began_after.push(rounds.load(SeqCst));
                succeeds(&format!("backup create b{} --to {to} --dir {dir}", began_after.len()));
            }
            began_after
        });
        let outcome = backups.join();
        is_over.store(true, SeqCst);
        outcome.unwrap()
    });
    let mut servers = Vec::new();
    for (number, &acknowledged) in (1..).zip(&began_after).step_by(began_after.len() / 6) {
        servers = load_in_redis(&store.path().join(format!("b{number}")));
        check_pairs(&servers, acknowledged);
    }
    let addrs = |servers: &[Server]| Vec::from_iter(servers.iter().map(Server::addr));
    [0, 1, 15].iter().for_each(|db| assert_equal(&addrs(&servers), cluster.addr(), &format!("--db {db}")));

    let listed: serde_json::Value =
        serde_json::from_str(&succeeds(&format!("backup list {to} --json"))).unwrap();
    assert_eq!(listed.as_array().unwrap().len(), began_after.len());
    assert!(listed[1]["name"] == "b2" && listed[1]["phase"] == "Complete", "{listed}");
    assert_fails(&format!("backup create b2 --to {to} --dir {dir}"), "b2 holds another backup");
    assert_fails(&format!("backup restore {to}/b2 --dir {dir}"), "a restore needs an empty one");

    let restore = |into: &Cluster| format!("backup restore {to}/b2 --dir {}", into.dir().display());
    assert_fails(&restore(&Cluster::start(1)), "database 1 is pinned in the backup");
    let smaller = Cluster::with(2, &["--pin-db", "1", "--slots", "2048"]);
    succeeds(&restore(&smaller));
    assert_equal(&addrs(&load_in_redis(&store.path().join("b2"))), smaller.addr(), "");
    let mut client = smaller.client();
    assert!((0..8).all(|n| client.int(&format!("FCALL answer 1 key{n}")) == 42));
}
