//! How much memory the process uses, according to its allocator.

use tikv_jemalloc_ctl::{background_thread, epoch, stats};

/// Has freed memory go back to the system even while the server is idle.
pub(crate) fn purge_in_background() {
    if let Err(error) = background_thread::write(true) {
        tracing::debug!(%error, "freed memory will be returned only while the server is active");
    }
}

/// Too slow to call for each command.
pub(crate) fn allocated_bytes() -> usize {
    epoch::advance().and_then(|_| stats::allocated::read()).expect("the allocator is built with statistics")
}
