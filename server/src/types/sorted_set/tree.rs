//! A counted B-tree of members in the order of their scores. Its nodes are shared and copied on write.
//!
//! Nodes are allocated to fit, so a sparse one wastes little, and is only ever merged, never refilled.

use std::{cmp::Ordering, ops::Range};

use triomphe::Arc;

use crate::store::Entry;

const MAX_WIDTH: usize = if cfg!(test) { 8 } else { 64 };
const GROWTH: usize = 8;

/// The score is here as well as in the entry, so that a search visits an entry only to break a tie.
#[derive(Clone)]
pub(super) struct Member {
    pub(super) score: f64,
    pub(super) entry: Entry,
}

impl Member {
    #[inline]
    pub(super) fn compare(&self, score: f64, name: &[u8]) -> Ordering {
        super::compare_scores(self.score, score).then_with(|| self.entry.key().cmp(name))
    }
}

#[derive(Clone)]
enum Node {
    Leaf(Vec<Member>),
    Branch(Vec<Child>),
}

/// It is never empty.
#[derive(Clone)]
struct Child {
    first: Member,
    len: usize,
    node: Arc<Node>,
}

impl Child {
    fn new(node: Node) -> Self {
        let len = match &node {
            Node::Leaf(members) => members.len(),
            Node::Branch(children) => children.iter().map(|child| child.len).sum(),
        };
        Self { first: node.first().clone(), len, node: Arc::new(node) }
    }
}

#[derive(Clone)]
pub(super) struct Tree {
    root: Node,
}

impl Tree {
    pub(super) fn from_sorted(members: impl Iterator<Item = Member>) -> Self {
        let mut level = group(members, Node::Leaf);
        while level.len() > 1 {
            level = group(level.into_iter(), Node::Branch);
        }
        let mut tree = Self { root: Node::Branch(level) };
        tree.lower_root();
        tree
    }

    /// How many members come before the first for which `is_before` is false.
    #[inline]
    pub(super) fn partition_point(&self, is_before: impl Fn(&Member) -> bool) -> usize {
        let (mut node, mut rank) = (&self.root, 0);
        loop {
            match node {
                Node::Leaf(members) => return rank + members.partition_point(&is_before),
                Node::Branch(children) => {
                    let at = children[1..].partition_point(|child| is_before(&child.first));
                    rank += children[..at].iter().map(|child| child.len).sum::<usize>();
                    node = &children[at].node;
                }
            }
        }
    }

    pub(super) fn range(&self, ranks: Range<usize>) -> impl DoubleEndedIterator<Item = &Member> {
        Leaves { root: &self.root, ranks }.flatten()
    }

    /// The member must not be there yet.
    pub(super) fn insert(&mut self, member: Member) {
        if let Some(right) = self.root.insert(member) {
            let left = std::mem::replace(&mut self.root, Node::Leaf(Vec::new()));
            self.root = Node::Branch(vec![Child::new(left), right]);
        }
    }

    /// The member must be there, with this score.
    pub(super) fn remove(&mut self, score: f64, name: &[u8]) {
        self.root.remove(score, name);
        self.lower_root();
    }

    pub(super) fn remove_range(&mut self, ranks: Range<usize>) {
        if !ranks.is_empty() {
            self.root.remove_range(ranks);
            self.lower_root();
        }
    }

    fn lower_root(&mut self) {
        while let Node::Branch(children) = &mut self.root
            && children.len() < 2
        {
            self.root = children.pop().map_or(Node::Leaf(Vec::new()), |only| Arc::unwrap_or_clone(only.node));
        }
    }
}

impl Node {
    fn first(&self) -> &Member {
        match self {
            Self::Leaf(members) => &members[0],
            Self::Branch(children) => &children[0].first,
        }
    }

    fn width(&self) -> usize {
        match self {
            Self::Leaf(members) => members.len(),
            Self::Branch(children) => children.len(),
        }
    }

    /// Returns its upper half if it had to split.
    fn insert(&mut self, member: Member) -> Option<Child> {
        let is_before = |other: &Member| other.compare(member.score, member.entry.key()).is_lt();
        match self {
            Self::Leaf(members) => {
                let at = members.partition_point(is_before);
                insert_or_split(members, at, member).map(Self::Leaf).map(Child::new)
            }
            Self::Branch(children) => {
                let at = children[1..].partition_point(|child| is_before(&child.first));
                let child = &mut children[at];
                if at == 0 && !is_before(&child.first) {
                    child.first = member.clone();
                }
                child.len += 1;
                let right = Arc::make_mut(&mut child.node).insert(member)?;
                child.len -= right.len;
                insert_or_split(children, at + 1, right).map(Self::Branch).map(Child::new)
            }
        }
    }

    /// Returns whether the member was the first.
    fn remove(&mut self, score: f64, name: &[u8]) -> bool {
        match self {
            Self::Leaf(members) => {
                let at = members.partition_point(|member| member.compare(score, name).is_lt());
                remove_from(members, at..at + 1);
                at == 0
            }
            Self::Branch(children) => {
                let at = children[1..].partition_point(|child| child.first.compare(score, name).is_le());
                let child = &mut children[at];
                if child.len == 1 {
                    remove_from(children, at..at + 1);
                    return at == 0;
                }
                child.len -= 1;
                let was_first = Arc::make_mut(&mut child.node).remove(score, name);
                if was_first {
                    child.first = child.node.first().clone();
                }
                merge_if_sparse(children, at);
                was_first && at == 0
            }
        }
    }

    fn remove_range(&mut self, ranks: Range<usize>) {
        let children = match self {
            Self::Leaf(members) => return remove_from(members, ranks),
            Self::Branch(children) => children,
        };
        let (first, mut start) = locate(children, ranks.start);
        let (mut at, mut left, mut emptied) = (first, ranks.len(), first..first);
        while left > 0 {
            let child = &mut children[at];
            let taken = left.min(child.len - start);
            child.len -= taken;
            if child.len == 0 {
                emptied = if emptied.is_empty() { at } else { emptied.start }..at + 1;
            } else {
                Arc::make_mut(&mut child.node).remove_range(start..start + taken);
                child.first = child.node.first().clone();
            }
            (at, left, start) = (at + 1, left - taken, 0);
        }
        let trimmed = first..at - emptied.len();
        remove_from(children, emptied);
        trimmed.rev().for_each(|at| merge_if_sparse(children, at));
    }
}

/// The child that holds a rank, and the rank within it.
#[inline]
fn locate(children: &[Child], mut rank: usize) -> (usize, usize) {
    let mut at = 0;
    while rank >= children[at].len {
        rank -= children[at].len;
        at += 1;
    }
    (at, rank)
}

fn group<T>(mut items: impl Iterator<Item = T>, node: fn(Vec<T>) -> Node) -> Vec<Child> {
    let next = || Some(Vec::from_iter(items.by_ref().take(MAX_WIDTH))).filter(|items| !items.is_empty());
    std::iter::from_fn(next).map(node).map(Child::new).collect()
}

/// Returns the upper half if `items` was full.
fn insert_or_split<T>(items: &mut Vec<T>, at: usize, item: T) -> Option<Vec<T>> {
    const HALF: usize = MAX_WIDTH / 2;
    if items.len() < MAX_WIDTH {
        if items.len() == items.capacity() {
            items.reserve_exact(GROWTH - items.len() % GROWTH);
        }
        items.insert(at, item);
        return None;
    }
    let mut upper = items.split_off(HALF);
    match at.checked_sub(HALF) {
        Some(at) => insert_or_split(&mut upper, at, item),
        None => insert_or_split(items, at, item),
    };
    items.shrink_to(items.len().next_multiple_of(GROWTH));
    Some(upper)
}

fn remove_from<T>(items: &mut Vec<T>, range: Range<usize>) {
    items.drain(range);
    if items.capacity() > 2 * items.len() + GROWTH {
        items.shrink_to(items.len().next_multiple_of(GROWTH));
    }
}

fn merge_if_sparse(children: &mut Vec<Child>, at: usize) {
    let width = |at: usize| children.get(at).map_or(MAX_WIDTH, |child| child.node.width());
    if width(at) > MAX_WIDTH / 4 {
        return;
    }
    let fits = |neighbour: &usize| width(at) + width(*neighbour) <= MAX_WIDTH * 3 / 4;
    let Some(neighbour) = [at.wrapping_sub(1), at + 1].into_iter().find(fits) else { return };
    let right = children.remove(at.max(neighbour));
    let left = &mut children[at.min(neighbour)];
    left.len += right.len;
    match (Arc::make_mut(&mut left.node), Arc::unwrap_or_clone(right.node)) {
        (Node::Leaf(left), Node::Leaf(right)) => left.extend(right),
        (Node::Branch(left), Node::Branch(right)) => left.extend(right),
        _ => unreachable!("all leaves are at one depth"),
    }
}

/// The parts of the leaves that hold a range of ranks. Each is found from the root, so it needs no stack.
struct Leaves<'a> {
    root: &'a Node,
    ranks: Range<usize>,
}

impl<'a> Leaves<'a> {
    fn leaf_at(&self, mut rank: usize) -> (&'a [Member], usize) {
        let mut node = self.root;
        loop {
            match node {
                Node::Leaf(members) => return (members, rank),
                Node::Branch(children) => {
                    let at;
                    (at, rank) = locate(children, rank);
                    node = &children[at].node;
                }
            }
        }
    }
}

impl<'a> Iterator for Leaves<'a> {
    type Item = &'a [Member];

    fn next(&mut self) -> Option<&'a [Member]> {
        let (leaf, at) = self.leaf_at(self.ranks.clone().next()?);
        let part = &leaf[at..leaf.len().min(at + self.ranks.len())];
        self.ranks.start += part.len();
        Some(part)
    }
}

impl DoubleEndedIterator for Leaves<'_> {
    fn next_back(&mut self) -> Option<Self::Item> {
        let (leaf, at) = self.leaf_at(self.ranks.clone().next_back()?);
        let part = &leaf[(at + 1).saturating_sub(self.ranks.len())..=at];
        self.ranks.end -= part.len();
        Some(part)
    }
}
