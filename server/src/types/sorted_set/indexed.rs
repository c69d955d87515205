//! A large sorted set: a table from members to scores, and a tree that holds the same entries in order.

use std::ops::Range;

use super::{
    Scored,
    tree::{Member, Tree},
};
use crate::{
    store::{Entry, Kind, Object, Table, hash_of},
    types::Element,
};

#[derive(Clone)]
pub(crate) struct Indexed {
    pub(super) table: Table,
    pub(super) tree: Tree,
}

/// The member and score that an entry of a sorted set's table stands for.
#[inline]
pub(crate) fn scored_of(entry: &Entry) -> Scored<'_> {
    let score = entry.packed().and_then(|score| score.try_into().ok()).expect("the value is a score");
    (Element::Stored(entry.key()), f64::from_ne_bytes(score))
}

fn new_member(name: &[u8], score: f64) -> Member {
    Member { score, entry: Entry::new_packed(name, Kind::String, &score.to_ne_bytes(), None) }
}

impl Indexed {
    /// The members must all differ.
    pub(super) fn from_sorted<'a>(members: impl Iterator<Item = Scored<'a>>) -> Self {
        let mut table = Table::default();
        let tree = Tree::from_sorted(members.map(|(name, score)| {
            let member = new_member(&name, score);
            table.insert_new(hash_of(&name), member.entry.clone());
            member
        }));
        Self { table, tree }
    }

    /// See [`SortedSetMut::update`](super::SortedSetMut::update).
    #[inline]
    pub(super) fn update(&mut self, name: &[u8], decide: impl FnOnce(Option<f64>) -> Option<f64>) {
        let hash = hash_of(name);
        let found = self.table.find(hash, name).map(|place| (place, scored_of(self.table.at(place)).1));
        let Some(score) = decide(found.map(|(_, old)| old)) else { return };
        let Some((place, old)) = found else {
            let member = new_member(name, score);
            self.table.insert_new(hash, member.entry.clone());
            return self.tree.insert(member);
        };
        // Once the tree has let go of the entry, it can be changed in place.
        self.tree.remove(old, name);
        let mut entry = self.table.edit_at(place);
        entry.reborrow().into_packed().copy_from_slice(&score.to_ne_bytes());
        self.tree.insert(Member { score, entry: Entry::clone(&entry) });
    }

    pub(super) fn remove(&mut self, name: &[u8]) -> bool {
        self.table.remove(name).map(|entry| self.tree.remove(scored_of(&entry).1, name)).is_some()
    }

    pub(super) fn remove_range(&mut self, ranks: Range<usize>) {
        self.tree.range(ranks.clone()).for_each(|member| drop(self.table.remove(member.entry.key())));
        self.tree.remove_range(ranks);
    }
}

impl Object for Indexed {
    fn allocations(&self) -> usize {
        self.table.len()
    }

    fn heap_bytes(&self) -> usize {
        self.table.heap_bytes() + self.table.len() * size_of::<Member>() * 5 / 4
    }

    fn encoding(&self) -> &'static str {
        "skiplist"
    }
}
