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
    queue: SyncSender<Box<dyn Send>>,
    waiting: Arc<AtomicUsize>,
}

impl Reaper {
    pub(super) fn start() -> std::io::Result<Self> {
        let (queue, garbage) = sync_channel(MAX_WAITING);
        let waiting = Arc::new(AtomicUsize::new(0));
        let reaper = Self { queue, waiting: waiting.clone() };
        std::thread::Builder::new().name("reaper".into()).spawn(move || {
            for value in garbage {
                drop(value);
                waiting.fetch_sub(1, Relaxed);
            }
        })?;
        Ok(reaper)
    }

    #[inline]
    pub(crate) fn dispose(&self, entry: Entry) {
        if entry.any_object().is_some_and(|object| object.allocations() > BACKGROUND_ALLOCATIONS) {
            self.dispose_of(entry);
        }
    }

    pub(crate) fn dispose_of(&self, value: impl Send + 'static) {
        self.waiting.fetch_add(1, Relaxed);
        if self.queue.try_send(Box::new(value)).is_err() {
            self.waiting.fetch_sub(1, Relaxed);
        }
    }

    /// How many values are not freed yet.
    pub(crate) fn waiting(&self) -> usize {
        self.waiting.load(Relaxed)
    }
}
