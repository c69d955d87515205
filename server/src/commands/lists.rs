//! List commands.

use std::iter::once;

use codis_resp::{Args, Reply};

use super::{
    DataFamily, Error, Outcome,
    collections::{self, MultiPop, shrank},
    parse::{self, decimal, keyword},
};
use crate::{
    db::{Class, Db},
    store::{Kind, Object},
    types::list::{
        ChunkLimit, Chunks,
        End::{self, Back, Front},
        List, ListMut,
    },
};

pub(super) const COMMANDS: DataFamily = &[
    ("lpush", |db, args, reply| push(db, &args[1], Front, args.skip(2).iter()).map(|len| reply.count(len))),
    ("rpush", |db, args, reply| push(db, &args[1], Back, args.skip(2).iter()).map(|len| reply.count(len))),
    ("lpushx", |db, args, reply| push_if_present(db, args, reply, Front)),
    ("rpushx", |db, args, reply| push_if_present(db, args, reply, Back)),
    ("lpop", |db, args, reply| pop(db, args, reply, Front)),
    ("rpop", |db, args, reply| pop(db, args, reply, Back)),
    ("blpop", |db, args, reply| pop_first(db, MultiPop::single(args, Front), reply)),
    ("brpop", |db, args, reply| pop_first(db, MultiPop::single(args, Back), reply)),
    ("lmpop", |db, args, reply| pop_first(db, MultiPop::counted(args, false, ENDS)?, reply)),
    ("blmpop", |db, args, reply| pop_first(db, MultiPop::counted(args, true, ENDS)?, reply)),
    ("lmove", |db, args, reply| move_item(db, args, reply, parse_ends(args)?, None)),
    ("blmove", |db, args, reply| move_item(db, args, reply, parse_ends(args)?, args.get(5))),
    ("rpoplpush", |db, args, reply| move_item(db, args, reply, [Back, Front], None)),
    ("brpoplpush", |db, args, reply| move_item(db, args, reply, [Back, Front], args.get(3))),
    ("llen", |db, args, reply| read(db, args).map(|list| reply.count(list.len()))),
    ("lindex", lindex),
    ("lrange", lrange),
    ("lpos", lpos),
    ("lset", lset),
    ("linsert", linsert),
    ("lrem", lrem),
    ("ltrim", ltrim),
];

const ENDS: [&str; 2] = ["LEFT", "RIGHT"];

fn read<'a>(db: &'a mut Db, args: Args) -> Result<List<'a>, Error> {
    db.read_as(&args[1], Kind::List).map(List::of)
}

fn write<'a>(db: &'a mut Db, key: &[u8]) -> Result<Option<ListMut<'a>>, Error> {
    let limit = ChunkLimit::of(&db.settings.packing);
    Ok(db.write(key, Kind::List)?.map(|entry| ListMut(entry, limit)))
}

/// The item that an index stands for, if the list has it. A negative one counts from the back.
fn parse_index(arg: &[u8], len: usize) -> Result<Option<usize>, Error> {
    let index = parse::int(arg)?;
    Ok(usize::try_from(if index < 0 { index + len as i64 } else { index }).ok().filter(|&index| index < len))
}

/// A number's sign picks the end to search from.
fn directed(number: i64) -> (End, usize) {
    (if number < 0 { Back } else { Front }, number.unsigned_abs() as usize)
}

fn parse_ends(args: Args) -> Result<[End; 2], Error> {
    Ok([collections::parse_end(&args[3], ENDS)?, collections::parse_end(&args[4], ENDS)?])
}

fn dispose(db: &Db, dropped: Chunks) {
    if dropped.allocations() > 256 {
        db.reaper.dispose_of(dropped);
    }
}

/// Returns the new length.
fn push<'a>(
    db: &mut Db,
    key: &[u8],
    end: End,
    items: impl DoubleEndedIterator<Item = &'a [u8]> + Clone,
) -> Result<usize, Error> {
    let limit = ChunkLimit::of(&db.settings.packing);
    let mut list = ListMut(db.write_or_create(key, Kind::List)?, limit);
    list.push(end, items);
    let len = list.view().len();
    db.changed(key, Class::LIST, end.pick("lpush", "rpush"));
    Ok(len)
}

fn push_if_present(db: &mut Db, args: Args, reply: &mut Reply, end: End) -> Outcome {
    let is_present = db.peek(&args[1]).is_some();
    reply.count(if is_present { push(db, &args[1], end, args.skip(2).iter())? } else { 0 });
    Ok(())
}

/// Replies with one item, or with an array of up to `count`. Returns whether the key was there.
fn take(db: &mut Db, key: &[u8], end: End, count: Option<usize>, reply: &mut Reply) -> Result<bool, Error> {
    let Some(mut list) = write(db, key)? else { return Ok(false) };
    let len = list.view().len();
    let taken = end.outermost(count.unwrap_or(1), len);
    let left = len - taken.len();
    if count.is_some() {
        reply.array(taken.len());
    }
    end.inward(list.view().range(taken)).for_each(|item| reply.bulk(item));
    if left < len {
        if left > 0 {
            list.keep(end.opposite().outermost(left, len));
        }
        shrank(db, key, Class::LIST, end.pick("lpop", "rpop"), left);
    }
    Ok(true)
}

fn pop(db: &mut Db, args: Args, reply: &mut Reply, end: End) -> Outcome {
    if args.len() > 3 {
        return Err(Error::arity(end.pick("lpop", "rpop")));
    }
    let count = collections::pop_count(args)?;
    match take(db, &args[1], end, count, reply)? {
        true => {}
        false if count.is_some() => reply.null_array(),
        false => reply.null(),
    }
    Ok(())
}

fn pop_first(db: &mut Db, request: MultiPop, reply: &mut Reply) -> Outcome {
    let Some(key) = request.choose(db, Kind::List, reply)? else { return Ok(()) };
    reply.array(2);
    reply.bulk(key);
    take(db, key, request.end, request.count, reply)?;
    db.effect(key, [request.end.pick(b"LPOP", b"RPOP"), key, &decimal(request.count.unwrap_or(1))]);
    Ok(())
}

fn move_item(
    db: &mut Db,
    args: Args,
    reply: &mut Reply,
    [from, to]: [End; 2],
    timeout: Option<&[u8]>,
) -> Outcome {
    let deadline_ms = timeout.map(|timeout| parse::timeout(timeout, db.now_ms)).transpose()?;
    let (source, destination) = (&args[1], &args[2]);
    let list = List::of(db.peek_as(source, Kind::List)?);
    let Some(item) = list.range(from.outermost(1, list.len())).next().map(|item| item.to_vec()) else {
        match deadline_ms.filter(|_| db.may_block) {
            Some(deadline_ms) => {
                reply.null_array();
                collections::wait(db, args.skip(1).take(1), Kind::List, deadline_ms);
            }
            None => reply.null(),
        }
        return Ok(());
    };
    // Pushing first checks the destination's type, and keeps a list of one that is rotated from vanishing.
    push(db, destination, to, once(&item[..]))?;
    let mut list = write(db, source)?.expect("it was just seen");
    let left = list.view().len() - 1;
    list.keep(from.opposite().outermost(left, left + 1));
    shrank(db, source, Class::LIST, from.pick("lpop", "rpop"), left);
    let [from, to] = [from, to].map(|end| end.pick(ENDS[0], ENDS[1]).as_bytes());
    db.effect(source, [b"LMOVE", source, destination, from, to]);
    reply.bulk(item);
    Ok(())
}

fn lindex(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let list = read(db, args)?;
    let index = if list.len() == 0 { None } else { parse_index(&args[2], list.len())? };
    reply.bulk_or_null(index.and_then(|index| list.range(index..index + 1).next()));
    Ok(())
}

fn lrange(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let (start, stop) = (parse::int(&args[2])?, parse::int(&args[3])?);
    let list = read(db, args)?;
    let range = parse::index_range(start, stop, list.len());
    reply.array(range.len());
    list.range(range).for_each(|item| reply.bulk(item));
    Ok(())
}

fn lpos(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    const ZERO_RANK: &str = "ERR RANK can't be zero: use 1 to start from the first match, 2 from the second ... \
                             or use negative to start from the end of the list";
    let all_if_zero = |number| if number == 0 { usize::MAX } else { number };
    let (mut from, mut rank, mut count, mut searched) = (Front, 1, None, usize::MAX);
    for (option, value) in args.skip(3).pairs() {
        match &*keyword(option) {
            b"rank" => (from, rank) = directed(parse::int_in(value, -i64::MAX..=i64::MAX)?),
            b"count" => count = Some(all_if_zero(parse::at_least(value, 0, "ERR COUNT can't be negative")?)),
            b"maxlen" => searched = all_if_zero(parse::at_least(value, 0, "ERR MAXLEN can't be negative")?),
            _ => return Err(Error::SYNTAX),
        }
        if rank == 0 {
            return Err(Error::new(ZERO_RANK));
        }
    }
    if args.len().is_multiple_of(2) {
        return Err(Error::SYNTAX);
    }
    let mut positions = read(db, args)?.positions(&args[2], from, searched).skip(rank - 1);
    if let Some(count) = count {
        let start = reply.begin();
        let found = positions.take(count).inspect(|&position| reply.count(position)).count();
        reply.finish(start, |reply| reply.array(found));
    } else if let Some(position) = positions.next() {
        reply.count(position);
    } else {
        reply.null();
    }
    Ok(())
}

fn lset(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let mut list = write(db, &args[1])?.ok_or(Error::NO_SUCH_KEY)?;
    let index = parse_index(&args[2], list.view().len())?.ok_or(Error::new("ERR index out of range"))?;
    list.set(index, &args[3]);
    db.changed(&args[1], Class::LIST, "lset");
    reply.ok();
    Ok(())
}

fn linsert(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let side = collections::parse_end(&args[2], ["BEFORE", "AFTER"])?;
    let Some(mut list) = write(db, &args[1])? else {
        reply.int(0);
        return Ok(());
    };
    let Some(pivot) = list.view().positions(&args[3], Front, usize::MAX).next() else {
        reply.int(-1);
        return Ok(());
    };
    list.insert(side.pick(pivot, pivot + 1), &args[4]);
    reply.count(list.view().len());
    db.changed(&args[1], Class::LIST, "linsert");
    Ok(())
}

fn lrem(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let (from, most) = directed(parse::int(&args[2])?);
    let (removed, left) = write(db, &args[1])?.map_or((0, 0), |mut list| {
        (list.remove(from, &args[3], if most == 0 { usize::MAX } else { most }), list.view().len())
    });
    if removed > 0 {
        shrank(db, &args[1], Class::LIST, "lrem", left);
    }
    reply.count(removed);
    Ok(())
}

fn ltrim(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let (start, stop) = (parse::int(&args[2])?, parse::int(&args[3])?);
    if let Some(mut list) = write(db, &args[1])? {
        let kept = parse::index_range(start, stop, list.view().len());
        if !kept.is_empty() {
            let dropped = list.keep(kept.clone());
            dispose(db, dropped);
        }
        shrank(db, &args[1], Class::LIST, "ltrim", kept.len());
    }
    reply.ok();
    Ok(())
}
