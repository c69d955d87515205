//! The store against plain, safe models.

use std::collections::{BTreeMap, BTreeSet};

use super::*;

type Model = BTreeMap<Vec<u8>, (Vec<u8>, Option<u64>)>;

fn contents(table: &Table) -> Model {
    table.iter().map(|entry| (entry.key().to_vec(), (entry.string().to_vec(), entry.deadline_ms()))).collect()
}

fn numbered(keys: std::ops::Range<u32>) -> impl Iterator<Item = Entry> {
    keys.map(|n| Entry::new_string(&n.to_be_bytes(), b"", None))
}

#[test]
fn an_entry_and_its_clones_match_a_model_through_any_edits() {
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..if cfg!(miri) { 12 } else { 300 } {
        let key = vec![rng.u8(..); [0, 1, 16, 254, 255, 256, 700][rng.usize(..7)]];
        let deadline = rng.bool().then(|| rng.u64(..));
        let (tag, access) = (rng.u16(..), rng.u32(..1 << 24));
        let mut entry = Entry::new_packed(&key, Kind::String, b"", deadline).with_tag(tag);
        entry.set_access(access);
        let (mut value, mut clones) = (Vec::new(), Vec::new());
        for _ in 0..30 {
            let (start, part) = (rng.usize(..=value.len()), vec![rng.u8(..); rng.usize(..4)]);
            let range = start..rng.usize(start..=value.len());
            match (rng.u8(..8), entry.packed().is_some()) {
                (0 | 1, _) => clones.push((entry.clone(), value.clone())),
                (2, true) => entry.edit().set_object(value.clone()),
                (2, false) => entry.edit().set_packed(&value),
                (_, true) => {
                    entry.edit().splice(range.clone(), &[&part, &part]);
                    value.splice(range, part.repeat(2));
                }
                (_, false) => {
                    entry.edit().into_object::<Vec<u8>>().extend(&part);
                    value.extend(&part);
                }
            }
        }
        clones.push((entry, value));
        for (entry, value) in clones {
            assert_eq!((entry.key(), entry.string(), entry.deadline_ms()), (&key[..], &value[..], deadline));
            assert_eq!((entry.tag(), entry.access(), entry.kind()), (tag, access, Kind::String));
        }
    }
}

#[test]
fn an_entry_can_have_more_clones_than_its_count_holds_on_any_thread() {
    let entry = Entry::new_object(b"key", Kind::String, b"value".to_vec(), Some(7)).with_tag(9);
    std::thread::scope(|scope| {
        for _ in 0..2 {
            scope.spawn(|| {
                let clones = vec![entry.clone(); 300];
                assert!(clones.iter().all(|clone| clone.string() == b"value" && clone.tag() == 9));
            });
        }
    });
}

#[test]
fn a_table_and_its_snapshots_match_a_model_while_it_grows_and_shrinks() {
    let mut rng = fastrand::Rng::with_seed(2);
    let (mut table, mut model, mut snapshots) = (Table::default(), Model::new(), Vec::new());
    for step in 0..120_000u32 {
        let key = rng.u32(..9000).to_string().into_bytes();
        let growing = step / 30_000 % 2 == 0;
        if rng.u8(..100) < if growing { 90 } else { 1 } {
            let (value, deadline) = (step.to_string().into_bytes(), rng.bool().then(|| rng.u64(..1000)));
            let old = table.insert(Entry::new_string(&key, &value, deadline));
            assert_eq!(old.is_some(), model.insert(key, (value, deadline)).is_some());
        } else {
            assert_eq!(
                table.remove(&key).map(|old| old.string().to_vec()),
                model.remove(&key).map(|old| old.0)
            );
        }
        if step % 9973 == 0 {
            snapshots.push((table.clone(), model.clone()));
        }
    }
    for (table, model) in snapshots {
        assert_eq!(table.len(), model.len());
        assert_eq!(table.deadlines().count, model.values().filter(|value| value.1.is_some()).count());
        assert!(model.keys().all(|key| table.get(key).is_some()));
        assert_eq!(contents(&table), model);
    }
}

#[test]
fn a_scan_sees_every_lasting_key_while_the_table_grows_and_shrinks() {
    let mut table: Table = numbered(0..300).collect();
    let (mut seen, mut position, mut calls) = (BTreeSet::new(), Some(0), 0);
    while let Some(from) = position {
        position = table.scan(from, 40, |entry| seen.extend([entry.key().to_vec()]));
        calls += 1;
        for entry in numbered(300..5000) {
            if calls % 2 == 1 {
                table.insert(entry)
            } else {
                table.remove(entry.key())
            };
        }
    }
    assert!(calls > 4);
    assert!(numbered(0..300).all(|entry| seen.contains(entry.key())));
}

#[test]
fn a_scan_of_a_still_table_sees_each_key_once_in_small_steps() {
    let table: Table = numbered(0..5000).collect();
    let (mut seen, mut position) = (Vec::new(), Some(0));
    while let Some(from) = position {
        let before = seen.len();
        position = table.scan(from, 10, |entry| seen.push(entry.key()));
        assert!(seen.len() - before < 15);
    }
    assert!(seen.into_iter().eq(table.iter().map(Entry::key)));
}

#[test]
fn one_pass_takes_exactly_the_expired_keys() {
    let deadline = |n: u32| (!n.is_multiple_of(7)).then_some(u64::from(n));
    let mut table: Table =
        (0..6000u32).map(|n| Entry::new_string(&n.to_be_bytes(), b"", deadline(n))).collect();
    for now_ms in [2, 1000, 6001] {
        let (mut expired, mut position) = (Vec::new(), Some(0));
        let (due, kept): (Model, Model) = contents(&table)
            .into_iter()
            .partition(|(_, (_, deadline))| deadline.is_some_and(|at| at < now_ms));
        assert!(table.may_hold_expired(now_ms));
        while let Some(from) = position {
            position = table.take_expired(from, now_ms, &mut expired);
        }
        assert_eq!((expired.len(), contents(&table)), (due.len(), kept));
        assert!(!table.may_hold_expired(now_ms));
    }
}

#[test]
fn random_picks_reach_every_entry() {
    fastrand::seed(3);
    let table: Table = numbered(0..1200).collect();
    let picked: BTreeSet<_> = (0..40_000).map(|_| table.random().unwrap().key()).collect();
    assert_eq!(picked.len(), 1200);
    assert!(Table::default().random().is_none());
}

#[test]
fn the_hash_never_changes() {
    let hashes = [0, 3, 7, 16, 40].map(|len| hash_of(&b"the quick brown fox jumps over the lazy dog"[..len]));
    assert_eq!(
        hashes,
        [
            2953809374188315274,
            8378611603895346462,
            14414718202689871786,
            17304181032140774031,
            2685425683426085315
        ]
    );
}
