//! Hash commands.

use codis_resp::{Args, Reply, parse_i64};

use super::{
    DataFamily, Error, Outcome, check_reply_size,
    long_double::LongDouble,
    parse::{self, decimal},
    sample::{self, Urn},
    scan,
};
use crate::{
    db::{Class, Db},
    store::{Entry, Kind},
    types::hash::{Hash, HashMut},
};

pub(super) const COMMANDS: DataFamily = &[
    ("hset", |db, args, reply| set_fields(db, args, "hset").map(|added| reply.count(added))),
    ("hmset", |db, args, reply| set_fields(db, args, "hmset").map(|_| reply.ok())),
    ("hsetnx", hsetnx),
    ("hget", |db, args, reply| read(db, args).map(|hash| reply.bulk_or_null(hash.get(&args[2])))),
    ("hmget", hmget),
    ("hexists", |db, args, reply| read(db, args).map(|hash| reply.int(hash.get(&args[2]).is_some().into()))),
    ("hstrlen", |db, args, reply| {
        read(db, args).map(|hash| reply.count(hash.get(&args[2]).map_or(0, <[u8]>::len)))
    }),
    ("hlen", |db, args, reply| read(db, args).map(|hash| reply.count(hash.len()))),
    ("hkeys", |db, args, reply| list(db, args, reply, |pair| pair.0)),
    ("hvals", |db, args, reply| list(db, args, reply, |pair| pair.1)),
    ("hgetall", hgetall),
    ("hdel", hdel),
    ("hincrby", hincrby),
    ("hincrbyfloat", hincrbyfloat),
    ("hrandfield", hrandfield),
    ("hscan", hscan),
];

type Pair<'a> = (&'a [u8], &'a [u8]);

fn read<'a>(db: &'a mut Db, args: Args) -> Result<Hash<'a>, Error> {
    db.read_as(&args[1], Kind::Hash).map(Hash::of)
}

/// The value of the field that a command is about to write.
fn current<'a>(db: &'a mut Db, args: Args) -> Result<Option<&'a [u8]>, Error> {
    Ok(Hash::of(db.peek_as(&args[1], Kind::Hash)?).get(&args[2]))
}

/// Returns how many of the fields are new.
fn store<'a>(
    db: &mut Db,
    key: &[u8],
    pairs: impl IntoIterator<Item = Pair<'a>>,
    event: &'static str,
) -> Result<usize, Error> {
    let limit = db.settings.packing.hash;
    let mut hash = HashMut(db.write_or_create(key, Kind::Hash)?);
    let added = pairs.into_iter().filter(|(field, value)| hash.set(field, value, limit)).count();
    db.changed(key, Class::HASH, event);
    Ok(added)
}

fn set_fields(db: &mut Db, args: Args, command: &str) -> Result<usize, Error> {
    if args.len().is_multiple_of(2) {
        store(db, &args[1], args.skip(2).pairs(), "hset")
    } else {
        Err(Error::arity(command))
    }
}

fn hsetnx(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    reply.count(if current(db, args)?.is_some() { 0 } else { set_fields(db, args, "hsetnx")? });
    Ok(())
}

fn hmget(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let hash = read(db, args)?;
    reply.array(args.len() - 2);
    args.skip(2).iter().try_for_each(|field| {
        reply.bulk_or_null(hash.get(field));
        check_reply_size(reply)
    })
}

fn list(db: &mut Db, args: Args, reply: &mut Reply, pick: fn(Pair) -> &[u8]) -> Outcome {
    let hash = read(db, args)?;
    reply.array(hash.len());
    hash.iter().for_each(|pair| reply.bulk(pick(pair)));
    Ok(())
}

fn hgetall(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let hash = read(db, args)?;
    reply.map(hash.len());
    for (field, value) in hash.iter() {
        reply.bulk(field);
        reply.bulk(value);
    }
    Ok(())
}

fn hdel(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let key = &args[1];
    let (removed, emptied) = db.write(key, Kind::Hash)?.map(HashMut).map_or((0, false), |mut hash| {
        (args.skip(2).iter().filter(|field| hash.remove(field)).count(), hash.view().is_empty())
    });
    if removed > 0 {
        db.changed(key, Class::HASH, "hdel");
    }
    if emptied {
        db.delete(key);
    }
    reply.count(removed);
    Ok(())
}

fn hincrby(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let step = parse::int(&args[3])?;
    let old = current(db, args)?
        .map_or(Some(0), parse_i64)
        .ok_or(Error::new("ERR hash value is not an integer"))?;
    let sum = old.checked_add(step).ok_or(Error::OVERFLOW)?;
    store(db, &args[1], [(&args[2], &*decimal(sum))], "hincrby")?;
    reply.int(sum);
    Ok(())
}

fn hincrbyfloat(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let (key, field, step) = (&args[1], &args[2], LongDouble::parse(&args[3]).ok_or(Error::NOT_A_FLOAT)?);
    if !step.is_finite() {
        return Err(Error::new("ERR value is NaN or Infinity"));
    }
    let old = current(db, args)?.map_or(Some(LongDouble::ZERO), LongDouble::parse);
    let sum = old.ok_or(Error::new("ERR hash value is not a float"))?.add_to_text(step)?;
    store(db, key, [(field, sum.as_bytes())], "hincrbyfloat")?;
    db.effect(key, [b"HSET", key, field, sum.as_bytes()]);
    reply.bulk(sum);
    Ok(())
}

fn hrandfield(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let counted = args.get(2).map(|_| sample::parse_count(args, b"withvalues")).transpose()?;
    let hash = read(db, args)?;
    let urn = Urn { table: hash.table(), member_of: pair_of, all: hash.iter() };
    match counted {
        None => reply.bulk_or_null(urn.distinct(1).pop().map(|pair| pair.0)),
        Some((count, false)) => urn.write(reply, count, 1, |reply, pair| reply.bulk(pair.0))?,
        Some((count, true)) if reply.is_resp3() => {
            urn.write(reply, count, 1, |reply, pair| reply.bulks([pair.0, pair.1]))?
        }
        Some((count, true)) => urn.write(reply, count, 2, |reply, (field, value)| {
            reply.bulk(field);
            reply.bulk(value);
        })?,
    }
    Ok(())
}

fn pair_of(entry: &Entry) -> Pair<'_> {
    (entry.key(), entry.string())
}

fn hscan(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    scan::parse_cursor(&args[2])?;
    let hash = read(db, args)?;
    let member = |(field, value)| (field, Some(value));
    scan::scan_members(args, reply, hash.table(), |entry| member(pair_of(entry)), hash.iter().map(member))
}
