//! Picks the keys to evict. Each pick samples a few, and the best that are left over compete in later picks.

use codis_topology::Slot;

use super::{Order, Scope};
use crate::{
    db::{AccessPolicy, Db},
    store::{Entry, Place, Table, hash_of},
};

const POOL_SIZE: usize = 16;
/// The tables are weighed again after this many draws, of which one that finds nothing counts for many.
const DRAWS_PER_WEIGHING: usize = 4096;
const DRAWS_PER_MISS: usize = 256;

#[derive(Default)]
pub(super) struct Victims {
    /// The best is last.
    pool: Vec<Candidate>,
    /// Each owned table that has candidates, after the number of them in it and in those before it.
    tables: Vec<(usize, u8, Slot)>,
    draws_left: usize,
}

struct Candidate {
    score: u64,
    db: u8,
    slot: Slot,
    key: Box<[u8]>,
}

pub(super) struct Victim {
    pub(super) db: u8,
    pub(super) slot: Slot,
    pub(super) place: Place,
}

impl Scope {
    fn count_in(self, table: &Table) -> usize {
        match self {
            Self::AllKeys => table.len(),
            Self::Volatile => table.deadlines().count,
        }
    }
}

impl Order {
    /// The highest goes first.
    fn score(self, entry: &Entry, db: &Db) -> u64 {
        match self {
            Self::LeastRecent => AccessPolicy::idle_s(entry, db.now_ms).into(),
            Self::LeastFrequent => (!db.settings.access.frequency(entry, db.now_ms)).into(),
            Self::EarliestDeadline => !entry.deadline_ms().unwrap_or(u64::MAX),
            Self::Random => 0,
        }
    }
}

impl Victims {
    pub(super) fn forget_tables(&mut self) {
        self.draws_left = 0;
    }

    /// `None` if no key may be evicted.
    pub(super) fn pick(&mut self, db: &mut Db, scope: Scope, order: Order, samples: usize) -> Option<Victim> {
        if order == Order::Random {
            return self.draw(db, scope);
        }
        loop {
            for _ in 0..samples {
                let Victim { db: number, slot, place } = self.draw(db, scope)?;
                let entry = db.keyspace.table(number, slot)?.at(place);
                self.offer(order.score(entry, db), number, slot, entry.key());
            }
            while let Some(candidate) = self.pool.pop() {
                // Since it was sampled, it may have been used, changed, or given to another server.
                let Candidate { score, db: number, slot, key } = candidate;
                if let Some(table) = db.keyspace.table(number, slot).filter(|_| db.owns(slot))
                    && let Some(place) = table.find(hash_of(&key), &key)
                    && (scope == Scope::AllKeys || table.at(place).has_deadline())
                    && order.score(table.at(place), db) >= score
                {
                    return Some(Victim { db: number, slot, place });
                }
            }
        }
    }

    fn offer(&mut self, score: u64, db: u8, slot: Slot, key: &[u8]) {
        if self.pool.len() == POOL_SIZE {
            if score <= self.pool[0].score {
                return;
            }
            self.pool.remove(0);
        }
        let at = self.pool.partition_point(|other| other.score < score);
        self.pool.insert(at, Candidate { score, db, slot, key: key.into() });
    }

    /// Each key in the scope is about as likely as any other, whatever its database.
    fn draw(&mut self, db: &mut Db, scope: Scope) -> Option<Victim> {
        loop {
            if self.draws_left == 0 || self.tables.is_empty() {
                self.weigh_tables(db, scope);
            }
            self.draws_left -= 1;
            let rank = fastrand::usize(..self.tables.last()?.0);
            let (_, number, slot) = self.tables[self.tables.partition_point(|table| table.0 <= rank)];
            if db.owns(slot) && db.keyspace.table(number, slot).is_some_and(|table| scope.count_in(table) > 0)
            {
                let table = db.keyspace.table_mut(number, slot);
                let place =
                    if scope == Scope::Volatile { table.random_volatile() } else { table.random_place() };
                return place.map(|place| Victim { db: number, slot, place });
            }
            self.draws_left = self.draws_left.saturating_sub(DRAWS_PER_MISS);
        }
    }

    fn weigh_tables(&mut self, db: &Db, scope: Scope) {
        self.tables.clear();
        self.draws_left = DRAWS_PER_WEIGHING;
        let mut total = 0;
        for number in 0..db.keyspace.database_count() {
            for (slot, table) in db.tables(number).filter(|(_, table)| scope.count_in(table) > 0) {
                total += scope.count_in(table);
                self.tables.push((total, number, slot));
            }
        }
    }
}
