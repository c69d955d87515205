//! Sets against the standard library's.

use std::collections::BTreeSet;

use super::*;
use crate::types::PackLimit;

#[test]
fn a_set_matches_a_model_in_every_form() {
    let limits = PackLimits {
        set: PackLimit { items: 12, item_bytes: 30 },
        integer_set_items: 20,
        ..PackLimits::default()
    };
    let (mut rng, mut forms) = (fastrand::Rng::with_seed(1), BTreeSet::new());
    for _ in 0..300 {
        let (mut entry, mut model) = (Entry::new_packed(b"set", Kind::Set, b"", None), BTreeSet::new());
        for _ in 0..60 {
            let member: Vec<u8> = match rng.u8(..40) {
                0 => vec![b'0'; rng.usize(..40)],
                1..4 => (rng.i64(..) >> rng.u8(..64)).to_string().into(),
                _ => rng.i64(-15..15).to_string().into(),
            };
            let mut set = SetMut(entry.edit());
            assert_eq!(set.view().contains(&member), model.contains(&member));
            if rng.u8(..3) == 0 {
                assert_eq!(set.remove(&member), model.remove(&member));
            } else {
                assert_eq!(set.add(&member, &limits), model.insert(member));
            }
        }
        let copy = new_entry(b"copy", &Vec::from_iter(Set::of(Some(&entry)).iter()), &limits);
        for set in [Set::of(Some(&entry)), Set::of(Some(&copy))] {
            assert_eq!(
                (set.len(), set.iter().map(|member| member.to_vec()).collect()),
                (model.len(), model.clone())
            );
            assert!(model.contains(&*set.random().unwrap()));
            let is_integers = matches!(set, Set::Integers(_));
            assert!(!is_integers || set.iter().map(|member| parse_i64(&member)).is_sorted());
            forms.insert((is_integers, set.table().is_some()));
        }
    }
    assert_eq!(forms.len(), 3);
}

#[test]
fn integers_stay_within_an_entry_whatever_the_limit() {
    let limits = PackLimits { integer_set_items: usize::MAX, ..PackLimits::default() };
    let mut entry = Entry::new_packed(b"set", Kind::Set, b"", None);
    let mut set = SetMut(entry.edit());
    assert!((0..9000).all(|n| set.add((i64::MAX - n).to_string().as_bytes(), &limits)));
    assert_eq!(set.view().table().map(Table::len), Some(9000));
}
