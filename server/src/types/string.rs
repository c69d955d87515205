//! Strings: packed, or a vector.

use crate::store::{Entry, EntryMut, Kind, Object};

/// A packed string is copied each time it grows, so one that does becomes a vector early.
const MAX_PACKED_GROWING_BYTES: usize = 1024;
/// A long string reserves this much at most for growth, where a vector would double.
const MAX_SPARE_BYTES: usize = 1 << 20;

impl Object for Vec<u8> {
    fn allocations(&self) -> usize {
        // Returning many pages is work too.
        1 + self.capacity() / (16 << 10)
    }

    fn heap_bytes(&self) -> usize {
        self.capacity()
    }

    fn encoding(&self) -> &'static str {
        "raw"
    }
}

impl Entry {
    #[inline]
    pub(crate) fn new_string(key: &[u8], value: &[u8], deadline_ms: Option<u64>) -> Self {
        if value.len() <= Self::MAX_PACKED_BYTES {
            Self::new_packed(key, Kind::String, value, deadline_ms)
        } else {
            Self::new_object(key, Kind::String, value.to_vec(), deadline_ms)
        }
    }

    /// # Panics
    /// If the value is not a string.
    #[inline]
    pub(crate) fn string(&self) -> &[u8] {
        self.packed().unwrap_or_else(|| self.object::<Vec<u8>>().expect("the value is a string"))
    }
}

impl<'a> EntryMut<'a> {
    #[inline]
    pub(crate) fn set_string(&mut self, value: &[u8]) {
        match self.packed() {
            Some(old) if old.len() == value.len() => self.reborrow().into_packed().copy_from_slice(value),
            _ if value.len() <= Entry::MAX_PACKED_BYTES => self.set_packed(value),
            _ => self.set_object(value.to_vec()),
        }
    }

    /// The string's bytes, padded with zeros to at least `min_len`.
    pub(crate) fn into_string(mut self, min_len: usize) -> &'a mut [u8] {
        match self.packed().map(<[u8]>::len) {
            Some(len) if len >= min_len => return self.into_packed(),
            Some(len) if min_len <= MAX_PACKED_GROWING_BYTES => {
                self.splice(len..len, &[&[0; MAX_PACKED_GROWING_BYTES][len..min_len]]);
                return self.into_packed();
            }
            Some(_) => self.set_object(self.string().to_vec()),
            None => {}
        }
        let bytes = self.into_object::<Vec<u8>>();
        if min_len > bytes.capacity() {
            bytes.reserve_exact(min_len - bytes.len() + bytes.len().min(MAX_SPARE_BYTES));
        }
        bytes.resize(min_len.max(bytes.len()), 0);
        bytes
    }
}
