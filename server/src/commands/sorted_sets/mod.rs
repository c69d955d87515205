//! Sorted set commands that deal with single members, and the pops.

pub(super) mod algebra;
pub(super) mod ranges;

use codis_resp::{Args, FloatText, Reply};

use super::{
    DataFamily, Error, Outcome,
    collections::{self, MultiPop, shrank},
    parse::{self, decimal, keyword},
    sample::{self, Urn},
    scan,
};
use crate::{
    db::{Class, Db},
    store::Kind,
    types::{
        list::End::{self, Back, Front},
        sorted_set::{Scored, SortedSet, SortedSetMut, scored_of},
    },
};

pub(super) const COMMANDS: DataFamily = &[
    ("zadd", |db, args, reply| zadd(db, args, reply, AddOptions::default())),
    ("zincrby", |db, args, reply| zadd(db, args, reply, AddOptions::INCREMENT)),
    ("zrem", zrem),
    ("zcard", |db, args, reply| read(db, &args[1]).map(|set| reply.count(set.len()))),
    ("zscore", |db, args, reply| read(db, &args[1]).map(|set| write_score(reply, set.score(&args[2])))),
    ("zmscore", zmscore),
    ("zrank", |db, args, reply| rank(db, args, reply, Front)),
    ("zrevrank", |db, args, reply| rank(db, args, reply, Back)),
    ("zpopmin", |db, args, reply| pop(db, args, reply, Front)),
    ("zpopmax", |db, args, reply| pop(db, args, reply, Back)),
    ("bzpopmin", |db, args, reply| pop_first(db, MultiPop::single(args, Front), reply)),
    ("bzpopmax", |db, args, reply| pop_first(db, MultiPop::single(args, Back), reply)),
    ("zmpop", |db, args, reply| pop_first(db, MultiPop::counted(args, false, ENDS)?, reply)),
    ("bzmpop", |db, args, reply| pop_first(db, MultiPop::counted(args, true, ENDS)?, reply)),
    ("zrandmember", zrandmember),
    ("zscan", zscan),
];

const ENDS: [&str; 2] = ["MIN", "MAX"];

pub(super) fn read<'a>(db: &'a mut Db, key: &[u8]) -> Result<SortedSet<'a>, Error> {
    db.read_as(key, Kind::SortedSet).map(SortedSet::of)
}

fn write<'a>(db: &'a mut Db, key: &[u8]) -> Result<Option<SortedSetMut<'a>>, Error> {
    Ok(db.write(key, Kind::SortedSet)?.map(SortedSetMut))
}

fn write_score(reply: &mut Reply, score: Option<f64>) {
    match score {
        Some(score) => reply.double(score),
        None => reply.null(),
    }
}

/// How members appear in an array.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Layout {
    Names,
    /// Each name is followed by its score.
    Flat,
    /// Each name is in an array with its score.
    Nested,
}

impl Layout {
    fn usual(reply: &Reply, with_scores: bool) -> Self {
        match with_scores {
            false => Self::Names,
            true if reply.is_resp3() => Self::Nested,
            true => Self::Flat,
        }
    }

    fn width(self) -> usize {
        1 + usize::from(self == Self::Flat)
    }

    #[inline]
    fn write(self, reply: &mut Reply, (name, score): Scored) {
        if self == Self::Nested {
            reply.array(2);
        }
        reply.bulk(name);
        if self != Self::Names {
            reply.double(score);
        }
    }

    fn write_array<'a>(self, reply: &mut Reply, len: usize, members: impl Iterator<Item = Scored<'a>>) {
        reply.array(len * self.width());
        members.for_each(|member| self.write(reply, member));
    }
}

bitflags::bitflags! {
    #[derive(Clone, Copy, Default)]
    pub(super) struct AddOptions: u8 {
        const ONLY_NEW = 1;
        const ONLY_EXISTING = 1 << 1;
        const ONLY_GREATER = 1 << 2;
        const ONLY_LESS = 1 << 3;
        const COUNT_CHANGED = 1 << 4;
        const INCREMENT = 1 << 5;
    }
}

impl AddOptions {
    /// Adds the options that follow the key, as far as they are `allowed`, and returns the other arguments.
    pub(super) fn parse<'a>(&mut self, args: Args<'a>, allowed: Self) -> Args<'a> {
        let named = |arg: &[u8]| match &*keyword(arg) {
            b"nx" => Self::ONLY_NEW,
            b"xx" => Self::ONLY_EXISTING,
            b"gt" => Self::ONLY_GREATER,
            b"lt" => Self::ONLY_LESS,
            b"ch" => Self::COUNT_CHANGED,
            b"incr" => Self::INCREMENT,
            _ => Self::empty(),
        };
        let given = args.skip(2).iter().map(named).take_while(|option| allowed.intersects(*option));
        args.skip(2 + given.inspect(|option| *self |= *option).count())
    }

    /// The score that a member ends up with, unless a condition leaves it alone.
    #[inline]
    fn decide(self, old: Option<f64>, given: f64) -> Option<f64> {
        let Some(old) = old else { return (!self.contains(Self::ONLY_EXISTING)).then_some(given) };
        let score = if self.contains(Self::INCREMENT) { old + given } else { given };
        let is_refused = self.contains(Self::ONLY_NEW)
            || (self.contains(Self::ONLY_GREATER) && score <= old)
            || (self.contains(Self::ONLY_LESS) && score >= old);
        (!is_refused).then_some(score)
    }
}

fn zadd(db: &mut Db, args: Args, reply: &mut Reply, mut options: AddOptions) -> Outcome {
    let pairs = options.parse(args, AddOptions::all());
    if pairs.is_empty() || !pairs.len().is_multiple_of(2) {
        return Err(Error::SYNTAX);
    }
    if options.contains(AddOptions::ONLY_NEW | AddOptions::ONLY_EXISTING) {
        return Err(Error::new("ERR XX and NX options at the same time are not compatible"));
    }
    if (options & (AddOptions::ONLY_NEW | AddOptions::ONLY_GREATER | AddOptions::ONLY_LESS))
        .bits()
        .count_ones()
        > 1
    {
        return Err(Error::new("ERR GT, LT, and/or NX options at the same time are not compatible"));
    }
    if options.contains(AddOptions::INCREMENT) && pairs.len() > 2 {
        return Err(Error::new("ERR INCR option supports a single increment-element pair"));
    }
    // The first is kept apart so that the usual request allocates nothing.
    let first = (&pairs[1], parse::float(&pairs[0])?);
    let others = pairs.skip(2).pairs().map(|(score, name)| Ok((name, parse::float(score)?)));
    let others: Vec<_> = others.collect::<Result<_, Error>>()?;
    add(db, &args[1], reply, options, std::iter::once(first).chain(others))
}

/// Does the work of `ZADD` for at least one member.
pub(super) fn add<'a>(
    db: &mut Db,
    key: &[u8],
    reply: &mut Reply,
    options: AddOptions,
    members: impl Iterator<Item = (&'a [u8], f64)>,
) -> Outcome {
    let (limit, increments) = (db.settings.packing.sorted_set, options.contains(AddOptions::INCREMENT));
    let set = if options.contains(AddOptions::ONLY_EXISTING) {
        write(db, key)?
    } else {
        Some(SortedSetMut(db.write_or_create(key, Kind::SortedSet)?))
    };
    let (mut added, mut changed, mut last) = (0, 0, None);
    if let Some(mut set) = set {
        for (name, given) in members {
            set.update(name, limit, |old| {
                last = options.decide(old, given);
                let score = last.filter(|&score| !score.is_nan() && Some(score) != old)?;
                added += usize::from(old.is_none());
                changed += 1;
                Some(score)
            });
        }
    }
    if changed > 0 {
        db.changed(key, Class::SORTED_SET, if increments { "zincr" } else { "zadd" });
    }
    match last {
        Some(score) if score.is_nan() => return Err(Error::new("ERR resulting score is not a number (NaN)")),
        _ if increments => write_score(reply, last),
        _ => reply.count(if options.contains(AddOptions::COUNT_CHANGED) { changed } else { added }),
    }
    Ok(())
}

fn zrem(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let (removed, left) = write(db, &args[1])?.map_or((0, 0), |mut set| {
        (args.skip(2).iter().filter(|name| set.remove(name)).count(), set.view().len())
    });
    if removed > 0 {
        shrank(db, &args[1], Class::SORTED_SET, "zrem", left);
    }
    reply.count(removed);
    Ok(())
}

fn zmscore(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let set = read(db, &args[1])?;
    reply.array(args.len() - 2);
    args.skip(2).iter().for_each(|name| write_score(reply, set.score(name)));
    Ok(())
}

fn rank(db: &mut Db, args: Args, reply: &mut Reply, from: End) -> Outcome {
    let with_score = match args.get(3) {
        _ if args.len() > 4 => return Err(Error::arity(from.pick("zrank", "zrevrank"))),
        Some(word) if *keyword(word) != *b"withscore" => return Err(Error::SYNTAX),
        word => word.is_some(),
    };
    let set = read(db, &args[1])?;
    match set.rank_and_score(&args[2]).map(|(rank, score)| (from.pick(rank, set.len() - 1 - rank), score)) {
        Some((rank, score)) if with_score => {
            reply.array(2);
            reply.count(rank);
            reply.double(score);
        }
        Some((rank, _)) => reply.count(rank),
        None if with_score => reply.null_array(),
        None => reply.null(),
    }
    Ok(())
}

/// Replies with up to `count` members, behind the header that `begin` writes for their number.
fn take(
    db: &mut Db,
    key: &[u8],
    (end, count): (End, usize),
    reply: &mut Reply,
    layout: Layout,
    begin: impl FnOnce(&mut Reply, usize),
) -> Outcome {
    let Some(mut set) = write(db, key)?.filter(|_| count > 0) else {
        begin(reply, 0);
        return Ok(());
    };
    let taken = end.outermost(count, set.view().len());
    let left = set.view().len() - taken.len();
    begin(reply, taken.len());
    end.inward(set.view().range(taken.clone())).for_each(|member| layout.write(reply, member));
    if left > 0 {
        set.remove_range(taken);
    }
    shrank(db, key, Class::SORTED_SET, end.pick("zpopmin", "zpopmax"), left);
    Ok(())
}

fn pop(db: &mut Db, args: Args, reply: &mut Reply, end: End) -> Outcome {
    if args.len() > 3 {
        return Err(Error::SYNTAX);
    }
    let count = collections::pop_count(args)?;
    let layout = if count.is_some() { Layout::usual(reply, true) } else { Layout::Flat };
    take(db, &args[1], (end, count.unwrap_or(1)), reply, layout, |reply, len| {
        reply.array(len * layout.width())
    })
}

fn pop_first(db: &mut Db, request: MultiPop, reply: &mut Reply) -> Outcome {
    let Some(key) = request.choose(db, Kind::SortedSet, reply)? else { return Ok(()) };
    let (end, count) = (request.end, request.count.unwrap_or(1));
    reply.array(if request.count.is_some() { 2 } else { 3 });
    reply.bulk(key);
    match request.count {
        Some(_) => take(db, key, (end, count), reply, Layout::Nested, |reply, len| reply.array(len))?,
        None => take(db, key, (end, count), reply, Layout::Flat, |_, _| {})?,
    }
    db.effect(key, [end.pick(b"ZPOPMIN", b"ZPOPMAX"), key, &decimal(count)]);
    Ok(())
}

fn zrandmember(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let counted = args.get(2).map(|_| sample::parse_count(args, b"withscores")).transpose()?;
    let set = read(db, &args[1])?;
    let Some((count, with_scores)) = counted else {
        let member = fastrand::choice(0..set.len()).and_then(|rank| set.range(rank..rank + 1).next());
        reply.bulk_or_null(member.map(|member| member.0));
        return Ok(());
    };
    let (urn, layout) = (
        Urn { table: set.table(), member_of: scored_of, all: set.iter() },
        Layout::usual(reply, with_scores),
    );
    urn.write(reply, count, layout.width(), |reply, member| layout.write(reply, member))
}

fn zscan(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    scan::parse_cursor(&args[2])?;
    let set = read(db, &args[1])?;
    let member = |(name, score)| (name, Some(FloatText::new(score).to_vec()));
    scan::scan_members(args, reply, set.table(), |entry| member(scored_of(entry)), set.iter().map(member))
}
