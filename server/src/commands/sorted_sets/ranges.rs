//! Sorted set commands that take a range of ranks, scores or names.

use std::ops::Range;

use codis_resp::{Args, Reply};

use super::{Layout, read, write};
use crate::{
    commands::{
        DataFamily, Error, Outcome,
        collections::{self, shrank},
        parse::{self, decimal, keyword},
    },
    db::{Class, Db},
    types::{
        list::End::{self, Back, Front},
        sorted_set::{self, Cut, SortedSet},
    },
};

pub(crate) const COMMANDS: DataFamily = &[
    ("zrange", |db, args, reply| range(db, args, reply, None)),
    ("zrevrange", |db, args, reply| range(db, args, reply, Some((By::Rank, Back)))),
    ("zrangebyscore", |db, args, reply| range(db, args, reply, Some((By::Score, Front)))),
    ("zrevrangebyscore", |db, args, reply| range(db, args, reply, Some((By::Score, Back)))),
    ("zrangebylex", |db, args, reply| range(db, args, reply, Some((By::Name, Front)))),
    ("zrevrangebylex", |db, args, reply| range(db, args, reply, Some((By::Name, Back)))),
    ("zrangestore", zrangestore),
    ("zcount", |db, args, reply| count(db, args, reply, By::Score)),
    ("zlexcount", |db, args, reply| count(db, args, reply, By::Name)),
    ("zremrangebyrank", |db, args, reply| remove(db, args, reply, By::Rank, "zremrangebyrank")),
    ("zremrangebyscore", |db, args, reply| remove(db, args, reply, By::Score, "zremrangebyscore")),
    ("zremrangebylex", |db, args, reply| remove(db, args, reply, By::Name, "zremrangebylex")),
];

#[derive(Clone, Copy, PartialEq, Eq)]
enum By {
    Rank,
    Score,
    Name,
}

enum Bounds<'a> {
    /// Counted from that end.
    Indexes(End, i64, i64),
    Cuts(Cut<'a>, Cut<'a>),
}

impl<'a> Bounds<'a> {
    /// `first` is the bound nearer to `from`.
    fn parse(by: By, from: End, first: &'a [u8], last: &'a [u8]) -> Result<Self, Error> {
        let (min, max) = from.pick((first, last), (last, first));
        let (cuts, error) = match by {
            By::Rank => return Ok(Self::Indexes(from, parse::int(first)?, parse::int(last)?)),
            By::Score => (score_cut(min, Front).zip(score_cut(max, Back)), "ERR min or max is not a float"),
            By::Name => {
                (name_cut(min, Front).zip(name_cut(max, Back)), "ERR min or max not valid string range item")
            }
        };
        cuts.map(|(min, max)| Self::Cuts(min, max)).ok_or(Error::new(error))
    }

    fn ranks(&self, set: SortedSet) -> Range<usize> {
        match *self {
            Self::Cuts(min, max) => set.between(min, max),
            Self::Indexes(from, start, stop) => {
                within(0..set.len(), from, parse::index_range(start, stop, set.len()))
            }
        }
    }
}

/// The part of `ranks` that lies these `steps` from one of its ends.
fn within(ranks: Range<usize>, from: End, steps: Range<usize>) -> Range<usize> {
    let (near, far) = (steps.start.min(ranks.len()), steps.end.min(ranks.len()));
    from.pick(ranks.start + near..ranks.start + far, ranks.end - far..ranks.end - near)
}

/// Reads the bound at this `side` of a range.
fn score_cut(arg: &[u8], side: End) -> Option<Cut<'_>> {
    let (text, side) = arg.strip_prefix(b"(").map_or((arg, side), |text| (text, side.opposite()));
    let score = parse_bound(text)?;
    Some(side.pick(Cut::BeforeScore(score), Cut::AfterScore(score)))
}

/// Unlike a score, a bound may be empty, start with spaces, or be too large or small for a float.
fn parse_bound(text: &[u8]) -> Option<f64> {
    let text = std::str::from_utf8(if text.is_empty() { b"0" } else { text.trim_ascii_start() }).ok()?;
    text.parse().ok().filter(|score: &f64| !score.is_nan())
}

fn name_cut(arg: &[u8], side: End) -> Option<Cut<'_>> {
    match arg {
        b"-" => Some(Cut::Start),
        b"+" => Some(Cut::End),
        [b'[', name @ ..] => Some(side.pick(Cut::BeforeName(name), Cut::AfterName(name))),
        [b'(', name @ ..] => Some(side.pick(Cut::AfterName(name), Cut::BeforeName(name))),
        _ => None,
    }
}

struct Query<'a> {
    bounds: Bounds<'a>,
    from: End,
    /// What `LIMIT` leaves, in steps from the end that the reading starts at.
    steps: Range<usize>,
    with_scores: bool,
}

impl<'a> Query<'a> {
    /// `args` start with the two bounds. The older commands have a `fixed` kind and direction.
    fn parse(args: Args<'a>, fixed: Option<(By, End)>, stores: bool) -> Result<Self, Error> {
        let ((mut by, mut from), mut options) = (fixed.unzip(), args.skip(2).iter());
        let (mut offset, mut count, mut with_scores) = (0, -1, false);
        while let Some(option) = options.next() {
            match &*keyword(option) {
                b"withscores" if !stores => with_scores = true,
                b"limit" => {
                    let (first, second) = options.next().zip(options.next()).ok_or(Error::SYNTAX)?;
                    (offset, count) = (parse::int(first)?, parse::int(second)?);
                }
                b"rev" if from.is_none() => from = Some(Back),
                b"byscore" if by.is_none() => by = Some(By::Score),
                b"bylex" if by.is_none() => by = Some(By::Name),
                _ => return Err(Error::SYNTAX),
            }
        }
        let (by, from) = (by.unwrap_or(By::Rank), from.unwrap_or(Front));
        if by == By::Rank && count != -1 {
            return Err(Error::new(
                "ERR syntax error, LIMIT is only supported in combination with either BYSCORE or BYLEX",
            ));
        }
        if by == By::Name && with_scores {
            return Err(Error::new("ERR syntax error, WITHSCORES not supported in combination with BYLEX"));
        }
        // A negative offset skips everything, and a negative count takes everything.
        let endless_if_negative = |number| usize::try_from(number).unwrap_or(usize::MAX);
        let offset = if by == By::Rank { 0 } else { endless_if_negative(offset) };
        let steps = offset..offset.saturating_add(endless_if_negative(count));
        Ok(Self { bounds: Bounds::parse(by, from, args.at(0), args.at(1))?, from, steps, with_scores })
    }

    fn ranks(&self, set: SortedSet) -> Range<usize> {
        within(self.bounds.ranks(set), self.from, self.steps.clone())
    }
}

fn range(db: &mut Db, args: Args, reply: &mut Reply, fixed: Option<(By, End)>) -> Outcome {
    let query = Query::parse(args.skip(2), fixed, false)?;
    let set = read(db, &args[1])?;
    let ranks = query.ranks(set);
    Layout::usual(reply, query.with_scores).write_array(
        reply,
        ranks.len(),
        query.from.inward(set.range(ranks)),
    );
    Ok(())
}

/// Effects give ranges as ranks, because among unequal scores a range of names depends on the tree's shape.
fn as_indexes(ranks: &Range<usize>) -> [parse::Short; 2] {
    if ranks.is_empty() { [1, 0] } else { [ranks.start, ranks.end - 1] }.map(decimal)
}

fn zrangestore(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let (destination, source, query) = (&args[1], &args[2], Query::parse(args.skip(3), None, true)?);
    let (limit, set) = (db.settings.packing.sorted_set, read(db, source)?);
    let ranks = query.ranks(set);
    let result = sorted_set::new_entry(destination, &Vec::from_iter(set.range(ranks.clone())), limit);
    if collections::store(db, reply, result, ranks.len(), Class::SORTED_SET, "zrangestore") {
        let [start, stop] = as_indexes(&ranks);
        db.effect(destination, [b"ZRANGESTORE", destination, source, &start, &stop]);
    }
    Ok(())
}

fn count(db: &mut Db, args: Args, reply: &mut Reply, by: By) -> Outcome {
    let bounds = Bounds::parse(by, Front, &args[2], &args[3])?;
    reply.count(bounds.ranks(read(db, &args[1])?).len());
    Ok(())
}

fn remove(db: &mut Db, args: Args, reply: &mut Reply, by: By, event: &'static str) -> Outcome {
    let (key, bounds) = (&args[1], Bounds::parse(by, Front, &args[2], &args[3])?);
    let found = write(db, key)?.map(|set| (bounds.ranks(set.view()), set));
    let Some((ranks, mut set)) = found.filter(|(ranks, _)| !ranks.is_empty()) else {
        reply.int(0);
        return Ok(());
    };
    let (left, [start, stop]) = (set.view().len() - ranks.len(), as_indexes(&ranks));
    reply.count(ranks.len());
    if left > 0 {
        set.remove_range(ranks);
    }
    shrank(db, key, Class::SORTED_SET, event, left);
    db.effect(key, [b"ZREMRANGEBYRANK", key, &start, &stop]);
    Ok(())
}
