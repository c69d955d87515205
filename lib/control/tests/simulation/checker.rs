//! Judges what clients are told, knowing nothing of how the cluster works.

use codis_topology::{GroupId, Slot, Term};

pub(crate) const KEYS: usize = 8;
pub(crate) type Data = [Vec<u32>; KEYS];

pub(crate) fn slot_of(key: usize) -> Slot {
    Slot(key as u16 * 128 + 100)
}

/// What a request saw, its own write included.
pub(crate) struct Reply {
    pub(crate) key: usize,
    pub(crate) value: Vec<u32>,
    /// How much clients had been shown when it ran, and how many losses had been announced.
    shown: usize,
    era: u32,
}

#[derive(Default)]
pub(crate) struct Checker {
    /// The longest value of each key that any client has been shown.
    shown: Data,
    eras: [u32; KEYS],
    /// Terms whose beginning was announced as one that may lose writes.
    pub(crate) excused: Vec<(GroupId, Term)>,
    pub(crate) replies: usize,
    pub(crate) violation: Option<String>,
}

impl Checker {
    pub(crate) fn fail(&mut self, violation: String) {
        self.violation.get_or_insert(violation);
    }

    pub(crate) fn reply(&self, key: usize, value: Vec<u32>) -> Reply {
        Reply { key, value, shown: self.shown[key].len(), era: self.eras[key] }
    }

    pub(crate) fn deliver(&mut self, Reply { key, value, shown, era }: Reply) {
        self.replies += 1;
        let known = &self.shown[key];
        if era != self.eras[key] {
        } else if value.len() < shown || !(value.starts_with(known) || known.starts_with(&value)) {
            self.fail(format!("key {key} was {known:?} and is {value:?}: a write was lost or brought back"));
        } else if value.len() > known.len() {
            if (known.len()..value.len()).any(|index| value[..index].contains(&value[index])) {
                self.fail(format!("key {key} is {value:?}: a write was doubled"));
            }
            self.shown[key] = value;
        }
    }

    /// A primary that serves must have all that was shown of its keys, unless a loss was announced.
    pub(crate) fn inspect(&mut self, group: GroupId, term: Term, data: &Data, keys: u32) {
        let excuses = self.excused.len();
        self.excused.retain(|&excuse| excuse.0 != group || excuse.1 > term);
        for key in (0..KEYS).filter(|key| keys >> key & 1 == 1) {
            if self.excused.len() < excuses {
                let kept = self.shown[key].iter().zip(&data[key]).take_while(|(a, b)| a == b).count();
                self.shown[key].truncate(kept);
                self.eras[key] += 1;
            } else if !data[key].starts_with(&self.shown[key]) {
                let (shown, held) = (&self.shown[key], &data[key]);
                self.fail(format!(
                    "key {key} was {shown:?}, but group {group} has {held:?}: a write was lost"
                ));
            }
        }
    }
}
