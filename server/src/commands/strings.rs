//! String commands.

use std::io::Write;

use codis_resp::{Args, Reply};

use super::{
    DataFamily, Error, Outcome, check_reply_size,
    expire::{self, TimeUnit},
    long_double::LongDouble,
    parse::{self, decimal, keyword},
};
use crate::{
    db::{Class, Db, Loan},
    store::{Entry, Kind},
};

pub(super) const COMMANDS: DataFamily = &[
    ("get", get_or_lend),
    ("getdel", getdel),
    ("getex", getex),
    ("getset", getset),
    ("set", set),
    ("setnx", setnx),
    ("setex", |db, args, reply| set_expiring(db, args, reply, TimeUnit::Seconds, "setex")),
    ("psetex", |db, args, reply| set_expiring(db, args, reply, TimeUnit::Millis, "psetex")),
    ("mget", mget),
    ("mset", mset),
    ("msetnx", msetnx),
    ("strlen", strlen),
    ("getrange", getrange),
    ("substr", getrange),
    ("setrange", setrange),
    ("append", append),
    ("incr", |db, args, reply| increment(db, &args[1], 1, reply)),
    ("decr", |db, args, reply| increment(db, &args[1], -1, reply)),
    ("incrby", |db, args, reply| increment(db, &args[1], parse::int(&args[2])?, reply)),
    ("decrby", decrby),
    ("incrbyfloat", incrbyfloat),
];

fn get_or_lend(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    const MIN_LENT_BYTES: usize = 8 * 1024;
    // In a transaction or a script, more follows the value.
    let may_lend = matches!(db.loan, Loan::Wanted) && db.may_block;
    match db.read_as(&args[1], Kind::String)? {
        Some(entry) if may_lend && entry.string().len() >= MIN_LENT_BYTES => {
            write!(reply.buffer(), "${}\r\n", entry.string().len()).expect("a vector takes anything");
            db.loan = Loan::Made(entry.clone());
        }
        entry => reply.bulk_or_null(entry.map(Entry::string)),
    }
    Ok(())
}

fn get(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    reply.bulk_or_null(db.read_as(&args[1], Kind::String)?.map(Entry::string));
    Ok(())
}

fn getdel(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    get(db, args, reply)?;
    db.delete(&args[1]);
    Ok(())
}

fn getset(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    get(db, args, reply)?;
    store(db, &args[1], &args[2], None);
    Ok(())
}

/// What `SET` and `GETEX` are to do with the deadline.
#[derive(Clone, Copy, Default)]
enum Lifetime<'a> {
    #[default]
    Unspecified,
    /// `SET`'s `KEEPTTL`, or `GETEX`'s `PERSIST`: the opposite of what the command does by default.
    Contrary,
    Until(TimeUnit, &'a [u8]),
}

impl<'a> Lifetime<'a> {
    /// Takes an option. It may be repeated, but not mixed with another.
    fn read(&mut self, option: &[u8], contrary: &[u8], rest: &mut impl Iterator<Item = &'a [u8]>) -> Outcome {
        *self = match (*self, TimeUnit::named(option)) {
            (Self::Unspecified | Self::Contrary, None) if option == contrary => Self::Contrary,
            (Self::Until(old, _), Some(unit)) if old != unit => return Err(Error::SYNTAX),
            (Self::Unspecified | Self::Until(..), Some(unit)) => {
                Self::Until(unit, rest.next().ok_or(Error::SYNTAX)?)
            }
            _ => return Err(Error::SYNTAX),
        };
        Ok(())
    }

    fn deadline_ms(self, db: &Db, command: &str) -> Result<Option<u64>, Error> {
        let Self::Until(unit, time) = self else { return Ok(None) };
        let time = Some(parse::int(time)?).filter(|&time| time > 0);
        let deadline_ms = time.and_then(|time| unit.deadline_ms(time, db.now_ms));
        deadline_ms.map(|deadline_ms| Some(deadline_ms as u64)).ok_or_else(|| expire::invalid_time(command))
    }
}

fn getex(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let (key, mut lifetime, mut options) = (&args[1], Lifetime::default(), args.skip(2).iter());
    while let Some(option) = options.next() {
        lifetime.read(&keyword(option), b"persist", &mut options)?;
    }
    let Some(entry) = db.read_as(key, Kind::String)? else {
        reply.null();
        return Ok(());
    };
    reply.bulk(entry.string());
    match lifetime.deadline_ms(db, "getex")? {
        Some(deadline_ms) => expire::expire_at(db, key, deadline_ms as i64),
        None if matches!(lifetime, Lifetime::Contrary) => drop(expire::persist(db, key)),
        None => {}
    }
    Ok(())
}

fn set(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    if args.len() > 3 {
        return set_with_options(db, args, reply);
    }
    store(db, &args[1], &args[2], None);
    reply.ok();
    Ok(())
}

fn set_with_options(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let (key, value, mut options) = (&args[1], &args[2], args.skip(3).iter());
    let (mut lifetime, mut must_exist, mut reply_with_old) = (Lifetime::default(), None, false);
    while let Some(option) = options.next() {
        match &*keyword(option) {
            b"nx" if must_exist != Some(true) => must_exist = Some(false),
            b"xx" if must_exist != Some(false) => must_exist = Some(true),
            b"get" => reply_with_old = true,
            other => lifetime.read(other, b"keepttl", &mut options)?,
        }
    }
    let deadline_ms = lifetime.deadline_ms(db, "set")?;
    if reply_with_old {
        get(db, args, reply)?;
    }
    let allowed = must_exist.is_none_or(|must_exist| must_exist == db.peek(key).is_some());
    if allowed && matches!(lifetime, Lifetime::Contrary) {
        let kept_deadline_ms = db.peek(key).and_then(Entry::deadline_ms);
        db.set_string(key, value, kept_deadline_ms);
        db.changed(key, Class::STRING, "set");
    } else if allowed {
        store(db, key, value, deadline_ms);
    }
    match (reply_with_old, allowed) {
        (true, _) => {}
        (false, true) => reply.ok(),
        (false, false) => reply.null(),
    }
    Ok(())
}

#[inline]
fn store(db: &mut Db, key: &[u8], value: &[u8], deadline_ms: Option<u64>) {
    db.set_string(key, value, deadline_ms);
    db.changed(key, Class::STRING, "set");
    if let Some(deadline_ms) = deadline_ms {
        db.notify(key, Class::GENERIC, "expire");
        db.effect(key, [b"SET", key, value, b"PXAT", &decimal(deadline_ms)]);
    }
}

fn setnx(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let absent = db.peek(&args[1]).is_none();
    if absent {
        store(db, &args[1], &args[2], None);
    }
    reply.int(absent.into());
    Ok(())
}

fn set_expiring(db: &mut Db, args: Args, reply: &mut Reply, unit: TimeUnit, command: &str) -> Outcome {
    let deadline_ms = Lifetime::Until(unit, &args[2]).deadline_ms(db, command)?;
    store(db, &args[1], &args[3], deadline_ms);
    reply.ok();
    Ok(())
}

fn mget(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    reply.array(args.len() - 1);
    db.for_each_key(args.skip(1).iter().map(|key| (key, ())), |db, key, ()| {
        reply.bulk_or_null(db.read(key).filter(|entry| entry.kind() == Kind::String).map(Entry::string));
        check_reply_size(reply)
    })
}

fn pairs<'a>(
    args: Args<'a>,
    command: &str,
) -> Result<impl Iterator<Item = (&'a [u8], &'a [u8])> + Clone, Error> {
    if args.len().is_multiple_of(2) { Err(Error::arity(command)) } else { Ok(args.skip(1).pairs()) }
}

fn store_all<'a>(db: &mut Db, pairs: impl Iterator<Item = (&'a [u8], &'a [u8])>) -> Outcome {
    db.for_each_key(pairs, |db, key, value| {
        store(db, key, value, None);
        // The keys may be in different slots, and an effect belongs to one.
        db.effect(key, [b"SET", key, value]);
        Ok(())
    })
}

fn mset(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    reply.ok();
    store_all(db, pairs(args, "mset")?)
}

fn msetnx(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let pairs = pairs(args, "msetnx")?;
    let all_absent = pairs.clone().all(|(key, _)| db.peek(key).is_none());
    reply.int(all_absent.into());
    if all_absent { store_all(db, pairs) } else { Ok(()) }
}

fn strlen(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    reply.count(db.read_as(&args[1], Kind::String)?.map_or(0, |entry| entry.string().len()));
    Ok(())
}

fn getrange(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let (start, stop) = (parse::int(&args[2])?, parse::int(&args[3])?);
    let value = db.read_as(&args[1], Kind::String)?.map(Entry::string).unwrap_or_default();
    // Unlike in a list, a stop before the beginning means the first byte.
    let clamped_stop = if start < 0 && start > stop { stop } else { stop.max(-(value.len() as i64)) };
    reply.bulk(&value[parse::index_range(start, clamped_stop, value.len())]);
    Ok(())
}

/// The length of the string once `added` bytes are written at `offset`.
pub(super) fn checked_length(db: &Db, offset: usize, added: usize) -> Result<usize, Error> {
    let len = offset.checked_add(added).filter(|&len| len <= db.settings.max_string_bytes);
    len.ok_or(Error::new("ERR string exceeds maximum allowed size (proto-max-bulk-len)"))
}

fn write_at(
    db: &mut Db,
    key: &[u8],
    offset: usize,
    bytes: &[u8],
    event: &'static str,
) -> Result<usize, Error> {
    let end = checked_length(db, offset, bytes.len())?;
    let value = db.write_or_create(key, Kind::String)?.into_string(end);
    value[offset..end].copy_from_slice(bytes);
    let len = value.len();
    db.changed(key, Class::STRING, event);
    Ok(len)
}

fn length(db: &mut Db, key: &[u8]) -> Result<usize, Error> {
    Ok(db.peek_as(key, Kind::String)?.map_or(0, |entry| entry.string().len()))
}

fn setrange(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let offset =
        usize::try_from(parse::int(&args[2])?).map_err(|_| Error::new("ERR offset is out of range"))?;
    let len = length(db, &args[1])?;
    reply.count(if args[3].is_empty() { len } else { write_at(db, &args[1], offset, &args[3], "setrange")? });
    Ok(())
}

fn append(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let len = length(db, &args[1])?;
    reply.count(write_at(db, &args[1], len, &args[2], "append")?);
    Ok(())
}

fn increment(db: &mut Db, key: &[u8], step: i64, reply: &mut Reply) -> Outcome {
    let sum = match db.write(key, Kind::String)? {
        Some(mut entry) => {
            let sum = parse::int(entry.string())?.checked_add(step).ok_or(Error::OVERFLOW)?;
            entry.set_string(&decimal(sum));
            sum
        }
        None => {
            db.set_string(key, &decimal(step), None);
            step
        }
    };
    db.changed(key, Class::STRING, "incrby");
    reply.int(sum);
    Ok(())
}

fn decrby(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let step = parse::int(&args[2])?.checked_neg().ok_or(Error::new("ERR decrement would overflow"))?;
    increment(db, &args[1], step, reply)
}

fn incrbyfloat(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let key = &args[1];
    let old = db
        .peek_as(key, Kind::String)?
        .map_or(Some(LongDouble::ZERO), |entry| LongDouble::parse(entry.string()));
    let (old, step) = old.zip(LongDouble::parse(&args[2])).ok_or(Error::NOT_A_FLOAT)?;
    let sum = old.add_to_text(step)?;
    db.write_or_create(key, Kind::String)?.set_string(sum.as_bytes());
    db.changed(key, Class::STRING, "incrbyfloat");
    db.effect(key, [b"SET", key, sum.as_bytes(), b"KEEPTTL"]);
    reply.bulk(sum);
    Ok(())
}
