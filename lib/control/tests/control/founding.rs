use codis_control::{Event, deal};
use codis_topology::{Epoch, SlotCount};

use crate::world::World;

#[test]
fn slots_are_dealt_as_codis_deals_them() {
    let dealt =
        |groups| deal(SlotCount::default(), groups).iter().map(ToString::to_string).collect::<Vec<_>>();
    assert_eq!(dealt(1), ["0-1023"]);
    assert_eq!(dealt(2), ["0-511", "512-1023"]);
    assert_eq!(dealt(3), ["0-341", "342-682", "683-1023"]);
    assert_eq!(dealt(5), ["0-204", "205-409", "410-614", "615-819", "820-1023"]);
}

#[tokio::test(start_paused = true)]
async fn a_new_cluster_is_recorded_once_and_then_left_alone() {
    let world = World::new(3);
    let idle = async {
        tokio::time::sleep(std::time::Duration::from_secs(1)).await;
        world.state().statuses_published
    };
    let ((), published_early) = tokio::join!(world.run(), idle);
    let state = world.state();
    assert!(state.status.ready);
    assert_eq!((state.history.len(), state.statuses_published), (1, published_early));
    assert_eq!(state.events, [Event::SlotsDealt { slots: 1024, groups: 3 }]);
    assert!(state.members.iter().all(|member| member.held.as_ref() == Some(state.topology())));
}

#[tokio::test(start_paused = true)]
async fn two_control_loops_deal_the_slots_once() {
    let world = World::new(2);
    tokio::join!(world.run(), world.run());
    let state = world.state();
    assert_eq!((state.history.len(), state.status.ready), (1, true));
}

#[tokio::test(start_paused = true)]
async fn nothing_is_dealt_until_every_server_has_loaded() {
    let world = World::new(2);
    world.state().members[2].loading = true;
    world.run().await;
    let state = world.state();
    assert_eq!(state.record, None);
    assert_eq!(state.status.message, "waiting for the server of group 2: it is loading or stopping");
}

#[tokio::test(start_paused = true)]
async fn slots_are_never_dealt_over_keys_of_unknown_layout() {
    let world = World::new(2);
    world.state().members[2].keys.insert(0, 7);
    world.run().await;
    let state = world.state();
    assert_eq!((&state.record, state.status.reason.as_str()), (&None, "UnexplainedData"));
}

#[tokio::test(start_paused = true)]
async fn a_lost_record_is_rebuilt_from_the_newest_topology_that_a_server_holds() {
    let world = World::running(2).await;
    {
        let state = &mut *world.state();
        state.record = None;
        state.members.iter_mut().for_each(|member| member.restart());
        let newest = state.members[2].held.as_mut().unwrap();
        newest.epoch = Epoch(9);
        newest.groups[0].slots = "0-99".parse().unwrap();
        newest.groups[1].slots = "100-1023".parse().unwrap();
    }
    world.run().await;
    let state = world.state();
    assert!(state.status.ready);
    assert_eq!((state.status.epoch, state.status.groups[0].slots.len()), (Epoch(11), 100));
    let reasons: Vec<_> = state.events.iter().map(Event::reason).collect();
    assert_eq!(reasons, ["RecordRebuilt", "ServerRestarted", "ServerRestarted"]);
}

#[tokio::test(start_paused = true)]
async fn a_lost_record_is_not_rebuilt_for_a_spec_with_another_layout() {
    let world = World::running(3).await;
    world.state().record = None;
    world.state().spec.slot_count = SlotCount::MAX;
    world.run().await;
    let state = world.state();
    assert_eq!((&state.record, state.status.reason.as_str()), (&None, "LayoutDiffers"));
    assert!(state.status.message.contains("1024 slots, but 4096"), "{}", state.status.message);
}

#[tokio::test(start_paused = true)]
async fn a_record_restored_from_a_backup_catches_up_with_the_members() {
    let world = World::running(2).await;
    let backup = world.state().record.clone();
    world.state().spec.pinned_databases.insert(4);
    world.run().await;
    let before = world.state().status.epoch;
    world.state().record = backup;
    world.run().await;
    let state = world.state();
    assert!(state.status.ready && state.topology().pinned_databases.contains(&4));
    assert_eq!(state.status.epoch, Epoch(before.0 + 1));
}
