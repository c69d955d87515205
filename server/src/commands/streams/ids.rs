//! Entry ids as arguments.

use crate::{
    commands::Error,
    types::stream::{Id, IdExt, MAX_ID, ZERO_ID},
};

const INVALID: Error = Error::new("ERR Invalid stream ID specified as stream command argument");
const MAX_ID_BYTES: usize = 127;

/// What `XADD` is asked to use.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum NewId {
    Any,
    Within { ms: u64 },
    Exactly(Id),
}

impl NewId {
    pub(super) fn parse(arg: &[u8]) -> Result<Self, Error> {
        match arg.strip_suffix(b"-*") {
            Some(ms) => Ok(Self::Within { ms: number(ms)? }),
            None if arg == b"*" => Ok(Self::Any),
            None => exact(arg).map(Self::Exactly),
        }
    }

    pub(super) fn after(self, last: Id, now_ms: u64) -> Result<Id, Error> {
        let exhausted = "ERR The stream has exhausted the last possible ID, unable to add more items";
        let lowest = last.successor().ok_or(Error::new(exhausted))?;
        let id = match self {
            Self::Any => lowest.max(Id { ms: now_ms, seq: 0 }),
            Self::Within { ms } => Id { ms, seq: if ms == lowest.ms { lowest.seq } else { 0 } },
            Self::Exactly(id) => id,
        };
        let too_low = "ERR The ID specified in XADD is equal or smaller than the target stream top item";
        if id < lowest { Err(Error::new(too_low)) } else { Ok(id) }
    }
}

fn number(text: &[u8]) -> Result<u64, Error> {
    str::from_utf8(text.trim_ascii_start()).ok().and_then(|text| text.parse().ok()).ok_or(INVALID)
}

fn with_default_seq(arg: &[u8], seq: u64) -> Result<Id, Error> {
    match memchr::memchr(b'-', arg) {
        _ if arg.len() > MAX_ID_BYTES => Err(INVALID),
        Some(dash) => Ok(Id { ms: number(&arg[..dash])?, seq: number(&arg[dash + 1..])? }),
        None => Ok(Id { ms: number(arg)?, seq }),
    }
}

pub(super) fn exact(arg: &[u8]) -> Result<Id, Error> {
    with_default_seq(arg, 0)
}

/// Also takes `-` and `+`.
pub(super) fn or_extreme(arg: &[u8], default_seq: u64) -> Result<Id, Error> {
    match arg {
        b"-" => Ok(ZERO_ID),
        b"+" => Ok(MAX_ID),
        _ => with_default_seq(arg, default_seq),
    }
}

/// The first id of an interval. `(` in front leaves out the id itself.
pub(super) fn start(arg: &[u8]) -> Result<Id, Error> {
    let Some(excluded) = arg.strip_prefix(b"(") else { return or_extreme(arg, 0) };
    exact(excluded)?.successor().ok_or(Error::new("ERR invalid start ID for the interval"))
}

pub(super) fn end(arg: &[u8]) -> Result<Id, Error> {
    let Some(excluded) = arg.strip_prefix(b"(") else { return or_extreme(arg, u64::MAX) };
    with_default_seq(excluded, u64::MAX)?
        .predecessor()
        .ok_or(Error::new("ERR invalid end ID for the interval"))
}
