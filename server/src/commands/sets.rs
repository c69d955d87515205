//! Set commands.

use std::collections::HashSet;

use codis_resp::{Args, Reply};

use super::{
    DataFamily, Error, Outcome,
    collections::{self, BAD_KEY_COUNT, shrank},
    parse::{self, keyword},
    sample::Urn,
    scan,
};
use crate::{
    db::{Class, Db},
    store::Kind,
    types::{
        Element, ElementHashing,
        set::{self, Set, SetMut},
    },
};

pub(super) const COMMANDS: DataFamily = &[
    ("sadd", |db, args, reply| add(db, &args[1], args.skip(2)).map(|added| reply.count(added))),
    ("srem", |db, args, reply| remove(db, &args[1], args.skip(2)).map(|removed| reply.count(removed))),
    ("smove", smove),
    ("scard", |db, args, reply| read(db, args).map(|set| reply.count(set.len()))),
    ("sismember", |db, args, reply| read(db, args).map(|set| reply.int(set.contains(&args[2]).into()))),
    ("smismember", smismember),
    ("smembers", |db, args, reply| read(db, args).map(|set| write_set(reply, set.len(), set.iter()))),
    ("srandmember", srandmember),
    ("spop", spop),
    ("sscan", sscan),
    ("sinter", |db, args, reply| combine(db, args, reply, intersection)),
    ("sunion", |db, args, reply| combine(db, args, reply, union)),
    ("sdiff", |db, args, reply| combine(db, args, reply, difference)),
    ("sinterstore", |db, args, reply| combine_into(db, args, reply, intersection, "sinterstore")),
    ("sunionstore", |db, args, reply| combine_into(db, args, reply, union, "sunionstore")),
    ("sdiffstore", |db, args, reply| combine_into(db, args, reply, difference, "sdiffstore")),
    ("sintercard", sintercard),
];

fn read<'a>(db: &'a mut Db, args: Args) -> Result<Set<'a>, Error> {
    db.read_as(&args[1], Kind::Set).map(Set::of)
}

fn write_set(reply: &mut Reply, len: usize, members: impl IntoIterator<Item: AsRef<[u8]>>) {
    reply.set(len);
    members.into_iter().for_each(|member| reply.bulk(member));
}

/// Returns how many of the members are new.
fn add(db: &mut Db, key: &[u8], members: Args) -> Result<usize, Error> {
    let limits = db.settings.packing;
    let mut set = SetMut(db.write_or_create(key, Kind::Set)?);
    let added = members.iter().filter(|member| set.add(member, &limits)).count();
    if added > 0 {
        db.changed(key, Class::SET, "sadd");
    }
    Ok(added)
}

/// Returns how many of the members were there.
fn remove(db: &mut Db, key: &[u8], members: Args) -> Result<usize, Error> {
    let Some(mut set) = db.write(key, Kind::Set)?.map(SetMut) else { return Ok(0) };
    let (removed, left) = (members.iter().filter(|member| set.remove(member)).count(), set.view().len());
    if removed > 0 {
        shrank(db, key, Class::SET, "srem", left);
    }
    Ok(removed)
}

fn smove(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let (source, destination) = (&args[1], &args[2]);
    let found = db.peek_as(source, Kind::Set)?.map(|entry| Set::of(Some(entry)).contains(&args[3]));
    if found.is_some() {
        db.peek_as(destination, Kind::Set)?;
    }
    if found == Some(true) && source != destination {
        remove(db, source, args.skip(3))?;
        add(db, destination, args.skip(3))?;
    }
    reply.int((found == Some(true)).into());
    Ok(())
}

fn smismember(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let set = read(db, args)?;
    reply.array(args.len() - 2);
    args.skip(2).iter().for_each(|member| reply.int(set.contains(member).into()));
    Ok(())
}

fn srandmember(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    if args.len() > 3 {
        return Err(Error::SYNTAX);
    }
    let count = args.get(2).map(|count| parse::int_in(count, -i64::MAX..=i64::MAX)).transpose()?;
    let set = read(db, args)?;
    let urn = Urn { table: set.table(), member_of: set::member_of, all: set.iter() };
    match count {
        Some(count) => urn.write(reply, count, 1, |reply, member| reply.bulk(member))?,
        None => reply.bulk_or_null(set.random()),
    }
    Ok(())
}

fn spop(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    if args.len() > 3 {
        return Err(Error::SYNTAX);
    }
    let (key, count) = (&args[1], collections::pop_count(args)?);
    let Some(mut set) = db.write(key, Kind::Set)?.map(SetMut).filter(|_| count != Some(0)) else {
        if count.is_some() {
            reply.set(0)
        } else {
            reply.null()
        }
        return Ok(());
    };
    let len = set.view().len();
    let left = len.saturating_sub(count.unwrap_or(1));
    if count.is_some() {
        reply.set(len - left);
    }
    let mut pop = || {
        let member = set.view().random().expect("some will be left").to_vec();
        set.remove(&member);
        reply.bulk(&member);
        member
    };
    if left == 0 {
        set.view().iter().for_each(|member| reply.bulk(member));
        db.effect(key, [b"DEL", key]);
    } else if count.is_none() {
        let member = pop();
        db.effect(key, [b"SREM", key, &member]);
    } else {
        let members: Vec<_> = std::iter::repeat_with(pop).take(len - left).collect();
        collections::record_in_batches(db, "SREM", key, 1, members.into_iter());
    }
    shrank(db, key, Class::SET, "spop", left);
    Ok(())
}

fn sscan(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    scan::parse_cursor(&args[2])?;
    let set = read(db, args)?;
    let bare = |member| (member, None::<&[u8]>);
    scan::scan_members(args, reply, set.table(), |entry| bare(set::member_of(entry)), set.iter().map(bare))
}

type Operation = for<'a> fn(Vec<Set<'a>>) -> Vec<Element<'a>>;

fn read_sets<'a>(db: &'a mut Db, keys: Args) -> Result<Vec<Set<'a>>, Error> {
    Ok(collections::read_all(db, keys, &[Kind::Set])?.into_iter().map(Set::of).collect())
}

fn common_members(mut sets: Vec<Set<'_>>) -> impl Iterator<Item = Element<'_>> {
    sets.sort_by_key(|set| set.len());
    sets[0].iter().filter(move |member| sets[1..].iter().all(|set| set.contains(member)))
}

fn intersection(sets: Vec<Set<'_>>) -> Vec<Element<'_>> {
    common_members(sets).collect()
}

fn union(sets: Vec<Set<'_>>) -> Vec<Element<'_>> {
    let at_least = sets.iter().map(|set| set.len()).max().unwrap_or(0);
    let mut seen = HashSet::with_capacity_and_hasher(at_least, ElementHashing::default());
    sets.into_iter().flat_map(Set::iter).filter(|member| seen.insert(*member)).collect()
}

fn difference(sets: Vec<Set<'_>>) -> Vec<Element<'_>> {
    // Reading a small set through once is cheaper than asking it about every member of a large one.
    let (small, large): (Vec<Set>, Vec<Set>) =
        sets[1..].iter().partition(|set| set.len() < sets[0].len() / 8);
    let excluded: HashSet<_, ElementHashing> = small.into_iter().flat_map(Set::iter).collect();
    let is_kept =
        |member: &Element| !excluded.contains(member) && !large.iter().any(|set| set.contains(member));
    sets[0].iter().filter(is_kept).collect()
}

fn combine(db: &mut Db, args: Args, reply: &mut Reply, operation: Operation) -> Outcome {
    let limits = db.settings.packing;
    let members = operation(read_sets(db, args.skip(1))?);
    match set::as_integers(&members, &limits) {
        Some(numbers) => write_set(reply, members.len(), numbers.into_iter().map(Element::from)),
        None => write_set(reply, members.len(), members),
    }
    Ok(())
}

fn combine_into(
    db: &mut Db,
    args: Args,
    reply: &mut Reply,
    operation: Operation,
    event: &'static str,
) -> Outcome {
    let limits = db.settings.packing;
    let members = operation(read_sets(db, args.skip(2))?);
    let (result, len) = (set::new_entry(&args[1], &members, &limits), members.len());
    collections::store(db, reply, result, len, Class::SET, event);
    Ok(())
}

fn sintercard(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let key_count = parse::at_least(&args[1], 1, BAD_KEY_COUNT)?;
    if key_count > args.len() - 2 {
        return Err(Error::new("ERR Number of keys can't be greater than number of args"));
    }
    let (mut options, mut limit) = (args.skip(2 + key_count).iter(), 0);
    while let Some(option) = options.next() {
        let value = options.next().filter(|_| *keyword(option) == *b"limit").ok_or(Error::SYNTAX)?;
        limit = parse::at_least(value, 0, "ERR LIMIT can't be negative")?;
    }
    let common = common_members(read_sets(db, args.skip(2).take(key_count))?);
    reply.count(common.take(if limit == 0 { usize::MAX } else { limit }).count());
    Ok(())
}
