//! Reads arguments, with Redis's errors.

use std::ops::{Deref, Range, RangeInclusive};

use codis_resp::{parse_f64, parse_i64};

use super::Error;

#[inline]
pub(crate) fn int(arg: &[u8]) -> Result<i64, Error> {
    parse_i64(arg).ok_or(Error::NOT_AN_INTEGER)
}

pub(crate) fn int_in(arg: &[u8], range: RangeInclusive<i64>) -> Result<i64, Error> {
    let (number, min, max) = (int(arg)?, range.start(), range.end());
    if range.contains(&number) {
        return Ok(number);
    }
    Err(format!("ERR value is out of range, value must between {min} and {max}").into())
}

/// An integer from `min` up, with one error for everything else.
pub(crate) fn at_least(arg: &[u8], min: usize, error: &'static str) -> Result<usize, Error> {
    parse_i64(arg).and_then(|n| usize::try_from(n).ok()).filter(|&n| n >= min).ok_or(Error::new(error))
}

pub(crate) fn float(arg: &[u8]) -> Result<f64, Error> {
    parse_f64(arg).ok_or(Error::NOT_A_FLOAT)
}

/// The deadline of a blocking command, from its timeout in seconds. Zero means none.
pub(crate) fn timeout(arg: &[u8], now_ms: u64) -> Result<Option<u64>, Error> {
    let seconds = parse_f64(arg).ok_or(Error::new("ERR timeout is not a float or out of range"))?;
    deadline_after((seconds * 1000.0).ceil() as i64, now_ms)
}

/// The same from a timeout in milliseconds.
pub(crate) fn timeout_ms(arg: &[u8], now_ms: u64) -> Result<Option<u64>, Error> {
    deadline_after(parse_i64(arg).ok_or(Error::new("ERR timeout is not an integer or out of range"))?, now_ms)
}

fn deadline_after(timeout_ms: i64, now_ms: u64) -> Result<Option<u64>, Error> {
    match timeout_ms.checked_add(now_ms as i64) {
        _ if timeout_ms < 0 => Err(Error::new("ERR timeout is negative")),
        None => Err(Error::new("ERR timeout is out of range")),
        Some(deadline_ms) => Ok((timeout_ms > 0).then_some(deadline_ms as u64)),
    }
}

/// The items from `start` to `stop` inclusive, where negative indexes count from the end, as in `LRANGE`.
pub(crate) fn index_range(start: i64, stop: i64, len: usize) -> Range<usize> {
    let from_front = |index: i64| if index < 0 { index + len as i64 } else { index };
    let end = from_front(stop).saturating_add(1).clamp(0, len as i64);
    from_front(start).clamp(0, end) as usize..end as usize
}

/// An option's name in lower case, to match on: `match &*keyword(arg) { b"nx" => .. }`.
pub(crate) fn keyword(arg: &[u8]) -> Short {
    let mut word = Short::new(if arg.len() <= Short::MAX_BYTES { arg } else { b"" });
    word.bytes.make_ascii_lowercase();
    word
}

/// An integer as an argument, for effects.
pub(crate) fn decimal(number: impl itoa::Integer) -> Short {
    Short::new(itoa::Buffer::new().format(number).as_bytes())
}

/// A few bytes on the stack.
pub(crate) struct Short {
    bytes: [u8; Self::MAX_BYTES],
    len: u8,
}

impl Short {
    const MAX_BYTES: usize = 23;

    fn new(text: &[u8]) -> Self {
        let mut short = Self { bytes: [0; Self::MAX_BYTES], len: text.len() as u8 };
        short.bytes[..text.len()].copy_from_slice(text);
        short
    }
}

impl Deref for Short {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes[..self.len.into()]
    }
}
