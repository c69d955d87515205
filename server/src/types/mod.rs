//! The data types. Each is packed into its entry while small, and becomes an object when it outgrows that.

pub(crate) mod bits;
mod element;
pub(crate) mod hash;
pub(crate) mod hyperloglog;
pub(crate) mod list;
mod run;
pub(crate) mod set;
pub(crate) mod sorted_set;
pub(crate) mod stream;
mod string;

pub(crate) use element::{Element, ElementHashing};

/// How large a collection may get while packed, where operations take linear time.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PackLimit {
    pub(crate) items: usize,
    pub(crate) item_bytes: usize,
}

impl Default for PackLimit {
    fn default() -> Self {
        Self { items: 128, item_bytes: 64 }
    }
}

impl PackLimit {
    /// Whether a packed value of `packed_bytes` can take the `parts` of one more item, to hold `items` in all.
    pub(crate) fn admits(self, packed_bytes: usize, items: usize, parts: &[&[u8]]) -> bool {
        let item_bytes = self.item_bytes.min(crate::store::packed::MAX_ITEM_BYTES);
        // Leaves room for the prefixes, and for a score.
        let total = packed_bytes + parts.iter().map(|part| part.len() + 16).sum::<usize>();
        items <= self.items
            && parts.iter().all(|part| part.len() <= item_bytes)
            && total <= crate::store::Entry::MAX_PACKED_BYTES
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct PackLimits {
    pub(crate) hash: PackLimit,
    pub(crate) set: PackLimit,
    pub(crate) sorted_set: PackLimit,
    /// `set-max-intset-entries`: how many members a packed set of integers may have.
    pub(crate) integer_set_items: usize,
    /// `list-max-listpack-size`: the items in a packed list or a chunk, or -1 to -5 for 4 to 64 KiB.
    pub(crate) list_size: i64,
    /// `stream-node-max-entries` and `stream-node-max-bytes`.
    pub(crate) stream: stream::NodeLimit,
}

impl Default for PackLimits {
    fn default() -> Self {
        let usual = PackLimit::default();
        Self {
            hash: PackLimit { items: 512, ..usual },
            set: usual,
            sorted_set: usual,
            integer_set_items: 512,
            list_size: -2,
            stream: stream::NodeLimit::default(),
        }
    }
}
