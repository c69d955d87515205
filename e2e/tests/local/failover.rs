//! Replicas, and how they come to be primaries.

use codis_e2e::{Cluster, Signal, Value, pid_of, signal, wait_for, wait_until};
use serde_json::Value as Json;

use crate::{assert_admin_fails, load::under_load};

/// Group 1's first member in that role, once the cluster is ready.
fn member(cluster: &Cluster, role: &str) -> Json {
    wait_for("the cluster is ready", || {
        let status = cluster.status();
        let members = status["groups"][0]["members"].as_array().filter(|_| status["ready"] == true)?;
        members.iter().find(|member| member["role"] == role).cloned()
    })
}

fn await_log(cluster: &Cluster, words: &str) {
    wait_until(words, || cluster.process.log().contains(words));
}

#[test]
fn a_killed_primary_is_replaced_with_no_write_lost_and_comes_back_as_a_replica() {
    let cluster = Cluster::with(1, &["--replicas", "1"]);
    let first = member(&cluster, "primary");
    under_load(&cluster, || {
        signal(pid_of(&first), Signal::KILL);
        await_log(&cluster, "group 1 failed over to group-1-1");
    });
    let replica = member(&cluster, "replica");
    assert_eq!((&replica["name"], &replica["inSync"]), (&first["name"], &true.into()));
    assert!(replica["lagBytes"].is_u64() && cluster.order("status --wide").contains("in sync"));
}

#[test]
fn a_frozen_primary_is_replaced_and_a_frozen_replica_is_let_go() {
    let cluster = Cluster::with(1, &["--replicas", "1"]);
    for (role, words) in [("primary", "failed over to group-1-1"), ("replica", "group-1-0 is out of sync")] {
        let frozen = pid_of(&member(&cluster, role));
        under_load(&cluster, || {
            signal(frozen, Signal::STOP);
            await_log(&cluster, words);
            wait_until("writes resume", || cluster.client().run("SET a 1") == Value::Simple("OK".into()));
            signal(frozen, Signal::CONT);
            member(&cluster, "replica");
        });
    }
}

#[test]
fn a_switchover_costs_no_error_and_no_write_even_without_waiting_for_replicas() {
    let cluster = Cluster::with(1, &["--replicas", "1", "--durability", "async", "--failover-timeout", "5s"]);
    let errors = under_load(&cluster, || {
        assert_eq!(cluster.order("promote 1"), "group 1 switched over to group-1-1\n");
        assert_eq!(cluster.order("promote 1 --to group-1-0"), "group 1 switched over to group-1-0\n");
        let stopped = member(&cluster, "primary");
        signal(pid_of(&stopped), Signal::TERM);
        await_log(&cluster, "group-1-0 ended");
        assert_eq!(member(&cluster, "primary")["name"], "group-1-1");
    });
    assert_eq!(errors, [""; 0]);
    assert_admin_fails(&cluster, "promote 2", "there is no group 2");
    assert_admin_fails(&cluster, "promote 1 --to nobody", "nobody is not one of its servers");
}

#[test]
fn with_manual_failover_the_group_waits_for_a_person() {
    let cluster = Cluster::with(1, &["--replicas", "1", "--manual-failover"]);
    cluster.client().ok("SET a 1");
    signal(pid_of(&member(&cluster, "primary")), Signal::KILL);
    wait_until("it says so", || cluster.status()["reason"] == "FailoverDisabled");
    assert!(cluster.order("promote 1").contains("failed over to group-1-1"));
    assert_eq!(cluster.client().text("GET a"), "1");
}

#[test]
fn replicas_come_and_go_under_load_even_if_one_of_them_leads() {
    let cluster = Cluster::with(1, &["--failover-timeout", "5s"]);
    assert_admin_fails(&cluster, "promote 1", "it has no replicas");
    let errors = under_load(&cluster, || {
        cluster.order("scale --replicas 2");
        cluster.order("promote 1 --to group-1-2");
        cluster.order("scale --replicas 0");
    });
    assert_eq!(errors, [""; 0]);
    let members = cluster.status()["groups"][0]["members"].clone();
    assert_eq!((members.as_array().unwrap().len(), &members[0]["name"]), (1, &"group-1-0".into()));
}

#[test]
fn a_replicated_cluster_resumes_from_its_directory_with_or_without_its_record() {
    let mut cluster = Cluster::persistent(1, &["--replicas", "1"]);
    cluster.order("promote 1");
    for (count, loses_record) in [(1, false), (2, true)] {
        assert_eq!(cluster.client().int("INCR a"), count);
        if loses_record {
            cluster.process.terminate();
            std::fs::remove_file(cluster.dir().join("record.json")).unwrap();
        }
        cluster.restart();
    }
    assert_eq!(cluster.client().text("GET a"), "2");
}
