//! Lists against a vector.

use super::*;
use crate::{store::Kind, types::PackLimits};

fn random_item(rng: &mut fastrand::Rng) -> Vec<u8> {
    match rng.u8(..40) {
        0 => vec![b'l'; 9000],
        1..5 => vec![b'm'; 700],
        5..20 => (rng.i64(-3..4) * 1000).to_string().into(),
        _ => vec![b's'; rng.usize(..5)],
    }
}

fn assert_holds(entry: &Entry, model: &[Vec<u8>]) {
    let list = List::of(Some(entry));
    assert_eq!(list.len(), model.len());
    assert!(list.iter().map(|item| item.to_vec()).eq(model.iter().cloned()));
}

#[test]
fn a_list_and_its_snapshots_match_a_model_through_any_edits() {
    for (seed, list_size) in [1, 2, 5, 40, -1, -2, -5].into_iter().enumerate() {
        let mut rng = fastrand::Rng::with_seed(seed as u64);
        let limit = ChunkLimit::of(&PackLimits { list_size, ..PackLimits::default() });
        let mut entry = Entry::new_packed(b"list", Kind::List, b"", None);
        let (mut model, mut snapshots) = (Vec::<Vec<u8>>::new(), Vec::new());
        for _ in 0..2500 {
            let (item, len) = (random_item(&mut rng), model.len());
            let (end, index) = (if rng.bool() { End::Front } else { End::Back }, rng.usize(..=len));
            let mut list = ListMut(entry.edit(), limit);
            match rng.u8(..100) {
                0..35 => {
                    let items: Vec<_> = (0..rng.usize(1..4)).map(|_| random_item(&mut rng)).collect();
                    list.push(end, items.iter().map(Vec::as_slice));
                    items.into_iter().for_each(|item| model.insert(end.pick(0, model.len()), item));
                }
                35..50 => {
                    list.insert(index, &item);
                    model.insert(index, item);
                }
                50..60 if index < len => {
                    list.set(index, &item);
                    model[index] = item;
                }
                60..68 => {
                    let most = [1, 3, usize::MAX][rng.usize(..3)];
                    let found = end.inward(0..len).filter(|&at| model[at] == item).take(most);
                    let mut found: Vec<_> = found.collect();
                    assert!(list.view().positions(&item, end, len).take(most).eq(found.iter().copied()));
                    assert_eq!(list.remove(end, &item, most), found.len());
                    found.sort_unstable();
                    found.into_iter().rev().for_each(|at| drop(model.remove(at)));
                }
                roll @ 68..85 => {
                    let popped = end.outermost(len.saturating_sub(1), len);
                    let kept = if roll == 68 { index..rng.usize(index..=len) } else { popped };
                    list.keep(kept.clone());
                    model = model[kept].to_vec();
                }
                85..88 => snapshots.push((entry.clone(), model.clone())),
                _ => {
                    let range = index..rng.usize(index..=len);
                    let read = end.inward(list.view().range(range.clone())).map(|item| item.to_vec());
                    assert!(read.eq(end.inward(model[range].iter().cloned())));
                }
            }
        }
        snapshots.push((entry, model));
        snapshots.iter().for_each(|(entry, model)| assert_holds(entry, model));
    }
}

#[test]
fn a_list_is_packed_again_once_it_is_small() {
    let mut entry = Entry::new_packed(b"list", Kind::List, b"", None);
    let mut list = ListMut(entry.edit(), ChunkLimit::of(&PackLimits::default()));
    list.push(End::Back, (0..10_000).map(|n| if n % 1000 == 0 { &b"kept"[..] } else { b"removed" }));
    assert!(list.0.packed().is_none());
    assert_eq!(list.remove(End::Front, b"removed", usize::MAX), 9990);
    assert_eq!(list.0.packed().map(<[u8]>::len), Some(2 + 10 * 6));
}
