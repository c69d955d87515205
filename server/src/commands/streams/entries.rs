//! Adding, removing and listing a stream's entries.

use codis_resp::{Args, Reply};

use super::{
    changed_unwatched,
    ids::{self, NewId},
    peek, read, write, write_each, write_or_create, write_record, zero_is_unlimited,
};
use crate::{
    commands::{
        Error, Outcome,
        parse::{self, decimal, keyword},
    },
    db::{Class, Db},
    types::stream::{IdExt, NodeLimit, Threshold, Trim, ZERO_ID},
};

/// The options that `XADD` and `XTRIM` share.
#[derive(Default)]
struct TrimOptions {
    threshold: Option<Threshold>,
    approximate: bool,
    limit: Option<i64>,
}

impl TrimOptions {
    /// Takes the option at the front of `rest`. Returns whether it is one of these.
    fn take(&mut self, rest: &mut Args) -> Result<bool, Error> {
        let not_negative = |arg, error| Some(parse::int(arg)?).filter(|&n| n >= 0).ok_or(Error::new(error));
        match &*keyword(&rest[0]) {
            _ if rest.len() < 2 => return Ok(false),
            b"maxlen" | b"minid" if self.threshold.is_some() => {
                return Err(Error::new(
                    "ERR syntax error, MAXLEN and MINID options at the same time are not compatible",
                ));
            }
            strategy @ (b"maxlen" | b"minid") => {
                if rest.len() > 2 && matches!(&rest[1], b"~" | b"=") {
                    self.approximate = &rest[1] == b"~";
                    *rest = rest.skip(1);
                }
                self.threshold = Some(if strategy == b"minid" {
                    Threshold::MinId(ids::exact(&rest[1])?)
                } else {
                    Threshold::MaxLen(
                        not_negative(rest.at(1), "ERR The MAXLEN argument must be >= 0.")? as usize
                    )
                });
            }
            b"limit" => self.limit = Some(not_negative(rest.at(1), "ERR The LIMIT argument must be >= 0.")?),
            _ => return Ok(false),
        }
        *rest = rest.skip(2);
        Ok(true)
    }

    fn finish(self, nodes: NodeLimit, required: bool) -> Result<Option<Trim>, Error> {
        let error = match (self.threshold, self.limit) {
            (None, Some(1..)) => {
                "ERR syntax error, LIMIT cannot be used without specifying a trimming strategy"
            }
            (None, _) if required => "ERR syntax error, XTRIM must be called with a trimming strategy",
            (_, Some(_)) if !self.approximate => {
                "ERR syntax error, LIMIT cannot be used without the special ~ option"
            }
            (threshold, limit) => {
                let default = if nodes.entries == 0 { 10_000 } else { nodes.entries.min(10_000) * 100 };
                let approximate = self.approximate.then(|| limit.map_or(default, zero_is_unlimited));
                return Ok(threshold.map(|threshold| Trim { threshold, approximate }));
            }
        };
        Err(Error::new(error))
    }
}

pub(super) fn xadd(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let (key, nodes, now_ms) = (&args[1], db.settings.packing.stream, db.now_ms);
    let (mut rest, mut options, mut may_create) = (args.skip(2), TrimOptions::default(), true);
    while let Some(word) = rest.get(0) {
        if word.eq_ignore_ascii_case(b"nomkstream") {
            (may_create, rest) = (false, rest.skip(1));
        } else if !options.take(&mut rest)? {
            break;
        }
    }
    let (wanted, fields) = (rest.get(0).map(NewId::parse).transpose()?, rest.skip(1));
    let trim = options.finish(nodes, false)?;
    let wanted = wanted.filter(|_| !fields.is_empty() && fields.len().is_multiple_of(2));
    let wanted = wanted.ok_or_else(|| Error::arity("xadd"))?;
    if wanted == NewId::Exactly(ZERO_ID) {
        return Err(Error::new("ERR The ID specified in XADD must be greater than 0-0"));
    }
    if !may_create && peek(db, key)?.is_none() {
        reply.null();
        return Ok(());
    }
    // Any id but zero suits a new stream, so a failure here leaves no empty one behind.
    let log = &mut write_or_create(db, key)?.log;
    let id = wanted.after(log.meta.last_id, now_ms)?;
    log.append(id, fields.pairs(), nodes);
    let trimmed_to = trim.is_some_and(|trim| log.trim(trim) > 0).then(|| decimal(log.len()));

    let id = id.text();
    db.changed(key, Class::STREAM, "xadd");
    let head: &[&[u8]] = match &trimmed_to {
        Some(len) => {
            db.notify(key, Class::STREAM, "xtrim");
            &[b"XADD", key, b"MAXLEN", len, &id]
        }
        None => &[b"XADD", key, &id],
    };
    let arg = |at: usize| head.get(at).copied().unwrap_or_else(|| fields.at(at - head.len()));
    db.effect(key, (0..head.len() + fields.len()).map(arg));
    reply.bulk(&id);
    Ok(())
}

pub(super) fn xtrim(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let (key, mut rest, mut options) = (&args[1], args.skip(2), TrimOptions::default());
    while !rest.is_empty() {
        if !options.take(&mut rest)? {
            return Err(Error::SYNTAX);
        }
    }
    let trim = options.finish(db.settings.packing.stream, true)?;
    let (removed, left) =
        write(db, key)?.zip(trim).map_or((0, 0), |(stream, trim)| (stream.log.trim(trim), stream.log.len()));
    if removed > 0 {
        db.changed(key, Class::STREAM, "xtrim");
        // Where nodes end differs between copies of a stream, so the effect says what came of the trim.
        db.effect(key, [b"XTRIM", key, b"MAXLEN", &decimal(left)]);
    }
    reply.count(removed);
    Ok(())
}

pub(super) fn xdel(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let mut deleted = 0;
    if let Some(stream) = write(db, &args[1])? {
        let ids = args.skip(2).iter().map(ids::exact).collect::<Result<Vec<_>, _>>()?;
        deleted = ids.into_iter().filter(|&id| stream.log.delete(id)).count();
    }
    if deleted > 0 {
        db.changed(&args[1], Class::STREAM, "xdel");
    }
    reply.count(deleted);
    Ok(())
}

pub(super) fn xsetid(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let too_low = |than| Err(format!("ERR The ID specified in XSETID is smaller than {than}").into());
    let (key, last_id, mut added, mut max_deleted) = (&args[1], ids::exact(&args[2])?, None, ZERO_ID);
    let mut options = args.skip(3).iter();
    while let Some(option) = options.next() {
        match (&*keyword(option), options.next()) {
            (b"entriesadded", Some(count)) => {
                let count = u64::try_from(parse::int(count)?);
                added = Some(count.map_err(|_| Error::new("ERR entries_added must be positive"))?);
            }
            (b"maxdeletedid", Some(id)) => max_deleted = ids::exact(id)?,
            _ => return Err(Error::SYNTAX),
        }
        if last_id < max_deleted {
            return too_low("the provided max_deleted_entry_id");
        }
    }
    let log = &mut write(db, key)?.ok_or(Error::NO_SUCH_KEY)?.log;
    if last_id < log.meta.max_deleted_id {
        return too_low("current max_deleted_entry_id");
    }
    if log.last().is_some_and(|top| last_id < top.id) {
        return too_low("the target stream top item");
    }
    if added.is_some_and(|added| added < log.len() as u64) {
        return Err(Error::new(
            "ERR The entries_added specified in XSETID is smaller than the target stream length",
        ));
    }
    log.meta.last_id = last_id;
    log.meta.entries_added = added.unwrap_or(log.meta.entries_added);
    if max_deleted != ZERO_ID {
        log.meta.max_deleted_id = max_deleted;
    }
    changed_unwatched(db, key, "xsetid");
    reply.ok();
    Ok(())
}

pub(super) fn range(db: &mut Db, args: Args, reply: &mut Reply, backwards: bool) -> Outcome {
    let (start, end) = if backwards { (&args[3], &args[2]) } else { (&args[2], &args[3]) };
    let (start, end, mut count) = (ids::start(start)?, ids::end(end)?, usize::MAX);
    let mut options = args.skip(4).iter();
    while let Some(option) = options.next() {
        let value = options.next().filter(|_| option.eq_ignore_ascii_case(b"count"));
        count = parse::int(value.ok_or(Error::SYNTAX)?)?.max(0) as usize;
    }
    match read(db, &args[1])?.map(|stream| &stream.log) {
        None => reply.array(0),
        Some(_) if count == 0 => reply.null_array(),
        Some(log) if backwards => {
            write_each(reply, log.range_backwards(start, end).take(count), write_record)
        }
        Some(log) => write_each(reply, log.range(start, end).take(count), write_record),
    }
    Ok(())
}
