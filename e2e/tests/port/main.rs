//! `codis port`, between real sources and real clusters.

mod files;
mod live;
mod sources;
mod verify;
mod workload;

use std::{
    collections::BTreeMap,
    net::SocketAddr,
    process::{Command, Output},
};

use codis_e2e::{Client, Cluster, Process, Redis, Server, Signal, Value, binary, wait_until};

/// The words of `line` follow `codis port`.
fn port(line: &str) -> Command {
    let mut command = Command::new(binary());
    command.arg("port").args(line.split(' '));
    command
}

fn run(line: &str) -> Output {
    port(line).output().unwrap()
}

#[track_caller]
fn succeeds(line: &str) -> String {
    let output = run(line);
    assert!(output.status.success(), "{line}: {}", text(&[output.stdout, output.stderr].concat()));
    text(&output.stdout)
}

#[track_caller]
fn fails(line: &str) -> String {
    let output = run(line);
    assert_eq!(output.status.code(), Some(1), "{line}");
    text(&[output.stdout, output.stderr].concat())
}

fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into()
}

const SOURCE_FLAGS: [&str; 4] = ["--repl-diskless-sync-delay", "0", "--repl-backlog-size", "64mb"];

fn source(flags: &[&str]) -> Server {
    Redis::with(&[&SOURCE_FLAGS, flags].concat())
}

fn cluster(groups: u32) -> Cluster {
    Cluster::with(groups, &["--replicas", "0", "--pin-db", "1"])
}

#[track_caller]
fn await_line(importer: &mut Process, part: &str, times: usize) {
    wait_until(&format!("the importer says {part:?}"), || {
        let ended = importer.exit_status();
        let said = importer.log().matches(part).count() >= times;
        assert!(said || ended.is_none(), "the importer ended");
        said
    });
}

fn caught_up(line: &str) -> Process {
    let mut importer = Process::spawn(port(line));
    await_line(&mut importer, "caught up", 1);
    importer
}

#[track_caller]
fn finish(mut importer: Process) {
    importer.signal(Signal::INT);
    assert!(importer.wait().success());
}

/// Every key's type, value and deadline, read without the importer's help.
fn contents(addr: SocketAddr) -> BTreeMap<String, String> {
    let (mut client, mut all) = (Client::connect(addr), BTreeMap::new());
    for db in 0..3 {
        client.ok(&format!("SELECT {db}"));
        for key in client.run("KEYS *").as_items().unwrap() {
            let mut read = |command: &str, rest: &str| {
                let rest = rest.split_whitespace().map(str::as_bytes);
                client.call(&Vec::from_iter(
                    [command.as_bytes(), key.as_bytes().unwrap()].into_iter().chain(rest),
                ))
            };
            let sorted = |reply: Value, width| {
                let mut items =
                    Vec::from_iter(reply.as_items().unwrap().chunks(width).map(|item| format!("{item:?}")));
                items.sort();
                items.join(" ")
            };
            let kind = read("TYPE", "");
            let value = match kind.as_str().unwrap() {
                "string" => format!("{:?}", read("GET", "")),
                "list" => format!("{:?}", read("LRANGE", "0 -1")),
                "set" => sorted(read("SMEMBERS", ""), 1),
                "hash" => sorted(read("HGETALL", ""), 2),
                "zset" => format!("{:?}", read("ZRANGE", "0 -1 WITHSCORES")),
                _ => format!("{:?} {:?}", read("XRANGE", "- +"), read("XPENDING", "g").as_items()),
            };
            all.insert(format!("{db} {key:?}"), format!("{kind:?} {:?} {value}", read("PEXPIRETIME", "")));
        }
    }
    all
}

#[track_caller]
fn assert_same(sources: &[&Server], target: SocketAddr) {
    let expected = BTreeMap::from_iter(sources.iter().flat_map(|source| contents(source.addr())));
    let found = contents(target);
    assert!(!expected.is_empty());
    for key in expected.keys().chain(found.keys()) {
        let start = |all: &BTreeMap<String, String>| all.get(key).map(|value| format!("{value:.300}"));
        assert!(
            found.get(key) == expected.get(key),
            "{key} is {:?}, not {:?}",
            start(&found),
            start(&expected)
        );
    }
}
