//! A key, its deadline and its value in one shared allocation. All of the server's `unsafe` is here.
//!
//! ```text
//! Header (8) │ deadline (8)? │ Arc<dyn Object> (16)? │ key length (4)? │ key │ packed value
//! ```
//!
//! An `Entry` is a pointer to that. Its spare bits save tables a visit to the allocation: the top 16 hold
//! the table's tag for the key, and the lowest says whether there is a deadline.
//!
//! Invariant: apart from the header's atomics, an allocation is written only while `refs` is 1.
#![allow(unsafe_code)]

pub(crate) mod allocator;

use std::{
    alloc::{self, Layout},
    any::Any,
    num::NonZeroUsize,
    ops::{Deref, Range},
    ptr::NonNull,
    slice,
    sync::{
        Arc,
        atomic::{self, AtomicU8, AtomicU16, Ordering::*},
    },
};

use super::{Kind, Object};

type SharedObject = Arc<dyn Object>;

const TAG_SHIFT: u32 = 48;
const DEADLINE_BIT: usize = 1;
const ADDRESS_BITS: usize = (1 << TAG_SHIFT) - 1 - DEADLINE_BIT;
const KIND_BITS: u8 = 0b0111;
const OBJECT_FLAG: u8 = 0b1000;
/// In place of the length of a key that needs four bytes for it.
const LONG_KEY: u8 = u8::MAX;
const ALIGN: usize = 8;

const _: () =
    assert!(size_of::<usize>() == 8 && size_of::<Header>() == 8 && align_of::<SharedObject>() == ALIGN);

#[repr(C)]
struct Header {
    refs: AtomicU8,
    flags: u8,
    key_len: u8,
    access_low: AtomicU8,
    access_high: AtomicU16,
    packed_len: u16,
}

enum Body<'a> {
    /// The concatenation of these.
    Packed(&'a [&'a [u8]]),
    Object(SharedObject),
}

/// Cloning shares the allocation.
pub(crate) struct Entry(NonNull<u8>);

// SAFETY: as with `Arc`, shared allocations are only read, the count is atomic, and objects are `Send + Sync`.
unsafe impl Send for Entry {}
// SAFETY: as above.
unsafe impl Sync for Entry {}

impl Entry {
    pub(crate) const MAX_PACKED_BYTES: usize = u16::MAX as usize;

    /// # Panics
    /// If `value` is over [`MAX_PACKED_BYTES`](Self::MAX_PACKED_BYTES).
    #[inline]
    pub(crate) fn new_packed(key: &[u8], kind: Kind, value: &[u8], deadline_ms: Option<u64>) -> Self {
        Self::build(key, kind, Body::Packed(&[value]), deadline_ms)
    }

    pub(crate) fn new_object(key: &[u8], kind: Kind, object: impl Object, deadline_ms: Option<u64>) -> Self {
        Self::build(key, kind, Body::Object(Arc::new(object)), deadline_ms)
    }

    /// The same value under this key and deadline. An object is shared, not copied.
    pub(crate) fn copy_as(&self, key: &[u8], deadline_ms: Option<u64>) -> Self {
        let parts = [self.packed().unwrap_or_default()];
        let body = self.shared_object().cloned().map_or(Body::Packed(&parts), Body::Object);
        let copy = Self::build(key, self.kind(), body, deadline_ms);
        copy.set_access(self.access());
        copy
    }

    #[inline]
    fn build(key: &[u8], kind: Kind, body: Body, deadline_ms: Option<u64>) -> Self {
        let (parts, object) = match body {
            Body::Packed(parts) => (parts, None),
            Body::Object(object) => (&[][..], Some(object)),
        };
        let packed_len =
            parts.iter().try_fold(0u16, |sum, part| sum.checked_add(part.len().try_into().ok()?));
        let packed_len = packed_len.expect("a packed value is under 64 KiB");
        let long_key_len = u32::try_from(key.len()).expect("a key is under 4 GiB");
        let key_len = u8::try_from(key.len()).unwrap_or(LONG_KEY);
        let size = size_of::<Header>()
            + deadline_ms.map_or(0, |_| size_of::<u64>())
            + object.as_ref().map_or(0, |_| size_of::<SharedObject>())
            + if key_len == LONG_KEY { size_of::<u32>() } else { 0 }
            + key.len()
            + usize::from(packed_len);
        let layout = layout_of(size);
        // SAFETY: the size is at least the header's.
        let start = NonNull::new(unsafe { alloc::alloc(layout) })
            .unwrap_or_else(|| alloc::handle_alloc_error(layout));
        assert!(start.addr().get() & !ADDRESS_BITS == 0, "addresses fit in 48 bits");

        // SAFETY: exactly the `size` bytes counted above are written, in the order that the module shows.
        // Header, deadline and object are multiples of `ALIGN` long, so each starts aligned.
        unsafe {
            start.cast().write(Header {
                refs: AtomicU8::new(1),
                flags: kind as u8 | object.as_ref().map_or(0, |_| OBJECT_FLAG),
                key_len,
                access_low: AtomicU8::new(0),
                access_high: AtomicU16::new(0),
                packed_len,
            });
            let mut at = start.add(size_of::<Header>());
            if let Some(deadline_ms) = deadline_ms {
                at.cast().write(deadline_ms);
                at = at.add(size_of::<u64>());
            }
            if let Some(object) = object {
                at.cast().write(object);
                at = at.add(size_of::<SharedObject>());
            }
            let mut append = |bytes: &[u8]| {
                at.as_ptr().copy_from_nonoverlapping(bytes.as_ptr(), bytes.len());
                at = at.add(bytes.len());
            };
            if key_len == LONG_KEY {
                append(&long_key_len.to_ne_bytes());
            }
            append(key);
            parts.iter().for_each(|part| append(part));
        }
        Self(start.map_addr(|address| address | deadline_ms.map_or(0, |_| DEADLINE_BIT)))
    }

    #[inline]
    fn start(&self) -> *mut u8 {
        self.0.as_ptr().map_addr(|address| address & ADDRESS_BITS)
    }

    #[inline]
    fn header(&self) -> &Header {
        // SAFETY: `build` wrote a header there, and `self` keeps the allocation alive.
        unsafe { &*self.start().cast() }
    }

    #[inline]
    fn has_object(&self) -> bool {
        self.header().flags & OBJECT_FLAG != 0
    }

    #[inline]
    fn object_offset(&self) -> usize {
        size_of::<Header>() + usize::from(self.has_deadline()) * size_of::<u64>()
    }

    /// Where the key lies in the allocation. The packed value follows it.
    #[inline]
    fn key_range(&self) -> Range<usize> {
        let at = self.object_offset() + usize::from(self.has_object()) * size_of::<SharedObject>();
        if self.header().key_len != LONG_KEY {
            return at..at + usize::from(self.header().key_len);
        }
        // SAFETY: for a long key, `build` wrote the length at this offset.
        let len = unsafe { self.start().add(at).cast::<u32>().read_unaligned() };
        at + size_of::<u32>()..at + size_of::<u32>() + len as usize
    }

    #[inline]
    pub(crate) fn key(&self) -> &[u8] {
        let range = self.key_range();
        // SAFETY: the range is within the allocation and initialised, and keys are never written again.
        unsafe { slice::from_raw_parts(self.start().add(range.start), range.len()) }
    }

    #[inline]
    pub(crate) fn kind(&self) -> Kind {
        Kind::ALL[usize::from(self.header().flags & KIND_BITS)]
    }

    #[inline]
    pub(crate) fn has_deadline(&self) -> bool {
        self.0.addr().get() & DEADLINE_BIT != 0
    }

    /// In milliseconds since 1970.
    #[inline]
    pub(crate) fn deadline_ms(&self) -> Option<u64> {
        // SAFETY: with the bit set, `build` wrote an aligned deadline right after the header.
        self.has_deadline().then(|| unsafe { self.start().add(size_of::<Header>()).cast::<u64>().read() })
    }

    /// The value, unless it is an object.
    #[inline]
    pub(crate) fn packed(&self) -> Option<&[u8]> {
        let (at, len) = (self.key_range().end, usize::from(self.header().packed_len));
        // SAFETY: these bytes end the allocation. Writing them takes `&mut` to the only reference.
        (!self.has_object()).then(|| unsafe { slice::from_raw_parts(self.start().add(at), len) })
    }

    #[inline]
    fn shared_object(&self) -> Option<&SharedObject> {
        // SAFETY: with the flag set, `build` wrote an aligned `SharedObject` at this offset.
        self.has_object().then(|| unsafe { &*self.start().add(self.object_offset()).cast() })
    }

    #[inline]
    pub(crate) fn any_object(&self) -> Option<&dyn Object> {
        self.shared_object().map(|object| &**object)
    }

    /// The value, if it is an object of this type.
    #[inline]
    pub(crate) fn object<T: Object>(&self) -> Option<&T> {
        (self.any_object()? as &dyn Any).downcast_ref()
    }

    /// The size of the allocation, without any object.
    #[inline]
    pub(crate) fn own_bytes(&self) -> usize {
        self.key_range().end + usize::from(self.header().packed_len)
    }

    /// 24 bits for the eviction policy. They can be set on a shared entry.
    #[inline]
    pub(crate) fn access(&self) -> u32 {
        u32::from(self.header().access_high.load(Relaxed)) << 8
            | u32::from(self.header().access_low.load(Relaxed))
    }

    #[inline]
    pub(crate) fn set_access(&self, access: u32) {
        self.header().access_high.store((access >> 8) as u16, Relaxed);
        self.header().access_low.store(access as u8, Relaxed);
    }

    #[inline]
    pub(crate) fn edit(&mut self) -> EntryMut<'_> {
        EntryMut(self)
    }

    #[inline]
    pub(super) fn tag(&self) -> u16 {
        (self.0.addr().get() >> TAG_SHIFT) as u16
    }

    #[inline]
    pub(super) fn with_tag(mut self, tag: u16) -> Self {
        self.0 = self.0.map_addr(|address| {
            let untagged = NonZeroUsize::new(address.get() & (ADDRESS_BITS | DEADLINE_BIT));
            untagged.expect("an allocation is not at address 0") | usize::from(tag) << TAG_SHIFT
        });
        self
    }

    /// Starts to load the allocation into the cache.
    #[inline]
    pub(super) fn prefetch(&self) {
        prefetch(self.start());
        prefetch(self.start().wrapping_add(64));
    }

    #[inline]
    fn is_unique(&self) -> bool {
        self.header().refs.load(Acquire) == 1
    }
}

#[inline]
fn layout_of(size: usize) -> Layout {
    Layout::from_size_align(size, ALIGN).expect("an entry is far smaller than the address space")
}

#[inline]
pub(super) fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 has the instruction, and it does not fault on any address.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

impl Clone for Entry {
    fn clone(&self) -> Self {
        match self.header().refs.fetch_update(Relaxed, Relaxed, |refs| refs.checked_add(1)) {
            Ok(_) => Self(self.0),
            Err(_) => self.copy_as(self.key(), self.deadline_ms()).with_tag(self.tag()),
        }
    }
}

impl Drop for Entry {
    #[inline]
    fn drop(&mut self) {
        if !self.is_unique() {
            if self.header().refs.fetch_sub(1, Release) != 1 {
                return;
            }
            atomic::fence(Acquire);
        }
        let layout = layout_of(self.own_bytes());
        // SAFETY: this was the last reference. The object is dropped once, and the layout is `build`'s.
        unsafe {
            if self.has_object() {
                self.start().add(self.object_offset()).cast::<SharedObject>().drop_in_place();
            }
            alloc::dealloc(self.start(), layout);
        }
    }
}

/// Changes an entry's value, copying first whatever a snapshot shares. Its key and deadline stay, because
/// the table that holds it depends on them.
pub(crate) struct EntryMut<'a>(&'a mut Entry);

impl<'a> EntryMut<'a> {
    /// A shorter borrow, for the methods that consume one.
    #[inline]
    pub(crate) fn reborrow(&mut self) -> EntryMut<'_> {
        EntryMut(self.0)
    }

    /// # Panics
    /// If the value is an object.
    #[inline]
    pub(crate) fn into_packed(mut self) -> &'a mut [u8] {
        assert!(!self.has_object(), "the value is packed");
        self.unshare();
        let (at, len) = (self.key_range().end, usize::from(self.header().packed_len));
        // SAFETY: the bytes are those of `packed`; the only reference to them is borrowed mutably for `'a`.
        unsafe { slice::from_raw_parts_mut(self.start().add(at), len) }
    }

    /// # Panics
    /// If the value is not an object of this type.
    #[inline]
    pub(crate) fn into_object<T: Object + Clone>(mut self) -> &'a mut T {
        const EXPECTED: &str = "the value is an object of this type";
        assert!(self.has_object(), "{EXPECTED}");
        self.unshare();
        // SAFETY: the place is that of `shared_object`; the only reference to it is borrowed mutably for `'a`.
        let object: &'a mut SharedObject = unsafe { &mut *self.start().add(self.object_offset()).cast() };
        if Arc::strong_count(object) > 1 {
            *object = Arc::new((&**object as &dyn Any).downcast_ref::<T>().expect(EXPECTED).clone());
        }
        (Arc::get_mut(object).expect("it was just unshared") as &mut dyn Any).downcast_mut().expect(EXPECTED)
    }

    /// Replaces `range` of a packed value with the concatenation of up to six `parts`.
    ///
    /// # Panics
    /// If the value is an object, or would pass [`Entry::MAX_PACKED_BYTES`].
    pub(crate) fn splice(&mut self, range: Range<usize>, parts: &[&[u8]]) {
        if parts.iter().map(|part| part.len()).sum::<usize>() == range.len() {
            let mut rest = &mut self.reborrow().into_packed()[range];
            for part in parts {
                rest.split_off_mut(..part.len()).expect("the lengths add up").copy_from_slice(part);
            }
            return;
        }
        let old = self.packed().expect("the value is packed");
        let mut all: [&[u8]; 8] = [&old[..range.start]; 8];
        all[1..=parts.len()].copy_from_slice(parts);
        all[parts.len() + 1] = &old[range.end..];
        let body = Body::Packed(&all[..parts.len() + 2]);
        self.replace(Entry::build(self.key(), self.kind(), body, self.deadline_ms()));
    }

    pub(crate) fn set_packed(&mut self, value: &[u8]) {
        self.replace(Entry::new_packed(self.key(), self.kind(), value, self.deadline_ms()));
    }

    pub(crate) fn set_object(&mut self, object: impl Object) {
        self.replace(Entry::new_object(self.key(), self.kind(), object, self.deadline_ms()));
    }

    #[inline]
    fn unshare(&mut self) {
        if !self.is_unique() {
            self.replace(self.copy_as(self.key(), self.deadline_ms()));
        }
    }

    fn replace(&mut self, successor: Entry) {
        successor.set_access(self.access());
        *self.0 = successor.with_tag(self.tag());
    }
}

impl Deref for EntryMut<'_> {
    type Target = Entry;

    #[inline]
    fn deref(&self) -> &Entry {
        self.0
    }
}
