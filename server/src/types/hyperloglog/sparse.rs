//! The sparse encoding: runs of registers with one rank. Lengths and ranks are stored less one.
//!
//! ```text
//! 00llllll           up to 64 zeros
//! 01llllll llllllll  up to 16,384 zeros
//! 1rrrrrll           up to 4 registers of a rank up to 32
//! ```

use std::ops::Range;

use super::{Corrupt, REGISTERS, Registers};

pub(super) const MAX_RANK: u8 = 32;
const MAX_RANKED_LEN: usize = 4;
/// How far Redis looks for runs to join after a change. Equal bytes depend on looking exactly as far.
const JOIN_STEPS: usize = 5;

#[derive(Clone, Copy)]
pub(crate) struct Run {
    pub(crate) rank: u8,
    pub(crate) len: usize,
    pub(crate) bytes: usize,
}

impl Run {
    #[inline]
    fn read(body: &[u8], at: usize) -> Option<Self> {
        let first = usize::from(*body.get(at)?);
        Some(match first {
            ..0x40 => Self { rank: 0, len: first + 1, bytes: 1 },
            0x40..0x80 => {
                Self { rank: 0, len: ((first & 0x3f) << 8 | usize::from(*body.get(at + 1)?)) + 1, bytes: 2 }
            }
            _ => Self { rank: (first >> 2 & 0x1f) as u8 + 1, len: (first & 3) + 1, bytes: 1 },
        })
    }
}

fn ranked(rank: u8, len: usize) -> u8 {
    0x80 | (rank - 1) << 2 | (len - 1) as u8
}

pub(crate) fn runs(body: &[u8]) -> impl Iterator<Item = Run> {
    let mut at = 0;
    std::iter::from_fn(move || Run::read(body, at).inspect(|run| at += run.bytes))
}

pub(super) fn merge_into(body: &[u8], registers: &mut Registers) -> Result<(), Corrupt> {
    let (mut index, mut bytes) = (0, 0);
    for run in runs(body) {
        let covered = registers.get_mut(index..index + run.len).ok_or(Corrupt)?;
        if run.rank > 0 {
            covered.iter_mut().for_each(|rank| *rank = run.rank.max(*rank));
        }
        (index, bytes) = (index + run.len, bytes + run.bytes);
    }
    if index == REGISTERS && bytes == body.len() { Ok(()) } else { Err(Corrupt) }
}

/// The replacement of one run by up to three, so that a register in it is raised.
pub(super) struct Edit {
    previous_run_at: usize,
    replaced: Range<usize>,
    replacement: [u8; 5],
    replacement_bytes: usize,
}

impl Edit {
    /// `None` if the register is high enough already.
    pub(super) fn plan(body: &[u8], index: usize, rank: u8) -> Result<Option<Self>, Corrupt> {
        let (mut previous_run_at, mut at, mut offset) = (0, 0, index);
        let mut run = Run::read(body, at).ok_or(Corrupt)?;
        while offset >= run.len {
            (previous_run_at, at, offset) = (at, at + run.bytes, offset - run.len);
            run = Run::read(body, at).ok_or(Corrupt)?;
        }
        if run.rank >= rank {
            return Ok(None);
        }
        let replaced = at..at + run.bytes;
        let mut edit = Self { previous_run_at, replaced, replacement: [0; 5], replacement_bytes: 0 };
        edit.push(run.rank, offset);
        edit.push(rank, 1);
        edit.push(run.rank, run.len - offset - 1);
        Ok(Some(edit))
    }

    fn push(&mut self, rank: u8, len: usize) {
        let code: &[u8] = match (rank, len) {
            (_, 0) => &[],
            (0, ..=64) => &[(len - 1) as u8],
            (0, _) => &(0x4000 | (len - 1) as u16).to_be_bytes(),
            _ => &[ranked(rank, len)],
        };
        self.replacement[self.replacement_bytes..][..code.len()].copy_from_slice(code);
        self.replacement_bytes += code.len();
    }

    pub(super) fn growth(&self) -> usize {
        self.replacement_bytes.saturating_sub(self.replaced.len())
    }

    /// The body that it was planned for starts at `body_at`.
    pub(super) fn apply(self, bytes: &mut Vec<u8>, body_at: usize) {
        let replacement = self.replacement.into_iter().take(self.replacement_bytes);
        bytes.splice(body_at + self.replaced.start..body_at + self.replaced.end, replacement);
        let mut at = body_at + self.previous_run_at;
        for _ in 0..JOIN_STEPS {
            let Some(run) = Run::read(bytes, at) else { break };
            match Run::read(bytes, at + run.bytes) {
                Some(next)
                    if run.rank > 0 && next.rank == run.rank && run.len + next.len <= MAX_RANKED_LEN =>
                {
                    bytes.remove(at);
                    bytes[at] = ranked(run.rank, run.len + next.len);
                }
                _ => at += run.bytes,
            }
        }
    }
}
