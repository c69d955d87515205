//! The controls of jemalloc, which entries live in, that have no safe interface.
//!
//! Those that only tune it ignore failure: the server is then slower to return memory, but correct.

use tikv_jemalloc_ctl::{
    arenas, raw,
    thread::{ThreadLocal, allocatedp, deallocatedp, tcache_enabled},
};

/// How long freed pages are kept for reuse. Under churn they are reused within milliseconds; those that growing
/// tables leave behind mostly never are.
const DECAY_MS: isize = 100;

thread_local! {
    static COUNTERS: [ThreadLocal<u64>; 2] = [allocatedp::read(), deallocatedp::read()]
        .map(|counter| counter.expect("the allocator is built with statistics"));
}

/// What this thread has allocated, less what it has freed. It takes a few instructions.
#[inline]
pub(crate) fn thread_balance() -> i64 {
    // SAFETY: the counters are this thread's own, and no thread-local destructor calls this.
    COUNTERS.with(|[allocated, freed]| unsafe { allocated.get().wrapping_sub(freed.get()) as i64 })
}

pub(crate) fn shorten_decay() {
    set_decay(DECAY_MS);
}

/// Returns every unused page to the system now.
pub(crate) fn purge() {
    without_thread_cache(|| set_decay(0));
    set_decay(DECAY_MS);
}

fn set_decay(decay_ms: isize) {
    let existing = (0..arenas::narenas::read().unwrap_or(0)).map(|arena| format!("arena.{arena}"));
    for prefix in existing.chain(["arenas".into()]) {
        // SAFETY: these keys take an `ssize_t`, from any thread at any time. An arena not yet made is an error.
        let _ = unsafe { raw::write(format!("{prefix}.dirty_decay_ms\0").as_bytes(), decay_ms) };
    }
}

/// Meanwhile an allocation fills the oldest page that has room, instead of the place that was freed last.
pub(crate) fn without_thread_cache<T>(action: impl FnOnce() -> T) -> T {
    // SAFETY: the thread is running ordinary code: it is neither ending nor inside the allocator.
    let enable = |enabled| _ = unsafe { tcache_enabled::write(enabled) };
    enable(false);
    let result = action();
    enable(true);
    result
}
