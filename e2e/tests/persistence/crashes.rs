//! `kill -9`, torn tails and damage.

use std::{fs, thread, time::Duration};

use codis_e2e::{Client, Server, Value, wait_until};

use crate::{await_rewrite, files, newest};

/// Raises two counters in one transaction until the server dies. Returns the last value that it was told.
fn count_until_killed(mut client: Client, name: usize) -> Option<i64> {
    let (mut acknowledged, filler) = (None, "x".repeat(300));
    let lines = [
        "MULTI",
        &format!("INCR a{name}"),
        &format!("SET f{name} {filler}"),
        &format!("INCR b{name}"),
        "EXEC",
    ];
    loop {
        match lines.iter().try_fold(Value::Null, |_, line| client.try_run(line)) {
            Ok(reply) => acknowledged = reply.as_items().expect("the transaction ran")[0].as_int(),
            Err(_) => return acknowledged,
        }
    }
}

fn survives_kills(fsync: &str, seed: u64) {
    let mut server = Server::persistent(&["--appendfsync", fsync]);
    let mut random = fastrand::Rng::with_seed(seed);
    // Enough data for a compaction to take a while.
    server.client().pipeline((0..5000).map(|n| format!("SET ballast{n} {n}")));
    for round in 0..8 {
        let (mut client, compacts) = (server.client(), round % 4 != 0);
        let writers = [0, 1, 2].map(|name| {
            let client = server.client();
            thread::spawn(move || count_until_killed(client, name))
        });
        let before = client.run("GET a0");
        wait_until("writes are being made", || client.run("GET a0") != before);
        for _ in 0..random.u32(1..30) {
            if compacts {
                client.run("BGREWRITEAOF");
            }
            thread::sleep(Duration::from_micros(random.u64(..4000)));
        }
        server.kill();
        let acknowledged = writers.map(|writer| writer.join().unwrap());
        server.restart();

        let mut client = server.client();
        for (name, acknowledged) in acknowledged.into_iter().enumerate() {
            let [a, b] = ["a", "b"].map(|counter| client.int(&format!("INCRBY {counter}{name} 0")));
            assert_eq!(a, b, "half a transaction was kept in round {round}");
            assert!(acknowledged.is_none_or(|told| a == told || a == told + 1), "{a} after {acknowledged:?}");
        }
        assert_eq!(client.text("GET ballast4999"), "4999");
        assert_eq!(client.info("last_stop_clean"), "0");
    }
}

#[test]
fn no_acknowledged_write_is_lost_to_a_kill_with_a_sync_every_second() {
    survives_kills("everysec", 1);
}

#[test]
fn no_acknowledged_write_is_lost_to_a_kill_with_a_sync_for_every_write() {
    survives_kills("always", 2);
}

#[test]
fn the_log_is_compacted_by_itself_and_its_offset_goes_on() {
    let mut server = Server::persistent(&["--auto-aof-rewrite-min-size", "20kb"]);
    let mut client = server.client();
    client.pipeline((0..3000).map(|_| "INCR counter"));
    wait_until("the log is small again", || {
        client.info("aof_current_size").parse::<u64>().unwrap() < 20 << 10
    });
    await_rewrite(&mut client);
    wait_until("only a base and a log file are left", || files(server.dir()).len() == 2);
    let offset = client.info("log_offset");
    server.restart();
    assert_eq!(server.client().info("log_offset"), offset);
    assert_eq!(server.client().text("GET counter"), "3000");
}

#[test]
fn a_key_that_expired_while_the_server_was_down_is_not_revived_by_later_effects() {
    let mut server = Server::persistent(&[]);
    server.client().pipeline([
        "SET brief 1 PX 300",
        "INCR brief",
        "MULTI",
        "SET kept 1 PX 300",
        "PERSIST kept",
        "EXEC",
    ]);
    server.kill();
    thread::sleep(Duration::from_millis(300));
    server.restart();
    assert_eq!(server.client().run("KEYS *"), Value::Array(vec!["kept".into()]));
}

fn killed_after_three_writes() -> Server {
    let mut server = Server::persistent(&[]);
    ["a", "b", "c"].iter().for_each(|key| server.client().ok(&format!("SET {key} 1")));
    server.kill();
    server
}

#[test]
fn a_torn_tail_is_dropped_with_a_message_and_the_log_goes_on() {
    let mut server = killed_after_three_writes();
    let path = newest(&server, "log");
    let whole = fs::read(&path).unwrap();
    fs::write(&path, &whole[..whole.len() - 5]).unwrap();
    server.restart();
    assert!(server.log().contains("dropped the torn tail"));
    server.client().ok("SET d 1");
    server.restart();
    assert_eq!([server.client().int("EXISTS a b d"), server.client().int("EXISTS c")], [3, 0]);
}

#[test]
fn damage_stops_the_start_and_keeps_the_file() {
    let mut server = killed_after_three_writes();
    for extension in ["log", "rdb"] {
        let path = newest(&server, extension);
        let whole = fs::read(&path).unwrap();
        let mut damaged = whole.clone();
        damaged[whole.len() / 2] ^= 1;
        fs::write(&path, &damaged).unwrap();
        let message = server.refusal();
        assert!(message.contains(path.to_str().unwrap()) && message.contains("at offset"), "{message}");
        assert_eq!(fs::read(&path).unwrap(), damaged);
        fs::write(&path, whole).unwrap();
    }
    fs::remove_file(newest(&server, "rdb")).unwrap();
    assert!(server.refusal().contains("base file is missing"));
}

#[test]
fn a_gap_is_damage_unless_the_file_after_it_was_never_confirmed() {
    let mut server = killed_after_three_writes();
    let later = newest(&server, "log").with_file_name("00000000000000009999.log");
    fs::write(&later, "").unwrap();
    assert!(server.refusal().contains("the files before it end at"));
    fs::rename(&later, later.with_extension("next")).unwrap();
    server.restart();
    assert_eq!(server.client().int("DBSIZE"), 3);
}
