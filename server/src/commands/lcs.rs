//! `LCS`: the longest common subsequence of two strings.

use codis_resp::{Args, Reply};

use super::{
    DataFamily, Error, Outcome,
    parse::{self, keyword},
};
use crate::{
    db::Db,
    store::{Entry, Kind},
};

pub(super) const COMMANDS: DataFamily = &[("lcs", lcs)];

/// A stretch of the subsequence that is unbroken in both strings.
struct Run {
    starts: [usize; 2],
    len: usize,
}

fn lcs(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let entries = [1, 2].map(|position| db.read(&args[position]).cloned());
    if entries.iter().flatten().any(|entry| entry.kind() != Kind::String) {
        return Err(Error::new("ERR The specified keys must contain string values"));
    }
    let [a, b] = entries.each_ref().map(|entry| entry.as_ref().map(Entry::string).unwrap_or_default());
    let (mut only_len, mut indexes, mut with_lens, mut min_len) = (false, false, false, 0);
    let mut options = args.skip(3).iter();
    while let Some(option) = options.next() {
        match &*keyword(option) {
            b"len" => only_len = true,
            b"idx" => indexes = true,
            b"withmatchlen" => with_lens = true,
            b"minmatchlen" => min_len = parse::int(options.next().ok_or(Error::SYNTAX)?)?.max(0) as usize,
            _ => return Err(Error::SYNTAX),
        }
    }
    if only_len && indexes {
        return Err(Error::new("ERR If you want both the length and indexes, please just use IDX."));
    }
    // Redis's limit, which is for four bytes a cell. Here a cell takes a bit, and the limit bounds the time too.
    if (a.len() + 1).saturating_mul(b.len() + 1) > db.settings.max_string_bytes / 4 {
        return Err(Error::new(
            "ERR Insufficient memory, transient memory for LCS exceeds proto-max-bulk-len",
        ));
    }

    let mut runs = common_runs(a, b);
    let len = runs.iter().map(|run| run.len).sum();
    if only_len {
        reply.count(len);
    } else if indexes {
        runs.retain(|run| run.len >= min_len);
        reply.map(2);
        reply.bulk("matches");
        reply.array(runs.len());
        runs.iter().for_each(|run| write_run(reply, run, with_lens));
        reply.bulk("len");
        reply.count(len);
    } else {
        reply.bulk(
            runs.iter().rev().flat_map(|run| &a[run.starts[0]..][..run.len]).copied().collect::<Vec<_>>(),
        );
    }
    Ok(())
}

fn write_run(reply: &mut Reply, run: &Run, with_len: bool) {
    reply.array(2 + usize::from(with_len));
    for start in run.starts {
        reply.array(2);
        reply.count(start);
        reply.count(start + run.len - 1);
    }
    if with_len {
        reply.count(run.len);
    }
}

/// The last run comes first. Of several longest subsequences, this is the one that Redis picks.
fn common_runs(a: &[u8], b: &[u8]) -> Vec<Run> {
    let (words, mut runs) = (b.len().div_ceil(64), Vec::<Run>::new());
    let (table, mut i, mut j) = (plateaus(a, b, words), a.len(), b.len());
    while i > 0 && j > 0 {
        if a[i - 1] == b[j - 1] {
            match runs.last_mut().filter(|run| run.starts == [i, j]) {
                Some(run) => *run = Run { starts: [i - 1, j - 1], len: run.len + 1 },
                None => runs.push(Run { starts: [i - 1, j - 1], len: 1 }),
            }
            (i, j) = (i - 1, j - 1);
        } else if table[i * words + (j - 1) / 64] >> ((j - 1) % 64) & 1 == 1 {
            j -= 1;
        } else {
            i -= 1;
        }
    }
    runs
}

/// Bit `j` of row `i` is set if `a[..i]` has no more in common with `b[..=j]` than with `b[..j]`.
///
/// Each row follows from the one before by a long addition, 64 cells at a time (Hyyrö's bit-parallel method).
fn plateaus(a: &[u8], b: &[u8], words: usize) -> Vec<u64> {
    let mut occurrences = vec![Vec::new(); 256];
    a.iter().for_each(|&byte| occurrences[usize::from(byte)].resize(words, 0u64));
    for (j, &byte) in b.iter().enumerate() {
        if let Some(word) = occurrences[usize::from(byte)].get_mut(j / 64) {
            *word |= 1 << (j % 64);
        }
    }
    let mut table = Vec::with_capacity((a.len() + 1) * words);
    table.resize(words, u64::MAX);
    for &byte in a {
        let mut carry = false;
        for &equal in &occurrences[usize::from(byte)] {
            let above = table[table.len() - words];
            let sum;
            (sum, carry) = above.carrying_add(above & equal, carry);
            table.push(sum | above & !equal);
        }
    }
    table
}
