//! Frees large values on another thread.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering::Relaxed},
    mpsc::{SyncSender, sync_channel},
};

use crate::store::Entry;

/// Freeing fewer is quicker than handing them over.
const BACKGROUND_ALLOCATIONS: usize = 256;
/// When this many wait, the command thread frees for itself, which slows whoever makes the garbage.
const MAX_WAITING: usize = 4096;

pub(crate) struct Reaper {
    /// Each value comes with its size, or with 0 if that is not known.
    queue: SyncSender<(Box<dyn Send>, usize)>,
    counts: Arc<Counts>,
}

#[derive(Default)]
struct Counts {
    waiting: AtomicUsize,
    waiting_bytes: AtomicUsize,
    freed: AtomicUsize,
}

impl Counts {
    fn note_freed(&self, bytes: usize) {
        self.waiting_bytes.fetch_sub(bytes, Relaxed);
        self.freed.fetch_add(1, Relaxed);
        self.waiting.fetch_sub(1, Relaxed);
    }
}

impl Reaper {
    pub(super) fn start() -> std::io::Result<Self> {
        let (queue, garbage) = sync_channel(MAX_WAITING);
        let counts = Arc::new(Counts::default());
        let reaper = Self { queue, counts: counts.clone() };
        std::thread::Builder::new().name("reaper".into()).spawn(move || {
            for (value, bytes) in garbage {
                drop(value);
                counts.note_freed(bytes);
            }
        })?;
        Ok(reaper)
    }

    #[inline]
    pub(crate) fn dispose(&self, entry: Entry) {
        if let Some(object) =
            entry.any_object().filter(|object| object.allocations() > BACKGROUND_ALLOCATIONS)
        {
            let bytes = object.heap_bytes();
            self.hand_over(Box::new(entry), bytes);
        }
    }

    pub(crate) fn dispose_of(&self, value: impl Send + 'static) {
        self.hand_over(Box::new(value), 0);
    }

    fn hand_over(&self, value: Box<dyn Send>, bytes: usize) {
        self.counts.waiting.fetch_add(1, Relaxed);
        self.counts.waiting_bytes.fetch_add(bytes, Relaxed);
        if self.queue.try_send((value, bytes)).is_err() {
            self.counts.note_freed(bytes);
        }
    }

    /// How many values are not freed yet.
    pub(crate) fn waiting(&self) -> usize {
        self.counts.waiting.load(Relaxed)
    }

    /// An estimate, which leaves out whole tables.
    pub(crate) fn waiting_bytes(&self) -> usize {
        self.counts.waiting_bytes.load(Relaxed)
    }

    /// How many values wait, and how many were ever freed.
    pub(crate) fn progress(&self) -> (usize, usize) {
        (self.waiting(), self.counts.freed.load(Relaxed))
    }
}
