//! One fault at a time. Nodes 0, 1 and 2 are the servers `1-0`, `1-1` and `1-2`; a tick is 100 ms.

use codis_topology::{GroupId, MemberId, Standing};

use crate::{
    cluster::Cluster,
    network::{OPERATORS, Tick},
    operator::Operator,
    server::{Loss, Sabotage},
};

const FOR_EVER: Tick = 100_000;

fn primary(cluster: &Cluster) -> Option<&str> {
    cluster.group(1).primary.as_ref().map(|primary| &*primary.member.0)
}

fn ticks_until_serving(cluster: &mut Cluster, node: usize) -> Tick {
    cluster.run_until(|cluster| cluster.servers[node].served_keys(cluster.network.now).is_some())
}

#[test]
fn a_successor_serves_within_a_timeout_of_a_kill_and_soon_after_one_of_a_freeze() {
    let mut cluster = Cluster::ready(1, 1);
    cluster.crash(0, Loss::Nothing, FOR_EVER);
    assert!(ticks_until_serving(&mut cluster, 1) <= 9);
    let mut cluster = Cluster::ready(1, 1);
    cluster.freeze(0, 30);
    assert!((10..=12).contains(&ticks_until_serving(&mut cluster, 1)));
    cluster.settle();
    assert_eq!(cluster.reasons(), ["FailedOver", "ReplicaInSync"]);
}

#[test]
fn a_primary_that_only_the_operator_cannot_hear_is_kept_for_ten_timeouts() {
    let mut cluster = Cluster::ready(1, 1);
    cluster.network.cut(0, OPERATORS[0], FOR_EVER);
    assert!((100..=102).contains(&cluster.run_until(|cluster| primary(cluster) == Some("1-1"))));
}

#[test]
fn an_operator_that_was_deaf_stalled_or_just_started_concludes_nothing() {
    let faults: [fn(&mut Cluster); 3] = [
        |cluster| cluster.network.isolate(OPERATORS[0], 300),
        |cluster| cluster.freeze(OPERATORS[0], 300),
        |cluster| cluster.operators[0] = Some(Operator::default()),
    ];
    for fault in faults {
        let mut cluster = Cluster::ready(1, 1);
        fault(&mut cluster);
        cluster.run(299);
        // The replica is heard first.
        cluster.network.cut(0, OPERATORS[0], 30);
        cluster.run(50);
        assert_eq!(cluster.reasons(), [""; 0]);
    }
}

#[test]
fn a_successor_that_restarts_still_waits_out_the_lease_that_it_granted() {
    for sabotage in [None, Some(Sabotage::RestartedPrimaryDoesNotWait)] {
        let mut cluster = Cluster::ready(1, 1);
        cluster.servers[1].sabotage = sabotage;
        cluster.network.cut(0, OPERATORS[0], FOR_EVER);
        cluster.run_until(|cluster| cluster.servers[1].primary().is_some());
        cluster.crash(1, Loss::Nothing, 0);
        (0..20).for_each(|_| cluster.tick());
        assert_eq!(cluster.checker.violation.is_some(), sabotage.is_some());
    }
}

#[test]
fn a_replica_that_fails_with_its_primary_keeps_its_standing() {
    let mut cluster = Cluster::ready(2, 1);
    cluster.crash(0, Loss::Disk, 20);
    cluster.crash(1, Loss::Nothing, 100);
    cluster.run(80);
    assert_eq!((primary(&cluster), &*cluster.status().reason), (None, "AwaitingSurvivor"));
    cluster.settle();
    assert_eq!((cluster.reasons(), primary(&cluster)), (vec!["FailedOver", "ReplicaInSync"], Some("1-1")));
}

#[test]
fn a_replica_that_has_not_answered_since_its_primary_restarted_is_not_promoted() {
    for seed in 0..20 {
        let mut cluster = Cluster::new(seed, 1, 1);
        cluster.settle();
        cluster.freeze(1, FOR_EVER);
        cluster.crash(0, Loss::Nothing, 0);
        cluster.run(50);
        assert_eq!(primary(&cluster), Some("1-0"), "seed {seed}");
        ticks_until_serving(&mut cluster, 0);
    }
}

#[test]
fn a_replica_that_is_out_of_sync_is_promoted_only_by_force() {
    let mut cluster = Cluster::ready(1, 1);
    cluster.freeze(1, 30);
    cluster.run(25);
    cluster.crash(0, Loss::Disk, 10);
    cluster.promote(1, None, false);
    cluster.run(400);
    assert_eq!((primary(&cluster), &*cluster.status().reason), (None, "NoSurvivor"));
    cluster.promote(1, None, true);
    cluster.settle();
    assert_eq!(primary(&cluster), Some("1-1"));
    assert_eq!(
        cluster.reasons(),
        ["ReplicaOutOfSync", "PromotionRefused", "PromotionForced", "ReplicaInSync"]
    );
}

#[test]
fn a_group_that_fails_as_a_whole_says_what_it_has_lost() {
    for (persistent, loss, reason) in [
        (true, Loss::Nothing, "ServerRestarted"),
        (true, Loss::Tail, "WritesMayBeLost"),
        (false, Loss::Disk, "ServerRestartedEmpty"),
    ] {
        let mut cluster = Cluster::ready(1, 1);
        cluster.spec.persistent = persistent;
        cluster.run(10);
        cluster.crash(0, loss, 12);
        cluster.crash(1, loss, 5);
        cluster.settle();
        assert_eq!(cluster.reasons()[0], reason);
    }
}

#[test]
fn with_automatic_failover_off_only_the_same_server_is_appointed_unasked() {
    let mut cluster = Cluster::ready(1, 1);
    cluster.spec.failover.automatic = false;
    cluster.crash(0, Loss::Nothing, 200);
    cluster.run(150);
    assert_eq!(cluster.status().reason, "FailoverDisabled");
    cluster.settle();
    assert_eq!(primary(&cluster), Some("1-0"));
}

#[test]
fn a_replica_that_flaps_is_made_to_wait_longer_each_time() {
    let mut cluster = Cluster::ready(1, 1);
    let waits = [(); 5].map(|()| {
        cluster.crash(1, Loss::Nothing, 4);
        cluster.run_until(|cluster| cluster.group(1).replicas[0].standing == Standing::Following);
        cluster.run_until(|cluster| cluster.group(1).replicas[0].standing == Standing::InSync)
    });
    assert!(waits[1..].is_sorted() && waits[0] < 20 && waits[4] >= 80, "{waits:?}");
}

#[test]
fn the_role_leaves_a_marked_server_goes_to_a_preferred_one_and_never_goes_back_and_forth() {
    let mut cluster = Cluster::ready(1, 2);
    cluster.spec.preferred_primaries.insert(GroupId(1), MemberId("1-2".into()));
    for (marked, expected) in
        [([false, false, false], "1-2"), ([true, false, true], "1-1"), ([true; 3], "1-2")]
    {
        cluster.servers.iter_mut().zip(marked).for_each(|(server, mark)| server.should_not_lead = mark);
        cluster.run(100);
        assert_eq!((cluster.reasons(), primary(&cluster)), (vec!["SwitchedOver"], Some(expected)));
    }
}

#[test]
fn a_switchover_to_a_replica_that_freezes_is_given_up() {
    let mut cluster = Cluster::ready(1, 1);
    cluster.promote(1, None, false);
    cluster.freeze(1, 40);
    cluster.run_until(|cluster| cluster.group(1).is_pausing());
    let stream = |cluster: &Cluster| cluster.servers[0].disk.log.len() > cluster.servers[1].disk.log.len();
    assert!(stream(&cluster), "the replica must have missed a write");
    assert!(ticks_until_serving(&mut cluster, 0) <= 13);
    assert!(cluster.reasons().contains(&"SwitchoverAbandoned"));
}

#[test]
fn a_record_rebuilt_after_the_primary_lost_its_disk_trusts_no_replica() {
    let mut cluster = Cluster::ready(1, 1);
    cluster.network.isolate(1, 40);
    cluster.run(35);
    cluster.crash(0, Loss::Disk, 0);
    cluster.lose_record();
    cluster.run(100);
    assert_eq!((primary(&cluster), &*cluster.status().reason), (None, "NoSurvivor"));
}
