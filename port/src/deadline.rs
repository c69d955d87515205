//! Deadlines, in Unix milliseconds: shifting them, and holding them while an import runs.
//!
//! A renewal may be on its way however long the import lags or is down, so the target must not expire an
//! imported key by itself. The source's own `DEL` does that. A held deadline lies in a window far in the
//! future, from which the true one can be read back. `target/release.lua` knows the window too.

use std::{ops::Range, time::SystemTime};

use anyhow::{Context, Result};
use jiff::{SignedDuration, civil::DateTime, tz::Offset};

/// As wide as the time from 1970 to 2248. Later deadlines need no holding.
pub(crate) const HELD: Range<i64> = 1 << 52..(1 << 52) + (1 << 43);

pub(crate) fn now_ms() -> i64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |elapsed| elapsed.as_millis() as i64)
}

pub(crate) fn hold(deadline_ms: i64) -> i64 {
    match deadline_ms.max(1) {
        near if near < HELD.end - HELD.start => HELD.start + near,
        // In the year 144,000, and it must not be taken for a held one.
        far if HELD.contains(&far) => HELD.end,
        far => far,
    }
}

pub(crate) fn release(deadline_ms: i64) -> i64 {
    if HELD.contains(&deadline_ms) { deadline_ms - HELD.start } else { deadline_ms }
}

/// What is added to each deadline of a file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Shift(i64);

impl Shift {
    /// Takes a signed duration, or the moment whose TTLs to keep: `@MILLISECONDS` or a UTC date and time.
    /// The versions of redis-port disagree on whether a positive duration `lengthens` TTLs.
    pub fn parse(text: &str, lengthens: bool) -> Result<Self> {
        let shift = if let Some(moment) = text.strip_prefix('@') {
            moment.parse().ok().and_then(|moment| now_ms().checked_sub(moment))
        } else if let Ok(duration) = text.parse::<SignedDuration>() {
            i64::try_from(if lengthens { duration.as_millis() } else { -duration.as_millis() }).ok()
        } else {
            let moment = text.parse::<DateTime>().and_then(|moment| Offset::UTC.to_timestamp(moment));
            moment.ok().map(|moment| now_ms() - moment.as_millisecond())
        };
        shift.map(Self).context("write a duration such as -1h30m, @MILLISECONDS, or YYYY-MM-DD hh:mm:ss")
    }

    pub(crate) fn apply(self, deadline_ms: i64) -> i64 {
        deadline_ms.saturating_add(self.0)
    }
}

#[test]
fn a_held_deadline_is_far_away_and_comes_back_exactly() {
    for deadline in [1, now_ms(), 253_402_300_799_000, now_ms() * 1000, i64::MAX] {
        assert!(hold(deadline) >= 1 << 43);
        assert_eq!(release(hold(deadline)), deadline);
    }
    assert_eq!(release(hold(HELD.start + 5)), HELD.end);
}

#[test]
fn shifts_take_the_forms_of_both_versions_of_redis_port() {
    assert_eq!(Shift::parse("+1h30m", true).unwrap(), Shift(5_400_000));
    assert_eq!(Shift::parse("-2s", false).unwrap(), Shift(2000));
    for moment in ["@86400000", "1970-01-02 00:00:00"] {
        let before = now_ms();
        let deadline = Shift::parse(moment, false).unwrap().apply(86_400_000);
        assert!((before..=now_ms()).contains(&deadline));
    }
    assert!(Shift::parse("12", true).is_err());
}
