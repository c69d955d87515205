//! From elements to registers, and from registers to a count.

use std::f64::consts::LN_2;

use super::{REGISTERS, Registers};

const INDEX_BITS: u32 = REGISTERS.ilog2();
const RANK_BITS: usize = 64 - INDEX_BITS as usize;

/// The register that an element falls into, and the rank that it shows there.
pub(crate) fn observe(element: &[u8]) -> (usize, u8) {
    let hash = murmur64a(element, 0xadc8_3b19);
    (hash as usize % REGISTERS, (hash >> INDEX_BITS | 1 << RANK_BITS).trailing_zeros() as u8 + 1)
}

fn murmur64a(bytes: &[u8], seed: u64) -> u64 {
    let multiply = |word: u64| word.wrapping_mul(0xc6a4_a793_5bd1_e995);
    let fold = |word: u64| word ^ word >> 47;
    let (words, tail) = bytes.as_chunks();
    let mut hash = words.iter().fold(seed ^ multiply(bytes.len() as u64), |hash, word| {
        multiply(hash ^ multiply(fold(multiply(u64::from_le_bytes(*word)))))
    });
    if !tail.is_empty() {
        hash = multiply(hash ^ tail.iter().rfold(0, |word, &byte| word << 8 | u64::from(byte)));
    }
    fold(multiply(fold(hash)))
}

/// Ertl's improved estimator, which needs no corrections for small or large counts.
pub(crate) fn estimate(registers: &Registers) -> i64 {
    let (m, mut with_rank) = (REGISTERS as f64, [0u32; 64]);
    registers.iter().for_each(|&rank| with_rank[usize::from(rank & 63)] += 1);
    let saturated = m * tau(1.0 - f64::from(with_rank[RANK_BITS + 1]) / m);
    let ranked = with_rank[1..=RANK_BITS].iter().rfold(saturated, |sum, &n| (sum + f64::from(n)) / 2.0);
    (0.5 / LN_2 * m * m / (ranked + m * sigma(f64::from(with_rank[0]) / m))).round() as i64
}

/// Adds terms until they no longer change the sum.
fn series(mut sum: f64, mut next_term: impl FnMut() -> f64) -> f64 {
    loop {
        let next = sum + next_term();
        if next == sum {
            return sum;
        }
        sum = next;
    }
}

/// x + Σ x^(2^k) · 2^(k-1)
fn sigma(x: f64) -> f64 {
    if x == 1.0 {
        return f64::INFINITY;
    }
    let (mut power, mut weight) = (x, 0.5);
    series(x, || {
        (power, weight) = (power * power, weight * 2.0);
        power * weight
    })
}

/// (1 - x - Σ (1 - x^(2^-k))² · 2^-k) / 3
fn tau(x: f64) -> f64 {
    if x == 0.0 {
        return 0.0;
    }
    let (mut root, mut weight) = (x, 1.0);
    series(1.0 - x, || {
        (root, weight) = (root.sqrt(), weight / 2.0);
        -(1.0 - root).powi(2) * weight
    }) / 3.0
}
