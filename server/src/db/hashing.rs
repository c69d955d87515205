//! Hashes a key only once, and early enough to have its entry in the cache when it is needed.

use codis_topology::{Slot, key_crc};

use super::Db;
use crate::{commands::Error, store::hash_of};

/// A key's two hashes: one picks the slot, the other the place in its table.
#[derive(Clone, Copy, Default)]
pub(crate) struct Hashes {
    pub(super) crc: u32,
    pub(super) table: u64,
}

impl Hashes {
    #[inline]
    pub(crate) fn of(key: &[u8]) -> Self {
        Self { crc: key_crc(key), table: hash_of(key) }
    }
}

/// The running request's first key, recognised by its address, so that it is hashed only once.
#[derive(Clone, Copy, Default)]
pub(super) struct KnownKey {
    address: usize,
    len: usize,
    hashes: Hashes,
}

impl Db {
    #[inline]
    pub(crate) fn slot_of(&self, key: &[u8]) -> Slot {
        let crc = self.known_hashes(key).map_or_else(|| key_crc(key), |hashes| hashes.crc);
        self.keyspace.slot_map().slot_of_crc(self.selected, crc)
    }

    /// Saves hashing `key` again. Call it with `None` before the bytes of `key` can change.
    #[inline]
    pub(crate) fn know_key(&mut self, known: Option<(&[u8], Hashes)>) {
        let known =
            known.map(|(key, hashes)| KnownKey { address: key.as_ptr().addr(), len: key.len(), hashes });
        self.known_key = known.unwrap_or_default();
    }

    /// Brings the entries of several keys into the cache together, so that their misses overlap.
    #[inline]
    pub(crate) fn prefetch(&self, keys: impl Iterator<Item = Hashes> + Clone) {
        let slot_map = self.keyspace.slot_map();
        let tables = keys.filter_map(|key| {
            Some((
                self.keyspace.table(self.selected, slot_map.slot_of_crc(self.selected, key.crc))?,
                key.table,
            ))
        });
        tables.clone().for_each(|(table, hash)| table.prefetch_bucket(hash));
        tables.for_each(|(table, hash)| table.prefetch_entry(hash));
    }

    /// Calls `action` for each item, having prefetched the keys some at a time.
    #[inline]
    pub(crate) fn for_each_key<'a, T>(
        &mut self,
        items: impl Iterator<Item = (&'a [u8], T)>,
        mut action: impl FnMut(&mut Self, &'a [u8], T) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let mut items = items.peekable();
        while items.peek().is_some() {
            let chunk: [_; 16] =
                std::array::from_fn(|_| items.next().map(|(key, item)| (key, Hashes::of(key), item)));
            self.prefetch(chunk.iter().flatten().map(|(_, hashes, _)| *hashes));
            for (key, hashes, item) in chunk.into_iter().flatten() {
                self.know_key(Some((key, hashes)));
                let outcome = action(self, key, item);
                self.know_key(None);
                outcome?;
            }
        }
        Ok(())
    }

    #[inline]
    pub(super) fn known_hashes(&self, key: &[u8]) -> Option<Hashes> {
        let known = &self.known_key;
        (known.address == key.as_ptr().addr() && known.len == key.len()).then_some(known.hashes)
    }
}
