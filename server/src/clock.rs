//! The time of day, which deadlines are in.

use std::time::{SystemTime, UNIX_EPOCH};

#[inline]
pub(crate) fn now_us() -> u64 {
    let since_1970 = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
    since_1970.as_secs() * 1_000_000 + u64::from(since_1970.subsec_micros())
}
