//! The hash that orders keys within a table.
//!
//! Scan cursors are positions in this order, and must hold across the servers and versions of a cluster.
//! That rules out the hashing crates, none of which promises a fixed function: do not change this one.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Clients must not learn these, or they could choose keys that collide.
static SECRETS: [AtomicU64; 2] =
    [AtomicU64::new(0x243f_6a88_85a3_08d3), AtomicU64::new(0x1319_8a2e_0370_7344)];

/// Call once, before any table holds a key.
pub(crate) fn seed_hasher(seed: &[u8]) {
    // Tests share a process, and with it the order of their tables.
    if cfg!(test) {
        return;
    }
    let secrets = [hash_of(seed), hash_of(&[seed, b"+"].concat())];
    SECRETS.iter().zip(secrets).for_each(|(slot, secret)| slot.store(secret, Relaxed));
}

#[inline]
pub(crate) fn hash_of(key: &[u8]) -> u64 {
    let (mut state, secret) = (SECRETS[0].load(Relaxed), SECRETS[1].load(Relaxed));
    let word = |at: usize| u64::from_le_bytes(key[at..at + 8].try_into().expect("8 bytes"));
    let half = |at: usize| u64::from(u32::from_le_bytes(key[at..at + 4].try_into().expect("4 bytes")));
    let len = key.len();
    let (first, last) = match len {
        0 => (0, 0),
        1..4 => (u64::from(key[0]) << 8 | u64::from(key[len / 2]), u64::from(key[len - 1])),
        4..8 => (half(0), half(len - 4)),
        8..=16 => (word(0), word(len - 8)),
        _ => {
            for at in (0..len - 16).step_by(16) {
                state = fold(word(at) ^ secret, word(at + 8) ^ state);
            }
            (word(len - 16), word(len - 8))
        }
    };
    fold(fold(first ^ secret, last ^ state) ^ len as u64, 0x9e37_79b9_7f4a_7c15)
}

#[inline]
fn fold(left: u64, right: u64) -> u64 {
    let product = u128::from(left) * u128::from(right);
    product as u64 ^ (product >> 64) as u64
}
