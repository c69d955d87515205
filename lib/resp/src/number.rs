//! Numbers as Redis reads and writes them.

use std::{io::Write, ops::Deref};

/// Reads an integer in its one canonical spelling: no `+`, no padding, no `-0`.
#[inline]
pub fn parse_i64(text: &[u8]) -> Option<i64> {
    let (negative, digits) = match text {
        b"0" => return Some(0),
        [b'-', digits @ ..] => (true, digits),
        digits => (false, digits),
    };
    if digits.len() > 19 || !matches!(digits.first(), Some(b'1'..=b'9')) {
        return None;
    }
    let mut magnitude = 0u64;
    for digit in digits {
        if !digit.is_ascii_digit() {
            return None;
        }
        magnitude = magnitude * 10 + u64::from(digit - b'0');
    }
    if negative { 0i64.checked_sub_unsigned(magnitude) } else { i64::try_from(magnitude).ok() }
}

/// Reads a decimal float or an infinity. NaN, and numbers that overflow or underflow, are refused.
pub fn parse_f64(text: &[u8]) -> Option<f64> {
    let value: f64 = std::str::from_utf8(text).ok()?.parse().ok()?;
    let mut mantissa = text.iter().take_while(|byte| !byte.eq_ignore_ascii_case(&b'e'));
    let out_of_range =
        (value.is_infinite() || value == 0.0) && mantissa.any(|byte| matches!(byte, b'1'..=b'9'));
    (!value.is_nan() && !out_of_range).then_some(value)
}

/// The shortest text that reads back as the same float, laid out as Redis 7.2 does.
pub struct FloatText {
    bytes: [u8; 32],
    len: usize,
}

impl FloatText {
    pub fn new(value: f64) -> Self {
        let mut text = Self { bytes: [0; 32], len: 0 };
        if value.is_nan() {
            text.push(b"nan");
            return text;
        }
        if value.is_sign_negative() {
            text.push(b"-");
        }
        let magnitude = value.abs();
        if magnitude.is_infinite() {
            text.push(b"inf");
        } else if magnitude.fract() == 0.0 && magnitude <= (i64::MAX / 2) as f64 {
            text.push(itoa::Buffer::new().format(magnitude as i64).as_bytes());
        } else {
            text.push_digits(magnitude);
        }
        text
    }

    fn push_digits(&mut self, magnitude: f64) {
        const ZEROS: &[u8] = b"0000000";
        let mut scientific = [0u8; 32];
        let mut unwritten = &mut scientific[..];
        write!(unwritten, "{magnitude:e}").expect("a float takes at most 23 bytes");
        let written = 32 - unwritten.len();
        let e = memchr::memchr(b'e', &scientific).expect("the format has an exponent");
        let (mantissa, exponent) = (&scientific[..e], &scientific[e + 1..written]);
        let power = parse_i64(exponent).expect("the exponent is an integer");
        let (first, rest) = (&mantissa[..1], mantissa.get(2..).unwrap_or_default());
        let trailing_zeros = power - rest.len() as i64;

        let parts: [&[u8]; 4] = if (0..=7).contains(&trailing_zeros) {
            [first, rest, &ZEROS[..trailing_zeros as usize], b""]
        } else if trailing_zeros > 0 || (trailing_zeros <= -7 && power.abs() >= 4) {
            [mantissa, if power < 0 { b"e" } else { b"e+" }, exponent, b""]
        } else if power < 0 {
            [b"0.", &ZEROS[..(-power - 1) as usize], first, rest]
        } else {
            [first, &rest[..power as usize], b".", &rest[power as usize..]]
        };
        parts.iter().for_each(|part| self.push(part));
    }

    fn push(&mut self, part: &[u8]) {
        self.bytes[self.len..self.len + part.len()].copy_from_slice(part);
        self.len += part.len();
    }
}

impl Deref for FloatText {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes[..self.len]
    }
}
