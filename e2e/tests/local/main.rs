//! `codis up` and `codis status`, with real processes.

mod lifecycle;
mod refusals;
mod resuming;

use std::{path::Path, process::Command};

use codis_e2e::{Process, binary};
use serde_json::Value as Json;

/// `codis up` on a free port, unless `flags` name one.
fn up(dir: &Path, flags: &str) -> Process {
    let mut up = Command::new(binary());
    up.arg("up").arg("--dir").arg(dir).args(flags.split_whitespace());
    if !flags.contains("--port") {
        up.args(["--port", "0"]);
    }
    Process::spawn(up)
}

/// Runs `codis up` until it is ready. Returns it, and a client on the port that it printed.
#[track_caller]
fn serve(dir: &Path, flags: &str) -> (Process, codis_e2e::Client) {
    let mut process = up(dir, flags);
    let port: u16 = codis_e2e::wait_for("it says how to connect", || {
        assert_eq!(process.exit_status(), None);
        process.log().split_once("redis-cli -p ")?.1.split_whitespace().next()?.parse().ok()
    });
    (process, codis_e2e::Client::connect(([127, 0, 0, 1], port).into()))
}

#[track_caller]
fn assert_refused(dir: &Path, flags: &str, words: &str) {
    let mut process = up(dir, flags);
    assert!(!process.wait().success(), "{flags}");
    assert!(process.log().contains(words), "{flags}: expected {words:?}");
}

/// The servers' by group, and then the proxies'.
fn pids(status: &Json) -> Vec<u32> {
    let servers =
        status["groups"].as_array().unwrap().iter().flat_map(|group| group["members"].as_array().unwrap());
    servers
        .chain(status["proxies"].as_array().unwrap())
        .map(|it| it["pid"].as_u64().unwrap() as u32)
        .collect()
}
