//! The three modes, changes between them, and stopping.

use std::{fs, io::Write, process::Command, time::Duration};

use codis_e2e::{Port, Process, Redis, Server, Value, binary, wait_for, wait_until};

use crate::{await_rewrite, files, restart_with};

const SNAPSHOTS: [&str; 2] = ["--appendonly", "no"];

#[test]
fn with_persistence_off_nothing_is_written() {
    let mut server = Server::start();
    server.client().ok("SET a 1");
    assert!(server.terminate().success());
    assert!(files(server.dir()).is_empty());
}

#[test]
fn a_stop_is_known_to_have_been_clean_only_once() {
    for flags in [&[][..], &SNAPSHOTS] {
        let mut server = Server::persistent(flags);
        server.client().ok("SET a 1");
        assert!(server.terminate().success());
        for clean in ["1", "0"] {
            server.restart();
            assert_eq!(
                [server.client().text("GET a"), server.client().info("last_stop_clean")],
                ["1", clean]
            );
        }
    }
}

#[test]
fn shutdown_saves_unless_it_is_told_not_to() {
    let mut server = Server::persistent(&SNAPSHOTS);
    assert_eq!(server.client().error("SHUTDOWN SAVE NOSAVE"), "ERR syntax error");
    for (value, options, kept) in [("1", "", "1"), ("2", "NOSAVE NOW", "1"), ("3", "SAVE FORCE", "3")] {
        server.client().ok(&format!("SET a {value}"));
        assert!(server.client().try_run(&format!("SHUTDOWN {options}")).is_err());
        assert!(server.wait().success());
        server.restart();
        assert_eq!(server.client().text("GET a"), kept);
    }
}

#[test]
fn a_save_point_saves() {
    let mut server = Server::persistent(&["--appendonly", "no", "--save", "1", "2"]);
    let mut client = server.client();
    client.ok("MSET a 1 b 2");
    wait_until("it has saved", || client.info("rdb_changes_since_last_save") == "0");
    server.restart();
    assert_eq!(server.client().int("DBSIZE"), 2);
}

#[test]
fn the_newest_data_is_loaded_whichever_mode_wrote_it() {
    let mut server = Server::persistent(&SNAPSHOTS);
    server.client().pipeline(["SET a snapshot", "SAVE"]);
    let mut client = restart_with(&mut server, &["--appendonly", "yes"]);
    assert_eq!(client.text("SET a log GET"), "snapshot");
    let mut client = restart_with(&mut server, &SNAPSHOTS);
    assert_eq!(client.text("SET a later GET"), "log");
    client.ok("SAVE");
    assert_eq!(restart_with(&mut server, &["--appendonly", "yes"]).text("GET a"), "later");
}

#[test]
fn the_log_is_switched_on_and_off_while_the_server_runs() {
    let mut server = Server::start();
    let mut client = server.client();
    for _ in 0..2 {
        client.pipeline(["CONFIG SET appendonly no", "INCR n"]);
        client.pipeline(["CONFIG SET appendonly yes", "INCR n"]);
        await_rewrite(&mut client);
        client.run("INCR n");
    }
    client.ok("CONFIG SET appendonly no");
    client.run("INCR n");
    assert_eq!(restart_with(&mut server, &["--appendonly", "yes"]).text("GET n"), "6");
}

#[test]
fn snapshots_pass_both_ways_between_us_and_redis() {
    let (mut redis, mut server) = (Redis::start(), Server::prepare(&SNAPSHOTS));
    redis.client().pipeline(["SET s v PXAT 99999999999999", "SELECT 3", "HSET h f v", "SAVE"]);
    let (theirs, ours) = (redis.dir().join("dump.rdb"), server.dir().join("dump.rdb"));
    fs::rename(&theirs, &ours).unwrap();
    server.restart();
    server.client().ok("SAVE");
    fs::rename(&ours, &theirs).unwrap();
    let reads = ["GET s", "PEXPIRETIME s", "SELECT 3", "HGETALL h"];
    let original = redis.client().pipeline(reads);
    redis.restart();
    assert_eq!(server.client().pipeline(reads), original);
    assert_eq!(redis.client().pipeline(reads), original);
}

#[test]
fn a_directory_with_the_log_of_redis_is_refused_by_name() {
    let mut server = Server::prepare(&[]);
    let dir = server.dir().to_str().unwrap();
    Redis::with(&["--appendonly", "yes", "--dir", dir]).client().ok("SET a 1");
    assert!(server.refusal().contains("appendonlydir/appendonly.aof.manifest"));
}

#[test]
fn two_servers_cannot_share_a_directory() {
    let (first, port) = (Server::persistent(&[]), Port::reserve());
    let mut command = Command::new(binary());
    command.args(["server", "--port", &port.to_string(), "--bind", "127.0.0.1", "--dir"]).arg(first.dir());
    let mut second = Process::spawn(command);
    assert!(!second.wait().success());
    assert!(second.log().contains("another server is using this directory"));
}

#[test]
fn a_server_that_is_loading_says_so() {
    let mut server = Server::prepare(&SNAPSHOTS);
    // A pipe lets the test decide how long loading takes.
    let path = server.dir().join("dump.rdb");
    rustix::fs::mkfifoat(rustix::fs::CWD, &path, rustix::fs::Mode::RWXU).unwrap();
    Process::restart(&mut server);
    let mut pipe = fs::File::create(&path).unwrap();
    let mut client = server.client();
    client.start("GET a");
    pipe.write_all(b"REDIS0010").unwrap();
    let reply = wait_for("it answers", || {
        pipe.write_all(b"\xfa\x03aux\x05field").unwrap();
        client.receive_within(Duration::from_millis(10))
    });
    assert!(matches!(reply, Value::Error(text) if text.starts_with("LOADING")));
}

#[test]
fn a_stop_in_the_middle_of_a_script_keeps_none_of_its_writes() {
    for (flags, by_signal) in [(&[][..], true), (&[], false), (&SNAPSHOTS, true)] {
        let mut server = Server::persistent(&[flags, &["--busy-reply-threshold", "1"]].concat());
        let (mut runner, mut client) = (server.client(), server.client());
        client.pipeline(["SET a before", "SAVE"]);
        runner.start(r#"EVAL "redis.call('SET', 'a', 'half') while true do end" 0"#);
        wait_until("the script runs", || matches!(client.run("GET a"), Value::Error(_)));
        if by_signal {
            server.terminate();
        } else {
            assert!(client.try_run("SHUTDOWN NOSAVE").is_err());
        }
        server.restart();
        assert_eq!(server.client().text("GET a"), "before");
    }
}
