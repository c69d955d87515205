//! A string seen as bits. Bit 0 is the highest of the first byte, and bits past the end read as zero.

use std::ops::Range;

pub(crate) fn get(bytes: &[u8], offset: usize) -> bool {
    bytes.get(offset / 8).is_some_and(|byte| byte & (0x80 >> (offset % 8)) != 0)
}

/// The `width` bits from `offset`, at most 64, as a number.
pub(crate) fn field(bytes: &[u8], offset: usize, width: u32) -> u64 {
    (window(bytes, offset / 8) << (offset % 8) >> (128 - width)) as u64
}

/// Stores the low `width` bits of `value`.
///
/// # Panics
/// If the field does not lie within `bytes`.
pub(crate) fn set_field(bytes: &mut [u8], offset: usize, width: u32, value: u64) {
    let in_place = |bits: u64| u128::from(bits) << (128 - width) >> (offset % 8);
    let updated = window(bytes, offset / 8) & !in_place(u64::MAX) | in_place(value);
    let touched = &mut bytes[offset / 8..(offset + width as usize).div_ceil(8)];
    touched.copy_from_slice(&updated.to_be_bytes()[..touched.len()]);
}

fn window(bytes: &[u8], start: usize) -> u128 {
    let (rest, mut window) = (bytes.get(start..).unwrap_or_default(), [0; 16]);
    let len = rest.len().min(window.len());
    window[..len].copy_from_slice(&rest[..len]);
    u128::from_be_bytes(window)
}

/// Splits a range into the bits before the first whole 64-bit word, the words, and the bits after.
fn split(bytes: &[u8], range: Range<usize>) -> (Range<usize>, &[[u8; 8]], Range<usize>) {
    let start = range.start.next_multiple_of(8).min(range.end);
    let words = bytes[start / 8..range.end / 8].as_chunks().0;
    (range.start..start, words, start + words.len() * 64..range.end)
}

/// How many bits are set in `range`, which lies within `bytes`.
pub(crate) fn count(bytes: &[u8], range: Range<usize>) -> usize {
    let (before, words, after) = split(bytes, range);
    before.chain(after).filter(|&offset| get(bytes, offset)).count()
        + words.iter().map(|word| u64::from_ne_bytes(*word).count_ones() as usize).sum::<usize>()
}

/// The first bit in `range`, which lies within `bytes`, that is `wanted`.
pub(crate) fn position(bytes: &[u8], range: Range<usize>, wanted: bool) -> Option<usize> {
    let (before, words, after) = split(bytes, range);
    let unwanted = [if wanted { 0 } else { 0xff }; 8];
    let find = |mut offsets: Range<usize>| offsets.find(|&offset| get(bytes, offset) == wanted);
    find(before.clone()).or_else(|| {
        let skipped = words.iter().take_while(|&&word| word == unwanted).count();
        find(before.end + skipped * 64..after.end)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn word_wise_operations_agree_with_reading_bit_by_bit() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let mut bytes = vec![[0, 0xff][rng.usize(..2)]; 40];
            (0..rng.usize(..4)).for_each(|_| bytes[rng.usize(..40)] = rng.u8(..));
            let start = rng.usize(..=320);
            let range = start..rng.usize(start..=320);
            assert_eq!(count(&bytes, range.clone()), range.clone().filter(|&at| get(&bytes, at)).count());
            for wanted in [false, true] {
                let expected = range.clone().find(|&at| get(&bytes, at) == wanted);
                assert_eq!(position(&bytes, range.clone(), wanted), expected);
            }

            let (offset, width, value) = (rng.usize(..=256), rng.u32(1..=64), rng.u64(..));
            let (before, end) = (bytes.clone(), offset + width as usize);
            set_field(&mut bytes, offset, width, value);
            assert_eq!(field(&bytes, offset, width), value & (u64::MAX >> (64 - width)));
            for at in 0..320 {
                let inside = (offset..end).contains(&at);
                let expected = if inside { value >> (end - 1 - at) & 1 == 1 } else { get(&before, at) };
                assert_eq!(get(&bytes, at), expected);
            }
        }
    }
}
