use std::time::Duration;

use codis_control::{Event, Role};
use codis_topology::{Epoch, MemberId, Term};

use crate::world::World;

#[tokio::test(start_paused = true)]
async fn a_server_that_comes_back_at_another_address_is_followed() {
    let world = World::running(2).await;
    world.state().members[1].restart();
    world.state().members[1].port = 77;
    world.run().await;
    let state = world.state();
    let group = &state.members[0].held.as_ref().unwrap().groups[0];
    assert_eq!((group.primary.as_ref().unwrap().addr.port(), group.term), (77, Term(2)));
    assert_eq!(state.events, [Event::ServerRestarted(MemberId("server-1-0".into()))]);
    assert!(state.status.ready);
}

#[tokio::test(start_paused = true)]
async fn a_server_that_restarted_empty_while_nobody_watched_is_announced_once() {
    let world = World::running(2).await;
    world.state().members[2].restart_empty();
    world.run().await;
    world.run().await;
    let member = MemberId("server-2-0".into());
    assert_eq!(world.state().events, [Event::ServerRestartedEmpty { member, persistent: false }]);
}

#[tokio::test(start_paused = true)]
async fn a_restarted_server_has_no_role_until_that_is_recorded() {
    let world = World::running(2).await;
    world.state().members[1].restart();
    world.state().store_is_down = true;
    world.run().await;
    {
        let state = &mut *world.state();
        assert_eq!((state.members[1].epoch, state.status.groups[0].members[0].role), (Epoch(0), Role::None));
        assert_eq!(state.status.reason, "RecordUnavailable");
        state.store_is_down = false;
    }
    world.run().await;
    assert!(world.state().status.ready);
}

#[tokio::test(start_paused = true)]
async fn a_restarted_proxy_is_told_the_topology_without_a_commit() {
    let world = World::running(2).await;
    world.state().members[0].restart_empty();
    world.run().await;
    let state = world.state();
    assert_eq!((state.members[0].epoch, state.history.len()), (Epoch(1), 1));
}

#[tokio::test(start_paused = true)]
async fn a_frozen_server_shows_in_the_status_and_delays_no_other_group() {
    let world = World::running(2).await;
    let faults = async {
        tokio::time::sleep(Duration::from_secs(1)).await;
        world.state().members[1].frozen = true;
        tokio::time::sleep(Duration::from_millis(300)).await;
        world.state().members[2].restart();
        tokio::time::sleep(Duration::from_millis(500)).await;
        assert_eq!(world.state().members[2].epoch, Epoch(2));
    };
    tokio::join!(world.run(), faults);
    let state = world.state();
    assert_eq!(state.status.message, "waiting for the server of group 1: it does not answer");
    assert_eq!(state.status.groups.iter().map(|group| group.ready).collect::<Vec<_>>(), [false, true]);
}
