//! `codis up` and the admin verbs, with real processes.

mod dashboard;
mod failover;
mod lifecycle;
mod load;
mod plugin;
mod refusals;
mod resharding;
mod resuming;

use std::{path::Path, process::Command};

use codis_e2e::{Cluster, Process, binary, pid_of};
use serde_json::Value as Json;

/// `codis up` on a free port and with no replicas, unless `flags` say otherwise.
fn up(dir: &Path, flags: &str) -> Process {
    let mut up = Command::new(binary());
    up.arg("up").arg("--dir").arg(dir).args(flags.split_whitespace());
    if !flags.contains("--port") {
        up.args(["--port", "0"]);
    }
    if !flags.contains("--replicas") {
        up.args(["--replicas", "0"]);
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

#[track_caller]
fn assert_admin_fails(cluster: &Cluster, line: &str, words: &str) {
    let output = cluster.admin(&line.split(' ').collect::<Vec<_>>());
    let complaint = String::from_utf8_lossy(&output.stderr);
    assert!(!output.status.success() && complaint.contains(words), "{line}: {complaint}");
}

/// The servers' by group, and then the proxies'.
fn pids(status: &Json) -> Vec<u32> {
    let servers =
        status["groups"].as_array().unwrap().iter().flat_map(|group| group["members"].as_array().unwrap());
    servers.chain(status["proxies"].as_array().unwrap()).map(pid_of).collect()
}
