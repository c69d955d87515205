//! LZF decompression, resumable between any two tokens.

use crate::error::{Cause, check};

/// How far back a reference can reach.
pub(super) const WINDOW_BYTES: usize = 8192;

/// Appends what the whole tokens of `input` stand for, and returns how many bytes they took.
/// The string starts at `out[start]`, and may grow by at most `room` bytes.
pub(super) fn expand(input: &[u8], out: &mut Vec<u8>, start: usize, room: u64) -> Result<usize, Cause> {
    let len_before = out.len();
    let mut rest = input;
    loop {
        let (len, high, low, after) = match *rest {
            [control @ 0..0x20, ref after @ ..] => {
                let Some((literal, after)) = after.split_at_checked(usize::from(control) + 1) else { break };
                out.extend_from_slice(literal);
                rest = after;
                continue;
            }
            [control @ 0x20..0xe0, low, ref after @ ..] => {
                (usize::from(control >> 5) + 2, control, low, after)
            }
            [control @ 0xe0..=0xff, more, low, ref after @ ..] => {
                (usize::from(more) + 9, control, low, after)
            }
            _ => break,
        };
        let distance = (usize::from(high & 0x1f) << 8 | usize::from(low)) + 1;
        check(distance <= out.len() - start, "compressed data refers to bytes before its start")?;
        let (from, end) = (out.len() - distance, out.len() + len);
        // A reference may overlap what it produces; each round doubles what can be copied at once.
        while out.len() < end {
            out.extend_from_within(from..out.len().min(from + end - out.len()));
        }
        rest = after;
    }
    check((out.len() - len_before) as u64 <= room, "compressed data is longer than declared")?;
    Ok(input.len() - rest.len())
}
