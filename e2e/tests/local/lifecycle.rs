//! Starting, keeping alive and stopping.

use codis_e2e::{Client, Cluster, Port, Signal, signal, thread_states, wait_for, wait_until};
use serde_json::json;
use tempfile::{NamedTempFile, TempDir};

use crate::{pids, serve};

/// An orphan stays a zombie on a machine whose first process reaps nothing.
fn is_running(pid: u32) -> bool {
    thread_states(pid).get(&pid).is_some_and(|&state| state != 'Z')
}

#[test]
fn status_shows_the_slots_as_codis_deals_them() {
    let cluster = Cluster::with(3, &["--proxies", "2", "--pin-db", "1", "--pin-db", "5"]);
    let status = cluster.status();
    let slots: Vec<_> = status["groups"].as_array().unwrap().iter().map(|group| &group["slots"]).collect();
    assert_eq!(slots, ["0-341", "342-682", "683-1023"]);
    let member = &status["groups"][2]["members"][0];
    assert_eq!([&member["role"], &member["inSync"]], [&json!("primary"), &json!(true)]);
    assert_eq!([&status["epoch"], &status["pinnedDatabases"]], [&json!(1), &json!([1, 5])]);
    assert_eq!(pids(&status).into_iter().filter(|&pid| is_running(pid)).count(), 5);
    cluster.client().ok("SET shared yes");
    assert_eq!(Client::connect(cluster.proxies()[1]).text("GET shared"), "yes");
    let text = String::from_utf8(cluster.admin(&["status"]).stdout).unwrap();
    assert!(text.starts_with("Ready: every slot is served") && text.contains("683-1023"), "{text}");
}

#[test]
fn proxies_count_up_from_the_port_and_ask_for_the_password() {
    let (second, first) = wait_for("two free ports lie side by side", || {
        let port = Port::reserve();
        Some((Port::try_reserve(port.addr().port() + 1).ok()?, port))
    });
    let (dir, password) = (TempDir::new().unwrap(), NamedTempFile::new().unwrap());
    std::fs::write(&password, "sesame\n").unwrap();
    let flags = format!("--port {} --proxies 2 --password-file {}", first, password.path().display());
    let (mut up, _) = serve(dir.path(), &flags);
    for port in [&first, &second] {
        let mut client = Client::connect(port.addr());
        assert!(client.error("GET a").starts_with("NOAUTH"));
        client.ok("AUTH sesame");
        client.ok("SET a 1");
    }
    assert!(up.terminate().success() && !up.log().contains("sesame"));
}

#[test]
fn server_settings_reach_the_servers() {
    let cluster = Cluster::with(1, &["--server-config", "maxmemory=1"]);
    assert!(cluster.client().error("SET a 1").starts_with("OOM"));
}

#[test]
fn killed_members_come_back_on_their_ports_and_an_empty_restart_is_announced() {
    let cluster = Cluster::start(2);
    let before = pids(&cluster.status());
    signal(before[0], Signal::KILL);
    signal(before[2], Signal::KILL);
    wait_until("both are back", || {
        let status = cluster.status();
        let now = pids(&status);
        status["ready"] == true && now[0] != before[0] && now[1] == before[1] && now[2] != before[2]
    });
    cluster.client().ok("MSET a 1 b 2 c 3 d 4");
    assert!(cluster.process.log().contains("group-1-0 restarted empty because it has no persistence"));
}

#[test]
fn no_member_outlives_codis_up_however_it_ends() {
    for ending in [Signal::INT, Signal::KILL] {
        let mut cluster = Cluster::start(2);
        let members = pids(&cluster.status());
        cluster.process.signal(ending);
        if cluster.process.wait().success() {
            assert!(ending == Signal::INT && !members.iter().any(|&pid| is_running(pid)));
        } else {
            assert_eq!(ending, Signal::KILL);
            wait_until("the members have gone", || !members.iter().any(|&pid| is_running(pid)));
        }
        let complaint = String::from_utf8(cluster.admin(&["status"]).stderr).unwrap();
        assert!(complaint.contains("no cluster is running"), "{complaint}");
    }
}

#[test]
fn many_clusters_start_at_once_and_stay_apart() {
    let clusters: Vec<_> = std::thread::scope(|scope| {
        let starting: Vec<_> = (0..8).map(|_| scope.spawn(|| Cluster::start(2))).collect();
        starting.into_iter().map(|thread| thread.join().unwrap()).collect()
    });
    for cluster in &clusters {
        assert_eq!(cluster.client().int("INCR visits"), 1);
    }
}
