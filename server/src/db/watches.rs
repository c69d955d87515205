//! Counts the changes to watched keys.

use std::collections::{BTreeMap, HashMap};

#[derive(Default)]
pub(crate) struct Watches {
    by_database: BTreeMap<u8, HashMap<Box<[u8]>, Watched>>,
}

#[derive(Default)]
struct Watched {
    watchers: usize,
    version: u64,
}

impl Watches {
    /// Returns the key's version, to be given to [`unwatch`](Self::unwatch).
    pub(crate) fn watch(&mut self, db: u8, key: &[u8]) -> u64 {
        let watched = self.by_database.entry(db).or_default().entry(key.into()).or_default();
        watched.watchers += 1;
        watched.version
    }

    /// Returns whether the key is unchanged since it had `version`.
    pub(crate) fn unwatch(&mut self, db: u8, key: &[u8], version: u64) -> bool {
        let keys = self.by_database.get_mut(&db).expect("the key is watched");
        let watched = keys.get_mut(key).expect("the key is watched");
        let unchanged = watched.version == version;
        watched.watchers -= 1;
        if watched.watchers == 0 {
            keys.remove(key);
        }
        if keys.is_empty() {
            self.by_database.remove(&db);
        }
        unchanged
    }

    #[inline]
    pub(super) fn touch(&mut self, db: u8, key: &[u8]) {
        if let Some(watched) = self.by_database.get_mut(&db).and_then(|keys| keys.get_mut(key)) {
            watched.version += 1;
        }
    }

    pub(crate) fn touch_where(&mut self, db: u8, affected: impl Fn(&[u8]) -> bool) {
        for (key, watched) in self.by_database.get_mut(&db).into_iter().flatten() {
            watched.version += u64::from(affected(key));
        }
    }
}
