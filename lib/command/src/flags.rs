//! What a command may do, and the ACL categories it is in.

use bitflags::bitflags;

bitflags! {
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Flags: u32 {
        const WRITE = 1;
        const READONLY = 1 << 1;
        /// May use more memory, so it is refused when there is none.
        const DENY_OOM = 1 << 2;
        const ADMIN = 1 << 3;
        const PUBSUB = 1 << 4;
        const NO_SCRIPT = 1 << 5;
        const BLOCKING = 1 << 6;
        /// Allowed while data is loading.
        const LOADING = 1 << 7;
        /// Allowed on a replica whose data is stale.
        const STALE = 1 << 8;
        const SKIP_MONITOR = 1 << 9;
        const SKIP_SLOWLOG = 1 << 10;
        const FAST = 1 << 11;
        const NO_AUTH = 1 << 12;
        const NO_MULTI = 1 << 13;
        /// Allowed while a script has overrun its time limit.
        const ALLOW_BUSY = 1 << 14;
        /// Not a write, yet it may have effects.
        const MAY_REPLICATE = 1 << 15;
        /// Runs at once inside `MULTI` instead of being queued.
        const IMMEDIATE = 1 << 16;
        /// Allowed for a RESP2 client that has subscriptions.
        const WHILE_SUBSCRIBED = 1 << 17;
        /// For links between members, and hidden from `COMMAND`.
        const INTERNAL = 1 << 18;
        /// May touch keys besides those it lists: in another database, or named by a pattern.
        const UNLISTED_KEYS = 1 << 19;
    }

    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Categories: u32 {
        const KEYSPACE = 1;
        const READ = 1 << 1;
        const WRITE = 1 << 2;
        const SET = 1 << 3;
        const SORTED_SET = 1 << 4;
        const LIST = 1 << 5;
        const HASH = 1 << 6;
        const STRING = 1 << 7;
        const BITMAP = 1 << 8;
        const HYPERLOGLOG = 1 << 9;
        const GEO = 1 << 10;
        const STREAM = 1 << 11;
        const PUBSUB = 1 << 12;
        const ADMIN = 1 << 13;
        const FAST = 1 << 14;
        const SLOW = 1 << 15;
        const BLOCKING = 1 << 16;
        const DANGEROUS = 1 << 17;
        const CONNECTION = 1 << 18;
        const TRANSACTION = 1 << 19;
        const SCRIPTING = 1 << 20;
    }
}

impl Flags {
    /// The flags that `COMMAND` shows, as it spells them.
    pub(crate) fn names(self) -> impl Iterator<Item = String> {
        let hidden = Self::MAY_REPLICATE
            | Self::IMMEDIATE
            | Self::WHILE_SUBSCRIBED
            | Self::INTERNAL
            | Self::UNLISTED_KEYS;
        self.difference(hidden).iter_names().map(|(name, _)| match name {
            "DENY_OOM" | "NO_SCRIPT" => name.replace('_', "").to_lowercase(),
            _ => name.to_lowercase(),
        })
    }
}

impl Categories {
    /// As `ACL CAT` spells them.
    pub fn names(self) -> impl Iterator<Item = String> {
        self.iter_names().map(|(name, _)| name.replace('_', "").to_lowercase())
    }

    /// The category that `ACL CAT` calls `name`.
    pub fn named(name: &[u8]) -> Option<Self> {
        Self::all().iter().find(|one| one.names().any(|known| known.as_bytes().eq_ignore_ascii_case(name)))
    }

    pub(crate) fn implied_by(flags: Flags, declared: Self) -> Self {
        let mut implied = if flags.contains(Flags::FAST) { Self::FAST } else { Self::SLOW };
        implied.set(Self::WRITE, flags.contains(Flags::WRITE));
        implied.set(Self::READ, flags.contains(Flags::READONLY) && !declared.contains(Self::SCRIPTING));
        implied.set(Self::ADMIN | Self::DANGEROUS, flags.contains(Flags::ADMIN));
        implied.set(Self::BLOCKING, flags.contains(Flags::BLOCKING));
        implied
    }
}
