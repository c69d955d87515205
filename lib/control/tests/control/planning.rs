use std::collections::BTreeMap;

use codis_control::{Holding, Window, plan};
use codis_topology::{GroupId, SlotCount, SlotSet};

fn random_holdings(random: &mut fastrand::Rng) -> Vec<Holding> {
    let holding =
        |id| Holding { group: GroupId(id), weight: random.u32(u32::from(id == 1)..4), ..Holding::default() };
    let mut holdings: Vec<_> = (1..=6).map(holding).collect();
    let (mut owner, mut is_fixed) = (0, false);
    for slot in SlotCount::default().slots() {
        if random.u8(..100) == 0 {
            (owner, is_fixed) = (random.usize(..holdings.len()), random.u8(..6) == 0);
        }
        let Holding { fixed, movable, .. } = &mut holdings[owner];
        if is_fixed { fixed } else { movable }.insert(slot);
    }
    holdings
}

fn carry_out(holdings: &mut [Holding], transfers: &BTreeMap<GroupId, SlotSet>) {
    for (holding, (to, slots)) in
        (0..holdings.len()).flat_map(|index| transfers.iter().map(move |it| (index, it)))
    {
        let Holding { group, movable, fixed, .. } = &mut holdings[holding];
        assert!(fixed.is_disjoint(slots));
        *movable = if group == to { &*movable | slots } else { &*movable - slots };
    }
}

#[test]
fn a_plan_by_count_is_even_has_no_needless_move_and_is_final() {
    for seed in 0..100 {
        let before = random_holdings(&mut fastrand::Rng::with_seed(seed));
        let mut after = before.clone();
        carry_out(&mut after, &plan(&before, None, 0.0));
        let share = |it: &Holding, more: f64| {
            ((it.movable.len() + it.fixed.len()) as f64 + more) / f64::from(it.weight)
        };
        for (old, new) in before.iter().zip(&after) {
            assert!(
                old.movable.is_subset(&new.movable) || new.movable.is_subset(&old.movable),
                "seed {seed}"
            );
            let is_within = |other: &Holding| other.weight == 0 || share(new, -1.0) <= share(other, 1.0);
            assert!(new.movable.is_empty() || (new.weight > 0 && after.iter().all(is_within)), "seed {seed}");
        }
        assert_eq!(plan(&after, None, 0.0), BTreeMap::new(), "seed {seed}");
    }
}

#[test]
fn a_plan_by_memory_empties_what_it_must_and_is_final_even_around_huge_slots() {
    for seed in 0..100 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut holdings = random_holdings(&mut random);
        let size = |_| if random.u8(..200) == 0 { 1 << 30 } else { random.u64(..1 << 20) };
        let bytes: Vec<_> = (0..1024).map(size).collect();
        let transfers = plan(&holdings, Some(&bytes), 0.0);
        carry_out(&mut holdings, &transfers);
        assert!(holdings.iter().all(|it| it.weight > 0 || it.movable.is_empty()), "seed {seed}");
        assert_eq!(plan(&holdings, Some(&bytes), 0.0), BTreeMap::new(), "seed {seed}");
    }
}

#[test]
fn a_window_is_two_different_times_of_day() {
    assert!("22:00-06:30".parse::<Window>().is_ok());
    for text in ["", "22:00", "24:00-01:00", "01:60-02:00", "03:00-03:00", "a:b-c:d"] {
        assert!(text.parse::<Window>().is_err(), "{text}");
    }
}
