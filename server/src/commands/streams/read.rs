//! `XREAD` and `XREADGROUP`.

use codis_resp::{Args, OwnedArgs, Reply};

use super::{
    ids, no_key_or_group, peek, read, visit::Visit, write, write_each, write_record, zero_is_unlimited,
};
use crate::{
    commands::{
        Error, Outcome, check_reply_size,
        parse::{self, keyword},
    },
    db::{Db, Wait},
    store::Kind,
    types::stream::{Delivery, Id, IdExt, Log, MAX_ID, Stream, ZERO_ID, count_up},
};

struct Request<'a> {
    keys: Args<'a>,
    ids: Args<'a>,
    count: usize,
    /// With the deadline, if there is one.
    block: Option<Option<u64>>,
    group_and_consumer: Option<(&'a [u8], &'a [u8])>,
    no_ack: bool,
}

impl<'a> Request<'a> {
    fn parse(args: Args<'a>, now_ms: u64, grouped: bool) -> Result<Self, Error> {
        let only_grouped = |option| {
            format!("ERR The {option} option is only supported by XREADGROUP. You called XREAD instead.")
        };
        let (mut count, mut block, mut group_and_consumer, mut no_ack) = (usize::MAX, None, None, false);
        let mut rest = args.skip(1);
        loop {
            let used = match (&*keyword(rest.get(0).ok_or(Error::SYNTAX)?), rest.len()) {
                (b"streams", 2..) => break,
                (b"block", 2..) => {
                    block = Some(parse::timeout_ms(&rest[1], now_ms)?);
                    2
                }
                (b"count", 2..) => {
                    count = zero_is_unlimited(parse::int(&rest[1])?);
                    2
                }
                (b"group", 3..) if !grouped => return Err(only_grouped("GROUP").into()),
                (b"group", 3..) => {
                    group_and_consumer = Some((rest.at(1), rest.at(2)));
                    3
                }
                (b"noack", _) if !grouped => return Err(only_grouped("NOACK").into()),
                (b"noack", _) => {
                    no_ack = true;
                    1
                }
                _ => return Err(Error::SYNTAX),
            };
            rest = rest.skip(used);
        }
        let streams = rest.skip(1);
        if !streams.len().is_multiple_of(2) {
            let (command, symbol) = if grouped { ("xreadgroup", '>') } else { ("xread", '$') };
            let rule = format!("for each stream key an ID or '{symbol}' must be specified.");
            return Err(format!("ERR Unbalanced '{command}' list of streams: {rule}").into());
        }
        let (keys, ids) = (streams.take(streams.len() / 2), streams.skip(streams.len() / 2));
        Ok(Self { keys, ids, count, block, group_and_consumer, no_ack })
    }

    fn wait(&self, db: &mut Db, kind: Option<Kind>, retry_as: impl FnOnce() -> Option<OwnedArgs>) {
        if let Some(deadline_ms) = self.block {
            let keys = self.keys.iter().map(Box::from).collect();
            db.wait_for(Wait { keys, kind, deadline_ms, retry_as: retry_as() });
        }
    }
}

/// Writes the reply around what `serve` writes for each stream. Returns whether any stream had something.
fn write_streams(
    reply: &mut Reply,
    keys: Args,
    mut serve: impl FnMut(&mut Reply, usize) -> Result<bool, Error>,
) -> Result<bool, Error> {
    let (start, mut served) = (reply.begin(), 0);
    for (index, key) in keys.iter().enumerate() {
        let before = reply.buffer().len();
        if !reply.is_resp3() {
            reply.array(2);
        }
        reply.bulk(key);
        if serve(reply, index)? {
            served += 1;
        } else {
            reply.buffer().truncate(before);
        }
    }
    reply.finish(start, |reply| match served {
        0 => reply.null_array(),
        _ if reply.is_resp3() => reply.map(served),
        _ => reply.array(served),
    });
    Ok(served > 0)
}

pub(super) fn xread(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let request = Request::parse(args, db.now_ms, false)?;
    let resolve = |(key, id): (&[u8], &[u8])| match (read(db, key)?, id) {
        (stream, b"$") => Ok(stream.map_or(ZERO_ID, |stream| stream.log.meta.last_id)),
        (_, b">") => Err(Error::new(
            "ERR The > ID can be specified only when calling XREADGROUP using the GROUP <group> <consumer> option.",
        )),
        _ => ids::exact(id),
    };
    let after = request.keys.iter().zip(request.ids.iter()).map(resolve).collect::<Result<Vec<_>, _>>()?;
    let served = write_streams(reply, request.keys, |reply, index| {
        check_reply_size(reply)?;
        let Some(stream) = peek(db, &request.keys[index])? else { return Ok(false) };
        let mut records = stream.log.after(after[index]).take(request.count).peekable();
        let any = records.peek().is_some();
        write_each(reply, records, write_record);
        Ok(any)
    })?;
    if !served {
        request.wait(db, Some(Kind::Stream), || {
            let (kept, ids) =
                (args.len() - after.len(), after.iter().map(|id| id.text()).collect::<Vec<_>>());
            Some(OwnedArgs::new(
                (0..args.len()).map(|at| if at < kept { args.at(at) } else { &*ids[at - kept] }),
            ))
        });
    }
    Ok(())
}

pub(super) fn xreadgroup(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let (request, now_ms) = (Request::parse(args, db.now_ms, true)?, db.now_ms);
    let (name, consumer) =
        request.group_and_consumer.ok_or(Error::new("ERR Missing GROUP option for XREADGROUP"))?;
    let no_group = |key: &[u8]| no_key_or_group(key, name, " in XREADGROUP with GROUP option");
    let resolve = |(key, id): (&[u8], &[u8])| match (
        read(db, key)?.is_some_and(|stream| stream.groups.contains_key(name)),
        id,
    ) {
        (false, _) => Err(no_group(key)),
        (_, b"$") => Err(Error::new(
            "ERR The $ ID is meaningless in the context of XREADGROUP: you want to read the history of this \
             consumer by specifying a proper ID, or use the > ID to get new messages. The $ ID would just \
             return an empty result set.",
        )),
        (_, b">") => Ok(MAX_ID),
        _ => ids::exact(id),
    };
    let after = request.keys.iter().zip(request.ids.iter()).map(resolve).collect::<Result<Vec<_>, _>>()?;
    let served = write_streams(reply, request.keys, |reply, index| {
        // What is delivered cannot be taken back, so a huge reply leaves out further streams in place of failing.
        if index > 0 && check_reply_size(reply).is_err() {
            return Ok(false);
        }
        let key = request.keys.at(index);
        let Stream { log, groups } = write(db, key)?.ok_or_else(|| no_group(key))?;
        let mut visit = Visit::begin(groups.get_mut(name).ok_or_else(|| no_group(key))?, consumer, now_ms);
        let served = match after[index].successor() {
            None => deliver_new(reply, log, &mut visit, &request, now_ms),
            Some(start) => {
                let group = &*visit.group;
                let held = group.held_by(&group.consumers()[consumer], start).take(request.count).collect();
                deliver_again(reply, log, &mut visit, held, now_ms);
                true
            }
        };
        visit.end().report(db, key, name);
        Ok(served)
    })?;
    if !served {
        // Losing the key or the group ends the wait too, with an error.
        request.wait(db, None, || None);
    }
    Ok(())
}

/// Returns whether there was anything.
fn deliver_new(reply: &mut Reply, log: &Log, visit: &mut Visit, request: &Request, now_ms: u64) -> bool {
    let start = visit.group.position.last_delivered;
    write_each(reply, log.after(start).take(request.count), |reply, record| {
        visit.group.position = log.advance(visit.group.position, record.id);
        if !request.no_ack {
            visit.assign(record.id, Delivery { at_ms: now_ms, count: 1 });
        }
        write_record(reply, record);
    });
    visit.group.position.last_delivered > start
}

fn deliver_again(reply: &mut Reply, log: &Log, visit: &mut Visit, held: Vec<(Id, Delivery)>, now_ms: u64) {
    reply.array(held.len());
    for (id, delivery) in held {
        if let Some(record) = log.get(id) {
            visit.repeat(id, Delivery { at_ms: now_ms, count: count_up(delivery.count) });
            write_record(reply, record);
        } else {
            reply.array(2);
            reply.bulk(id.text());
            reply.null_array();
        }
    }
}
