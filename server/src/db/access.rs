//! What the 24 access bits of an entry mean: when it was last used, or how often it is.

use crate::store::Entry;

const SECONDS_MASK: u32 = (1 << 24) - 1;
/// A new key starts above zero, or it would be evicted before it had a chance to be used.
const FIRST_FREQUENCY: u8 = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum AccessPolicy {
    /// The second of the last access, which wraps after 194 days.
    Recency,
    /// The minute of the last access, and a logarithmic count that loses one every `decay_minutes`.
    Frequency { log_factor: u32, decay_minutes: u32 },
}

impl AccessPolicy {
    #[inline]
    pub(crate) fn first_access(self, now_ms: u64) -> u32 {
        match self {
            Self::Recency => Self::accessed_at(now_ms),
            Self::Frequency { .. } => Self::with_frequency(FIRST_FREQUENCY, now_ms),
        }
    }

    #[inline]
    pub(crate) fn touch(self, entry: &Entry, now_ms: u64) {
        let access = match self {
            Self::Recency => Self::accessed_at(now_ms),
            Self::Frequency { log_factor, .. } => {
                let frequency = self.frequency(entry, now_ms);
                let odds = u64::from(frequency.saturating_sub(FIRST_FREQUENCY)) * u64::from(log_factor);
                Self::with_frequency(frequency.saturating_add(u8::from(fastrand::u64(..=odds) == 0)), now_ms)
            }
        };
        entry.set_access(access);
    }

    /// The access bits for a key last used then.
    #[inline]
    pub(crate) fn accessed_at(time_ms: u64) -> u32 {
        (time_ms / 1000) as u32 & SECONDS_MASK
    }

    pub(crate) fn with_frequency(frequency: u8, now_ms: u64) -> u32 {
        u32::from(minute(now_ms)) << 8 | u32::from(frequency)
    }

    pub(crate) fn idle_s(entry: &Entry, now_ms: u64) -> u32 {
        Self::accessed_at(now_ms).wrapping_sub(entry.access()) & SECONDS_MASK
    }

    pub(crate) fn frequency(self, entry: &Entry, now_ms: u64) -> u8 {
        let Self::Frequency { decay_minutes, .. } = self else { return 0 };
        let idle_minutes = u32::from(minute(now_ms).wrapping_sub((entry.access() >> 8) as u16));
        let decay = idle_minutes.checked_div(decay_minutes).unwrap_or(0);
        (entry.access() & 0xff).saturating_sub(decay) as u8
    }
}

fn minute(now_ms: u64) -> u16 {
    (now_ms / 60_000) as u16
}
