//! The arithmetic of `INCRBYFLOAT`: 80-bit floats shown with 17 decimals, so that 0.1 + 0.2 is 0.3 as in Redis.

use rustc_apfloat::{Float, Round, Status, ieee::X87DoubleExtended};

use super::Error;

const MAX_TEXT_BYTES: usize = 5 * 1024;
const DECIMALS: u32 = 17;

#[derive(Clone, Copy)]
pub(super) struct LongDouble(X87DoubleExtended);

impl LongDouble {
    pub(super) const ZERO: Self = Self(X87DoubleExtended::ZERO);

    pub(super) fn parse(text: &[u8]) -> Option<Self> {
        let text = std::str::from_utf8(text).ok().filter(|text| text.len() < MAX_TEXT_BYTES)?;
        // The standard parser judges the spelling, and knows every form of infinity.
        let rough: f64 = text.parse().ok()?;
        if !text.contains(|c: char| c.is_ascii_digit()) {
            return rough.is_infinite().then_some(Self(X87DoubleExtended::INFINITY));
        }
        let parsed = X87DoubleExtended::from_str_r(text, Round::NearestTiesToEven).ok()?;
        let lost = parsed.status.contains(Status::OVERFLOW)
            || (parsed.status.contains(Status::UNDERFLOW) && parsed.value.is_zero());
        (!lost).then_some(Self(parsed.value))
    }

    pub(super) fn is_finite(self) -> bool {
        self.0.is_finite()
    }

    /// The sum in plain decimal notation, without trailing zeros.
    pub(super) fn add_to_text(self, other: Self) -> Result<String, Error> {
        let sum = (self.0 + other.0).value;
        if !sum.is_finite() {
            return Err(Error::new("ERR increment would produce NaN or Infinity"));
        }
        let bits = sum.to_bits();
        let (mantissa, exponent) = (bits as u64, ((bits >> 64) as i32 & 0x7fff) - 16383 - 63);
        let digits = match u32::try_from(exponent) {
            Ok(exponent) => shifted_left(mantissa, exponent),
            Err(_) => shifted_right(mantissa, exponent.unsigned_abs()),
        };
        Ok(if sum.is_negative() && digits != "0" { format!("-{digits}") } else { digits })
    }
}

fn shifted_left(mantissa: u64, bits: u32) -> String {
    let mut digits: Vec<u8> = mantissa.to_string().bytes().rev().map(|digit| digit - b'0').collect();
    for done in (0..bits).step_by(32) {
        let mut carry = 0u64;
        for digit in &mut digits {
            carry += u64::from(*digit) << (bits - done).min(32);
            (*digit, carry) = ((carry % 10) as u8, carry / 10);
        }
        while carry > 0 {
            digits.push((carry % 10) as u8);
            carry /= 10;
        }
    }
    digits.iter().rev().map(|digit| char::from(b'0' + digit)).collect()
}

fn shifted_right(mantissa: u64, bits: u32) -> String {
    let one = 10u128.pow(DECIMALS);
    // The product has 121 bits at most, so any longer shift rounds to zero just the same.
    let (exact, bits) = (u128::from(mantissa) * one, bits.min(127));
    let (kept, dropped, half) = (exact >> bits, exact & ((1 << bits) - 1), 1 << (bits - 1));
    let rounded = kept + u128::from(dropped > half || (dropped == half && kept % 2 == 1));
    let text = format!("{}.{:017}", rounded / one, rounded % one);
    text.trim_end_matches('0').trim_end_matches('.').to_owned()
}
