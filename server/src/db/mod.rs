//! What a data command sees: the selected database, at one moment.
//!
//! A command looks keys up here, so that expiry and access times are dealt with, and reports each change
//! with [`Db::changed`], from which watches, blocked clients, keyspace events and the effect stream follow.

mod access;
pub(crate) mod effects;
mod events;
mod expiry;
mod hashing;
mod reaper;
mod waiters;
mod watches;
mod whole;

pub(crate) use access::AccessPolicy;
use codis_topology::{Slot, SlotSet};
use effects::Effects;
pub(crate) use events::{Class, Event};
pub(crate) use expiry::Expiry;
pub(crate) use hashing::Hashes;
use hashing::KnownKey;
use reaper::Reaper;
pub(crate) use waiters::Wait;
use waiters::Waiters;
use watches::Watches;

use crate::{
    commands::Error,
    store::{Entry, EntryMut, Keyspace, Kind, Place},
    types::PackLimits,
};

pub(crate) struct Db {
    pub(crate) keyspace: Keyspace,
    /// The database that keys are looked up in.
    pub(crate) selected: u8,
    /// Stands still during a command, a transaction or a script.
    pub(crate) now_ms: u64,
    pub(crate) expiry: Expiry,
    /// The slots that this server answers for; `None` when it stands alone. Keys in others lie unseen.
    pub(crate) owned: Option<SlotSet>,
    /// Whether the running command may wait. It may not inside a transaction or a script.
    pub(crate) may_block: bool,
    pub(crate) loan: Loan,
    /// Whether lookups count as accesses; `CLIENT NO-TOUCH` turns it off.
    pub(crate) touching: bool,
    pub(crate) settings: Settings,
    pub(crate) counts: Counts,
    pub(crate) effects: Effects,
    pub(crate) watches: Watches,
    pub(crate) waiters: Waiters,
    /// Keyspace events that are yet to be published.
    pub(crate) events: Vec<Event>,
    pub(crate) reaper: Reaper,
    sweep: expiry::Sweep,
    known_key: KnownKey,
}

/// The part of the configuration that data commands need.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Settings {
    pub(crate) packing: PackLimits,
    pub(crate) max_string_bytes: usize,
    pub(crate) hll_sparse_max_bytes: usize,
    pub(crate) notify: Class,
    pub(crate) access: AccessPolicy,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Counts {
    pub(crate) changes: u64,
    pub(crate) hits: u64,
    pub(crate) misses: u64,
    pub(crate) expired: u64,
}

/// Lets a request whose reply ends with a large string leave its bytes out, for the caller to send.
#[derive(Default)]
pub(crate) enum Loan {
    #[default]
    Unwanted,
    Wanted,
    Made(Entry),
}

struct Lookup {
    slot: Slot,
    hash: u64,
    place: Option<Place>,
}

impl Db {
    pub(crate) fn new(databases: u8, settings: Settings) -> std::io::Result<Self> {
        Ok(Self {
            keyspace: Keyspace::new(databases),
            selected: 0,
            now_ms: 0,
            expiry: Expiry::Delete,
            owned: None,
            may_block: false,
            loan: Loan::Unwanted,
            touching: true,
            settings,
            counts: Counts::default(),
            effects: Effects::default(),
            watches: Watches::default(),
            waiters: Waiters::default(),
            events: Vec::new(),
            reaper: Reaper::start()?,
            sweep: expiry::Sweep::default(),
            known_key: KnownKey::default(),
        })
    }

    /// For a command that reads the value: counts a hit or a miss, and an access.
    ///
    /// To hold several keys at once, clone the entries, which copies nothing.
    #[inline]
    pub(crate) fn read(&mut self, key: &[u8]) -> Option<&Entry> {
        let Lookup { slot, place, .. } = self.look_up(key);
        let Some(place) = place else {
            self.counts.misses += 1;
            self.notify(key, Class::KEY_MISS, "keymiss");
            return None;
        };
        self.counts.hits += 1;
        Some(self.touched(slot, place))
    }

    #[inline]
    pub(crate) fn read_as(&mut self, key: &[u8], kind: Kind) -> Result<Option<&Entry>, Error> {
        self.read(key).map(|entry| expect_kind(entry, kind).map(|()| entry)).transpose()
    }

    /// For a command that reads about the key, such as `TTL`: counts a hit or a miss, but no access.
    pub(crate) fn inspect(&mut self, key: &[u8]) -> Option<&Entry> {
        let touching = std::mem::replace(&mut self.touching, false);
        let found = self.read(key).is_some();
        self.touching = touching;
        if found { self.peek(key) } else { None }
    }

    /// For a command that checks before it writes: counts nothing.
    #[inline]
    pub(crate) fn peek(&mut self, key: &[u8]) -> Option<&Entry> {
        let Lookup { slot, place, .. } = self.look_up(key);
        Some(self.keyspace.table(self.selected, slot)?.at(place?))
    }

    #[inline]
    pub(crate) fn peek_as(&mut self, key: &[u8], kind: Kind) -> Result<Option<&Entry>, Error> {
        self.peek(key).map(|entry| expect_kind(entry, kind).map(|()| entry)).transpose()
    }

    /// For a command that changes the value in place.
    #[inline]
    pub(crate) fn write(&mut self, key: &[u8], kind: Kind) -> Result<Option<EntryMut<'_>>, Error> {
        let Lookup { slot, place, .. } = self.look_up(key);
        place.map(|place| self.edit(slot, place, kind)).transpose()
    }

    /// A missing key is created with an empty packed value. The command must not fail after that.
    #[inline]
    pub(crate) fn write_or_create(&mut self, key: &[u8], kind: Kind) -> Result<EntryMut<'_>, Error> {
        let lookup = self.look_up(key);
        let place =
            lookup.place.unwrap_or_else(|| self.add(&lookup, key, Entry::new_packed(key, kind, b"", None)));
        self.edit(lookup.slot, place, kind)
    }

    /// Stores `entry`, whose key is `key`, in place of whatever was there.
    #[inline]
    pub(crate) fn set(&mut self, key: &[u8], entry: Entry) {
        let lookup = self.look_up(key);
        self.put(&lookup, key, entry);
    }

    /// Like [`set`](Self::set), but it reuses the old allocation if the new value fits it exactly.
    #[inline]
    pub(crate) fn set_string(&mut self, key: &[u8], value: &[u8], deadline_ms: Option<u64>) {
        let lookup = self.look_up(key);
        if let Some(place) = lookup.place {
            let old = self.touched(lookup.slot, place);
            let same_shape = old.kind() == Kind::String && old.deadline_ms() == deadline_ms;
            if same_shape && old.packed().is_some_and(|old| old.len() == value.len()) {
                let table = self.keyspace.table_mut(self.selected, lookup.slot);
                return table.edit_at(place).into_packed().copy_from_slice(value);
            }
        }
        self.put(&lookup, key, Entry::new_string(key, value, deadline_ms));
    }

    /// Does nothing if the key is missing.
    pub(crate) fn set_deadline(&mut self, key: &[u8], deadline_ms: Option<u64>) {
        if let Lookup { slot, place: Some(place), .. } = self.look_up(key) {
            let entry = self.touched(slot, place).copy_as(key, deadline_ms);
            self.keyspace.table_mut(self.selected, slot).replace_at(place, entry);
        }
    }

    /// Returns whether the key was there. A large value is freed in the background.
    pub(crate) fn remove(&mut self, key: &[u8]) -> bool {
        self.take(key).map(|entry| self.reaper.dispose(entry)).is_some()
    }

    /// Removes a key whose value lives on elsewhere.
    pub(crate) fn take(&mut self, key: &[u8]) -> Option<Entry> {
        let Lookup { slot, place, .. } = self.look_up(key);
        place.map(|place| self.keyspace.table_mut(self.selected, slot).remove_at(place))
    }

    /// [`remove`](Self::remove), reported as a `del`. Also for a collection that has lost its last item.
    pub(crate) fn delete(&mut self, key: &[u8]) -> bool {
        let existed = self.remove(key);
        if existed {
            self.changed(key, Class::GENERIC, "del");
        }
        existed
    }

    /// Reports a change to `key`. The request becomes its own effect, unless it records others.
    #[inline]
    pub(crate) fn changed(&mut self, key: &[u8], class: Class, event: &'static str) {
        self.changed_unwatched();
        self.announce(key, class, event);
    }

    /// Reports a change that watchers and subscribers do not hear of, such as a stream's acknowledgement.
    #[inline]
    pub(crate) fn changed_unwatched(&mut self) {
        self.counts.changes += 1;
        self.effects.note_change();
    }

    /// Records `command`, which concerns only the slot of `key`, in place of the running request.
    ///
    /// Needed when running the request again would differ: it is random, blocks or depends on the time.
    #[inline]
    pub(crate) fn effect<A: AsRef<[u8]>>(
        &mut self,
        key: &[u8],
        command: impl IntoIterator<Item = A, IntoIter: ExactSizeIterator>,
    ) {
        if self.effects.is_recording() {
            self.effects.record_instead(self.selected, Some(self.slot_of(key)), command);
        }
    }

    /// Tells watchers, waiters and subscribers, but not the effect stream.
    #[inline]
    pub(crate) fn announce(&mut self, key: &[u8], class: Class, event: &'static str) {
        self.watches.touch(self.selected, key);
        self.waiters.signal(self.selected, key);
        self.notify(key, class, event);
    }

    /// Tells subscribers only.
    #[inline]
    pub(crate) fn notify(&mut self, key: &[u8], class: Class, event: &'static str) {
        if self.settings.notify.intersects(class) {
            self.events.push(Event { db: self.selected, key: key.into(), name: event });
        }
    }

    /// Runs `action` with another database selected.
    pub(crate) fn in_database<T>(&mut self, db: u8, action: impl FnOnce(&mut Self) -> T) -> T {
        let selected = std::mem::replace(&mut self.selected, db);
        let result = action(self);
        self.selected = selected;
        result
    }

    #[inline]
    pub(crate) fn owns(&self, slot: Slot) -> bool {
        self.owned.as_ref().is_none_or(|owned| owned.contains(slot))
    }

    #[inline]
    fn look_up(&mut self, key: &[u8]) -> Lookup {
        let hashes = self.known_hashes(key).unwrap_or_else(|| Hashes::of(key));
        let slot = self.keyspace.slot_map().slot_of_crc(self.selected, hashes.crc);
        let table = self.keyspace.table(self.selected, slot);
        let mut place = table.and_then(|table| table.find(hashes.table, key));
        if let Some((table, found)) = table.zip(place)
            && self.has_expired(table.at(found))
        {
            self.expire_at(slot, found);
            place = None;
        }
        Lookup { slot, hash: hashes.table, place }
    }

    #[inline]
    fn touched(&self, slot: Slot, place: Place) -> &Entry {
        let entry = self.keyspace.table(self.selected, slot).expect("a key was found there").at(place);
        if self.touching {
            self.settings.access.touch(entry, self.now_ms);
        }
        entry
    }

    #[inline]
    fn edit(&mut self, slot: Slot, place: Place, kind: Kind) -> Result<EntryMut<'_>, Error> {
        expect_kind(self.touched(slot, place), kind)?;
        Ok(self.keyspace.table_mut(self.selected, slot).edit_at(place))
    }

    #[inline]
    fn put(&mut self, lookup: &Lookup, key: &[u8], entry: Entry) {
        match lookup.place {
            Some(place) => {
                entry.set_access(self.touched(lookup.slot, place).access());
                self.reaper
                    .dispose(self.keyspace.table_mut(self.selected, lookup.slot).replace_at(place, entry));
            }
            None => _ = self.add(lookup, key, entry),
        }
    }

    fn add(&mut self, lookup: &Lookup, key: &[u8], entry: Entry) -> Place {
        debug_assert!(self.expiry != Expiry::Hide, "a hidden key may be in the way");
        entry.set_access(self.settings.access.first_access(self.now_ms));
        self.notify(key, Class::NEW_KEY, "new");
        self.keyspace.table_mut(self.selected, lookup.slot).insert_new(lookup.hash, entry)
    }
}

#[inline]
fn expect_kind(entry: &Entry, kind: Kind) -> Result<(), Error> {
    if entry.kind() == kind { Ok(()) } else { Err(Error::WRONG_TYPE) }
}
