//! Scaling, migrating and rebalancing.

use codis_e2e::{Cluster, wait_until};

use crate::{assert_admin_fails, load::under_load, pids};

fn layout(cluster: &Cluster) -> Vec<String> {
    let status = cluster.status();
    status["groups"].as_array().unwrap().iter().map(|group| group["slots"].as_str().unwrap().into()).collect()
}

fn fill(cluster: &Cluster, keys: usize, size: usize) {
    cluster.client().pipeline((0..keys).map(|n| format!("SETRANGE key{n} {size} x")));
}

#[test]
fn scaling_out_and_in_under_load_costs_no_error_and_no_key() {
    let cluster = Cluster::with(2, &["--replicas", "1", "--failover-timeout", "5s"]);
    fill(&cluster, 5000, 50);
    let errors = under_load(&cluster, || {
        assert!(cluster.order("scale --groups 4").starts_with("Moved 512 slot(s)"));
        assert_eq!(layout(&cluster), ["0-255", "512-767", "256-511", "768-1023"]);
        // What has arrived must be on the replicas too.
        cluster.order("promote 3");
        cluster.order("scale --groups 2");
    });
    assert_eq!(errors, [""; 0]);
    assert_eq!(layout(&cluster), ["0-511", "512-1023"]);
    assert_eq!((cluster.client().int("DBSIZE"), pids(&cluster.status()).len()), (5200, 5));
}

#[test]
fn a_rebalance_shows_its_plan_and_leaves_alone_what_a_person_moved() {
    let cluster = Cluster::start(2);
    fill(&cluster, 2000, 10);
    assert!(cluster.order("slot migrate 0 99 2").starts_with("Moved 100 slot(s)"));
    let plan = "FROM  TO  COUNT  SLOTS\n2     1   100    924-1023\n";
    assert_eq!(cluster.order("slot rebalance --dry-run"), plan);
    assert_eq!(layout(&cluster), ["100-511", "0-99,512-1023"]);
    assert!(cluster.order("slot rebalance").starts_with(plan));
    assert_eq!(layout(&cluster), ["100-511,924-1023", "0-99,512-923"]);
    assert!(cluster.order("slot rebalance").contains("nothing has to move"));
    assert_eq!(cluster.client().int("DBSIZE"), 2000);
}

#[test]
fn a_slow_migration_can_be_paused_resumed_and_cancelled() {
    let cluster = Cluster::start(2);
    fill(&cluster, 2000, 5000);
    let started = cluster.order("slot migrate 0 511 2 --rate-limit 10kb --no-wait");
    let name = started.trim().rsplit(' ').next().unwrap();
    let await_field = |field: &str, value: serde_json::Value| {
        wait_until(field, || cluster.status()["migrations"][0][field] == value);
    };
    await_field("phase", "Migrating".into());
    cluster.order(&format!("slot pause {name}"));
    await_field("message", "it is paused".into());
    assert!(cluster.order("status").contains(name));
    cluster.order(&format!("slot resume {name}"));
    await_field("paused", false.into());
    cluster.order(&format!("slot cancel {name}"));
    await_field("phase", "Cancelled".into());
    assert!(cluster.order("slot list").contains("Cancelled"));
    assert_eq!(cluster.client().int("DBSIZE"), 2000);
}

#[test]
fn an_impossible_migration_fails_with_its_reason_and_blocks_nothing() {
    let cluster = Cluster::with(2, &["--server-config", "maxmemory=40mb"]);
    fill(&cluster, 1000, 45_000);
    assert_admin_fails(&cluster, "slot migrate 0 511 2", "too little memory");
    assert_admin_fails(&cluster, "slot migrate 0 9 3", "group 3 does not exist");
    assert_admin_fails(&cluster, "slot migrate 0 1024 2", "there is no slot 1024");
    assert_admin_fails(&cluster, "slot migrate 9 0 2", "is after the last");
    assert_admin_fails(&cluster, "slot migrate 0 9 2 --rate-limit 0", "a size above 0");
    assert_admin_fails(&cluster, "slot pause nothing", "no request named");
    cluster.order("slot migrate 512 520 1");
    assert_eq!(cluster.client().int("DBSIZE"), 1000);
}
