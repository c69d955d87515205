use std::collections::BTreeMap;

use super::*;

type Fields = Vec<(Vec<u8>, Vec<u8>)>;
type Model = BTreeMap<Id, Fields>;

fn owned<'a>(records: impl Iterator<Item = Record<'a>>) -> Vec<(Id, Fields)> {
    let fields =
        |record: Record| record.fields.map(|(name, value)| (name.to_vec(), value.to_vec())).collect();
    records.map(|record| (record.id, fields(record))).collect()
}

#[test]
fn a_log_behaves_like_a_sorted_map_and_its_clones_stay_as_they_were() {
    for seed in 0..4 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let limit = NodeLimit { entries: [0, 1, 3, 20][seed as usize % 4], bytes: 600 };
        let (mut log, mut model, mut clones) = (Log::default(), Model::new(), Vec::new());
        for step in 0..1500 {
            let last = log.meta.last_id;
            let [a, b] = [(); 2].map(|()| Id { ms: rng.u64(..last.ms + 2), seq: rng.u64(..2) });
            match rng.u8(..100) {
                ..65 => {
                    let id =
                        if rng.bool() { last.successor().unwrap() } else { Id { ms: last.ms + 1, seq: 0 } };
                    let field =
                        |_| (vec![b'a' + rng.u8(..5) / 4], vec![step as u8; [0, 5, 200][rng.usize(..3)]]);
                    let fields: Vec<_> = (0..1 + step % 5 / 4).map(field).collect();
                    log.append(id, fields.iter().map(|(name, value)| (&name[..], &value[..])), limit);
                    model.insert(id, fields);
                }
                65..85 => assert_eq!(log.delete(a), model.remove(&a).is_some()),
                85 => {
                    let (before, min) = (model.len(), Id { ms: a.ms / 2, ..a });
                    model.retain(|id, _| *id >= min);
                    let trim = Trim { threshold: Threshold::MinId(min), approximate: None };
                    assert_eq!(log.trim(trim), before - model.len());
                }
                86 => {
                    let max = model.len().saturating_sub(rng.usize(..30));
                    log.trim(Trim { threshold: Threshold::MaxLen(max), approximate: None });
                    (max..model.len()).for_each(|_| _ = model.pop_first());
                }
                87 => clones.push((log.clone(), model.clone())),
                _ => {
                    let mut expected: Vec<_> =
                        model.clone().into_iter().filter(|(id, _)| (a..=b).contains(id)).collect();
                    assert_eq!(owned(log.range(a, b)), expected);
                    expected.reverse();
                    assert_eq!(owned(log.range_backwards(a, b)), expected);
                    assert_eq!(
                        log.after(a).next().map(|record| record.id),
                        model.keys().copied().find(|id| *id > a)
                    );
                }
            }
            assert_eq!((log.len(), log.get(b).is_some()), (model.len(), model.contains_key(&b)));
        }
        clones.push((log, model));
        for (log, model) in clones {
            assert_eq!(owned(log.iter()), Vec::from_iter(model));
        }
    }
}

#[test]
fn repeated_field_names_are_stored_once_a_node() {
    let mut log = Log::default();
    for ms in 1..=10_000 {
        let fields = [(&b"a-rather-long-field-name"[..], &b"12345678"[..])];
        log.append(Id { ms, seq: 0 }, fields.into_iter(), NodeLimit::default());
    }
    assert_eq!(log.node_count(), 100);
    assert!(log.heap_bytes() < 16 * log.len(), "{} bytes", log.heap_bytes());
}

#[test]
fn a_pending_entry_has_exactly_one_holder() {
    let (mut rng, mut model) = (fastrand::Rng::with_seed(1), BTreeMap::new());
    let mut group = Group::new(Position { last_delivered: ZERO_ID, entries_read: None });
    for step in 0..5000 {
        let (id, name) = (Id { ms: rng.u64(1..500), seq: 0 }, [rng.u8(..4)]);
        match rng.u8(..200) {
            0 => {
                let before = model.len();
                model.retain(|_, (holder, _)| *holder != name);
                assert_eq!(group.dismiss(&name).unwrap_or(0), before - model.len());
            }
            1..60 => assert_eq!(group.acknowledge(id), model.remove(&id).is_some()),
            _ => {
                let delivery = Delivery { at_ms: step, count: 1 };
                group.enrol(&name, step);
                group.assign(id, &name, delivery);
                model.insert(id, (name, delivery));
            }
        }
    }
    let mut held = Vec::new();
    for (name, consumer) in group.consumers() {
        held.extend(group.held_by(consumer, ZERO_ID).map(|(id, delivery)| (id, ([name[0]], delivery))));
    }
    held.sort_by_key(|(id, _)| *id);
    assert_eq!(group.pending().len(), model.len());
    assert_eq!(held, Vec::from_iter(model));
}
