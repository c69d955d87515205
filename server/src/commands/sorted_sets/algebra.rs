//! Unions, intersections and differences of sorted sets, and of sets, whose members all score 1.

use std::collections::{HashMap, HashSet};

use codis_resp::{Args, Reply, parse_f64};
use either::Either;

use super::Layout;
use crate::{
    commands::{
        DataFamily, Error, Outcome, collections,
        parse::{self, keyword},
    },
    db::{Class, Db},
    store::{Entry, Kind},
    types::{
        ElementHashing,
        set::Set,
        sorted_set::{self, Scored, SortedSet},
    },
};

pub(crate) const COMMANDS: DataFamily = &[
    ("zunion", |db, args, reply| combine(db, args, reply, "zunion", Operation::Union)),
    ("zinter", |db, args, reply| combine(db, args, reply, "zinter", Operation::Intersection)),
    ("zdiff", |db, args, reply| combine(db, args, reply, "zdiff", Operation::Difference)),
    ("zunionstore", |db, args, reply| combine_into(db, args, reply, "zunionstore", Operation::Union)),
    ("zinterstore", |db, args, reply| combine_into(db, args, reply, "zinterstore", Operation::Intersection)),
    ("zdiffstore", |db, args, reply| combine_into(db, args, reply, "zdiffstore", Operation::Difference)),
    ("zintercard", zintercard),
];

#[derive(Clone, Copy, PartialEq, Eq)]
enum Operation {
    Union,
    Intersection,
    Difference,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Output {
    Members,
    Key,
    Count,
}

#[derive(Clone, Copy)]
struct Source<'a> {
    members: Either<Set<'a>, SortedSet<'a>>,
    weight: f64,
}

impl<'a> Source<'a> {
    fn of(entry: Option<&'a Entry>) -> Self {
        let is_set = entry.is_some_and(|entry| entry.kind() == Kind::Set);
        let members = if is_set { Either::Left(Set::of(entry)) } else { Either::Right(SortedSet::of(entry)) };
        Self { members, weight: 1.0 }
    }

    fn len(self) -> usize {
        self.members.either(Set::len, SortedSet::len)
    }

    /// With the weight applied, which may give NaN.
    fn score(self, name: &[u8]) -> Option<f64> {
        let score = self.members.either(|set| set.contains(name).then_some(1.0), |set| set.score(name));
        score.map(|score| score * self.weight)
    }

    fn iter(self) -> impl Iterator<Item = Scored<'a>> {
        let members = self.members.map_either(|set| set.iter().map(|name| (name, 1.0)), SortedSet::iter);
        members.map(move |(name, score)| (name, zero_if_nan(score * self.weight)))
    }
}

fn zero_if_nan(score: f64) -> f64 {
    if score.is_nan() { 0.0 } else { score }
}

struct Request<'a> {
    operation: Operation,
    sources: Vec<Source<'a>>,
    aggregate: fn(f64, f64) -> f64,
    with_scores: bool,
    limit: usize,
}

impl<'a> Request<'a> {
    /// `args` start with the number of keys.
    fn read(
        db: &'a mut Db,
        args: Args,
        name: &str,
        operation: Operation,
        output: Output,
    ) -> Result<Self, Error> {
        let key_count = match usize::try_from(parse::int(&args[0])?) {
            Ok(0) | Err(_) => {
                return Err(format!("ERR at least 1 input key is needed for '{name}' command").into());
            }
            Ok(count) if count >= args.len() => return Err(Error::SYNTAX),
            Ok(count) => count,
        };
        let entries = collections::read_all(db, args.skip(1).take(key_count), &[Kind::SortedSet, Kind::Set])?;
        let sources = entries.into_iter().map(Source::of).collect();
        let sum = |total, score| zero_if_nan(total + score);
        let mut request = Self { operation, sources, aggregate: sum, with_scores: false, limit: 0 };
        let weighs = operation != Operation::Difference && output != Output::Count;
        let mut options = args.skip(1 + key_count).iter();
        while let Some(option) = options.next() {
            match &*keyword(option) {
                b"weights" if weighs && options.len() >= key_count => {
                    for (source, weight) in request.sources.iter_mut().zip(options.by_ref()) {
                        source.weight =
                            parse_f64(weight).ok_or(Error::new("ERR weight value is not a float"))?;
                    }
                }
                b"aggregate" if weighs => {
                    request.aggregate = match &*keyword(options.next().unwrap_or_default()) {
                        b"sum" => sum,
                        b"min" => |least, score| if score < least { score } else { least },
                        b"max" => |most, score| if score > most { score } else { most },
                        _ => return Err(Error::SYNTAX),
                    }
                }
                b"withscores" if output == Output::Members => request.with_scores = true,
                b"limit" if output == Output::Count => {
                    request.limit = parse::at_least(
                        options.next().ok_or(Error::SYNTAX)?,
                        0,
                        "ERR LIMIT can't be negative",
                    )?;
                }
                _ => return Err(Error::SYNTAX),
            }
        }
        if operation != Operation::Difference {
            // Sums round as Redis's do only if they are taken in this order.
            request.sources.sort_by_key(|source| source.len());
        }
        Ok(request)
    }

    fn union(&self) -> Vec<Scored<'a>> {
        let at_least = self.sources.last().map_or(0, |largest| largest.len());
        let mut scores = HashMap::with_capacity_and_hasher(at_least, ElementHashing::default());
        for (name, score) in self.sources.iter().flat_map(|source| source.iter()) {
            scores.entry(name).and_modify(|total| *total = (self.aggregate)(*total, score)).or_insert(score);
        }
        scores.into_iter().collect()
    }

    fn intersection(&self) -> impl Iterator<Item = Scored<'a>> {
        self.sources[0].iter().filter_map(|(name, first)| {
            let mut others = self.sources[1..].iter();
            Some((
                name,
                others.try_fold(first, |total, other| Some((self.aggregate)(total, other.score(&name)?)))?,
            ))
        })
    }

    fn difference(&self) -> Vec<Scored<'a>> {
        // Reading a small source through once is cheaper than asking it about every member of a large one.
        let first = self.sources[0];
        let (small, large): (Vec<Source>, Vec<Source>) =
            self.sources[1..].iter().partition(|source| source.len() < first.len() / 8);
        let excluded: HashSet<_, ElementHashing> =
            small.into_iter().flat_map(Source::iter).map(|pair| pair.0).collect();
        let is_kept = |(name, _): &Scored| {
            !excluded.contains(name) && large.iter().all(|other| other.score(name).is_none())
        };
        first.iter().filter(is_kept).collect()
    }

    fn sorted_result(&self) -> Vec<Scored<'a>> {
        let mut members = match self.operation {
            Operation::Union => self.union(),
            Operation::Intersection => self.intersection().collect(),
            Operation::Difference => self.difference(),
        };
        sorted_set::sort(&mut members);
        members
    }
}

fn combine(db: &mut Db, args: Args, reply: &mut Reply, name: &str, operation: Operation) -> Outcome {
    let request = Request::read(db, args.skip(1), name, operation, Output::Members)?;
    let members = request.sorted_result();
    Layout::usual(reply, request.with_scores).write_array(reply, members.len(), members.into_iter());
    Ok(())
}

fn combine_into(
    db: &mut Db,
    args: Args,
    reply: &mut Reply,
    name: &'static str,
    operation: Operation,
) -> Outcome {
    let limit = db.settings.packing.sorted_set;
    let members = Request::read(db, args.skip(2), name, operation, Output::Key)?.sorted_result();
    let (result, len) = (sorted_set::new_entry(&args[1], &members, limit), members.len());
    collections::store(db, reply, result, len, Class::SORTED_SET, name);
    Ok(())
}

fn zintercard(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let request = Request::read(db, args.skip(1), "zintercard", Operation::Intersection, Output::Count)?;
    reply.count(
        request.intersection().take(if request.limit == 0 { usize::MAX } else { request.limit }).count(),
    );
    Ok(())
}
