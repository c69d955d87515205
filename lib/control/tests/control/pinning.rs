use std::{collections::BTreeSet, time::Duration};

use crate::world::World;

/// The pinned and the locked databases of each record after the first.
fn steps(world: &World) -> Vec<(Vec<u8>, Vec<u8>)> {
    let list = |set: &BTreeSet<u8>| set.iter().copied().collect();
    let state = world.state();
    let topologies = state.history[1..].iter().map(|record| &record.topology);
    topologies.map(|topology| (list(&topology.pinned_databases), list(&topology.locked_databases))).collect()
}

#[tokio::test(start_paused = true)]
async fn an_empty_database_is_locked_and_then_changed_either_way() {
    let world = World::running(2).await;
    world.state().spec.pinned_databases.insert(1);
    world.run().await;
    world.state().spec.pinned_databases.clear();
    world.run().await;
    assert_eq!(steps(&world), [(vec![], vec![1]), (vec![1], vec![]), (vec![1], vec![1]), (vec![], vec![])]);
    assert!(world.state().status.ready);
}

#[tokio::test(start_paused = true)]
async fn a_database_with_keys_is_never_locked_and_holds_up_no_other() {
    let world = World::running(2).await;
    world.state().members[2].keys.insert(1, 5);
    world.state().spec.pinned_databases.extend([1, 2]);
    world.run().await;
    assert_eq!(steps(&world), [(vec![], vec![2]), (vec![2], vec![])]);
    assert!(world.state().status.message.starts_with("the pinning of database 1 cannot change"));
}

#[tokio::test(start_paused = true)]
async fn a_write_that_beats_the_lock_calls_the_change_off() {
    let world = World::running(2).await;
    world.state().members[2].racing_write = Some(1);
    world.state().spec.pinned_databases.insert(1);
    world.run().await;
    assert_eq!(steps(&world), [(vec![], vec![1]), (vec![], vec![])]);
    assert_eq!(world.state().status.reason, "DatabaseNotEmpty");
}

#[tokio::test(start_paused = true)]
async fn the_change_waits_for_every_primary_and_can_be_withdrawn_meanwhile() {
    let world = World::running(2).await;
    let faults = async {
        tokio::time::sleep(Duration::from_secs(1)).await;
        world.state().members[2].frozen = true;
        world.state().spec.pinned_databases.insert(1);
    };
    tokio::join!(world.run(), faults);
    assert_eq!(steps(&world), [(vec![], vec![1])]);
    world.state().spec.pinned_databases.clear();
    world.run().await;
    assert_eq!(steps(&world), [(vec![], vec![1]), (vec![], vec![])]);
}

#[tokio::test(start_paused = true)]
async fn a_control_loop_that_dies_at_any_moment_leaves_the_change_to_the_next() {
    for lifetime in 0..80 {
        let world = World::running(2).await;
        world.state().spec.pinned_databases.insert(1);
        world.run_for(Duration::from_millis(lifetime)).await;
        world.run_for(Duration::from_secs(1)).await;
        assert_eq!(steps(&world), [(vec![], vec![1]), (vec![1], vec![])], "after {lifetime} ms");
    }
}
