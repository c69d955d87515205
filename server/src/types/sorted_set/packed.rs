//! A small sorted set: a run of members in order, each followed by its score.

use std::ops::Range;

use super::compare_scores;
use crate::{
    store::EntryMut,
    types::run::{self, Cell, Cells, Run, read_int, width_of},
};

/// A score with this many decimals at most is stored as an integer, behind the number of decimals.
const POWERS: [f64; 5] = [1.0, 10.0, 100.0, 1000.0, 10_000.0];

/// As in Redis, a packed set does not keep the sign of a zero.
pub(super) fn score_cell(score: f64, buffer: &mut [u8; 8]) -> Cell<'_> {
    if score as i64 as f64 == score {
        return Cell::Int(score as i64);
    }
    for (decimals, power) in POWERS.into_iter().enumerate().skip(1) {
        let scaled = i64::from((score * power + 0.5f64.copysign(score)) as i32);
        if scaled as f64 / power == score {
            *buffer = (scaled << 8 | decimals as i64).to_le_bytes();
            return Cell::Bytes(&buffer[..1 + width_of(scaled)]);
        }
    }
    *buffer = score.to_le_bytes();
    Cell::Bytes(buffer)
}

#[inline]
fn score_of(cell: Cell) -> f64 {
    match cell {
        Cell::Int(number) => number as f64,
        Cell::Bytes(bytes) => match bytes.try_into() {
            Ok(bits) => f64::from_le_bytes(bits),
            Err(_) => read_int(&bytes[1..]) as f64 / POWERS[usize::from(bytes[0])],
        },
    }
}

pub(super) struct Pairs<'a>(Cells<'a>);

impl<'a> Pairs<'a> {
    #[inline]
    pub(super) fn of(run: &Run<'a>) -> Self {
        Self(run.iter())
    }
}

impl<'a> Iterator for Pairs<'a> {
    type Item = (Cell<'a>, f64);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        Some((self.0.next()?, score_of(self.0.next()?)))
    }
}

impl DoubleEndedIterator for Pairs<'_> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        let score = score_of(self.0.next_back()?);
        Some((self.0.next_back()?, score))
    }
}

pub(super) struct Found {
    pub(super) rank: usize,
    pub(super) score: f64,
    /// The bytes of the member and its score.
    pub(super) span: Range<usize>,
}

pub(super) fn find(run: &Run, name: &[u8]) -> Option<Found> {
    let (wanted, mut rest) = (Cell::of(name), run.iter());
    (0..run.cells / 2).find_map(|rank| {
        let start = run.offset_at(&rest);
        let (name, score) = rest.next().zip(rest.next())?;
        (name == wanted).then(|| Found { rank, score: score_of(score), span: start..run.offset_at(&rest) })
    })
}

/// Gives a member its score, in place of the pair at `old` if it has one.
pub(super) fn put(entry: &mut EntryMut, name: &[u8], score: f64, old: Option<Range<usize>>) {
    let run = Run::unpack(entry.packed().expect("the set is packed"));
    // From the back, as scores mostly rise.
    let (mut before, mut at) = (Pairs::of(&run), run.bytes.len());
    while let Some((other, other_score)) = before.next_back()
        && compare_scores(other_score, score).then_with(|| (*other.element()).cmp(name)).is_gt()
    {
        at = before.0.bytes_left();
    }
    let mut buffer = [0; 8];
    let (name, score) = (Cell::of(name).encode(), score_cell(score, &mut buffer).encode());
    let ([a, b, c], [d, e, f], mut cells) = (name.parts(), score.parts(), run.cells + 2);
    let mut span = at..at;
    if let Some(old) = old {
        cells -= 2;
        if at == old.start || at == old.end {
            span = old;
        } else {
            at -= if at > old.end { old.len() } else { 0 };
            run::splice(entry, old, &[], cells - 2);
            span = at..at;
        }
    }
    run::splice(entry, span, &[a, b, c, d, e, f], cells);
}
