//! Sorted sets against a sorted vector. In tests the tree's nodes are narrow, so that it gets deep.

use super::*;

type Model = Vec<(f64, Vec<u8>)>;

fn owned<'a>(members: impl Iterator<Item = Scored<'a>>) -> Model {
    members.map(|(name, score)| (score, name.to_vec())).collect()
}

fn random_score(rng: &mut fastrand::Rng) -> f64 {
    match rng.u8(..20) {
        0 => [f64::INFINITY, f64::NEG_INFINITY, -0.0, 2f64.powi(63), 1e300, 5e-324][rng.usize(..6)],
        1..4 => rng.f64(),
        4..8 => f64::from(rng.i32(..) >> rng.u8(..32)) / 100.0,
        _ => rng.i8(-5..5).into(),
    }
}

#[test]
fn a_sorted_set_and_its_snapshots_match_a_model_through_any_edits() {
    for (seed, items, names) in [(1, 128, 100), (2, 128, 400), (3, 0, 20), (4, 0, 3000)] {
        let (mut rng, limit) = (fastrand::Rng::with_seed(seed), PackLimit { items, item_bytes: 64 });
        let mut entry = Entry::new_packed(b"set", Kind::SortedSet, b"", None);
        let (mut model, mut snapshots) = (Model::new(), Vec::new());
        for step in 0..8000 {
            let name = format!("{}{}", ["", "m"][rng.usize(..2)], rng.u32(..names / 2)).into_bytes();
            let (score, rank) = (random_score(&mut rng), model.iter().position(|member| member.1 == name));
            let start = rng.usize(..=model.len());
            let ranks =
                start..rng.usize(start..=model.len().min(start + [3, 200][usize::from(step % 50 == 0)]));
            let mut set = SortedSetMut(entry.edit());
            assert_eq!(set.view().rank_and_score(&name), rank.map(|rank| (rank, model[rank].0)));
            let is_growing = step % 4000 < 3000;
            match rng.u8(if is_growing { 0..100 } else { 60..100 }) {
                0..70 => {
                    set.update(&name, limit, |old| {
                        assert_eq!(old, rank.map(|rank| model.remove(rank).0));
                        Some(score)
                    });
                    let member = (score, name);
                    model.insert(model.partition_point(|other| *other < member), member);
                }
                70..85 => {
                    let name = model.get(start).map_or(b"absent".to_vec(), |member| member.1.clone());
                    assert_eq!(
                        set.remove(&name),
                        (start < model.len()).then(|| model.remove(start)).is_some()
                    );
                }
                85..93 => {
                    set.remove_range(ranks.clone());
                    model.drain(ranks);
                }
                93 => snapshots.push((entry.clone(), model.clone())),
                _ => {
                    assert_eq!(owned(set.view().range(ranks.clone())), model[ranks.clone()]);
                    assert!(
                        owned(set.view().range(ranks.clone()).rev()).iter().eq(model[ranks].iter().rev())
                    );
                    let equal =
                        model.partition_point(|m| m.0 < score)..model.partition_point(|m| m.0 <= score);
                    assert_eq!(set.view().between(Cut::BeforeScore(score), Cut::AfterScore(score)), equal);
                }
            }
        }
        for (entry, model) in snapshots {
            let rebuilt = new_entry(b"copy", &Vec::from_iter(SortedSet::of(Some(&entry)).iter()), limit);
            for set in [SortedSet::of(Some(&entry)), SortedSet::of(Some(&rebuilt))] {
                assert_eq!(owned(set.iter()), model);
                assert!(model.iter().all(|(score, name)| set.score(name) == Some(*score)));
            }
        }
    }
}

#[test]
fn the_table_and_the_tree_share_each_member_even_after_its_score_changes() {
    let mut entry = Entry::new_packed(b"set", Kind::SortedSet, b"", None);
    let mut set = SortedSetMut(entry.edit());
    for step in 0..900 {
        set.update(format!("m{}", step % 300).as_bytes(), PackLimit::default(), |_| {
            Some(f64::from(step % 7))
        });
    }
    let table = set.view().table().unwrap();
    assert!(set.view().iter().all(|(name, _)| name.as_ptr() == table.get(&name).unwrap().key().as_ptr()));
}
