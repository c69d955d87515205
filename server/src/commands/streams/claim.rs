//! `XCLAIM` and `XAUTOCLAIM`: pending entries change hands.

use codis_resp::{Args, Reply, parse_i64};

use super::{ids, no_key_or_group, visit::Visit, write, write_each, write_record};
use crate::{
    commands::{Error, Outcome, check_reply_size, parse::keyword},
    db::{Db, Expiry},
    types::stream::{Delivery, Group, Id, IdExt, Log, NO_CLOCK, Record, Stream, ZERO_ID, count_up},
};

/// `XAUTOCLAIM` looks at this many pending entries for each that it is asked to claim.
const ATTEMPTS_A_CLAIM: usize = 10;
const MAX_AUTOCLAIM_COUNT: i64 = i64::MAX / 16;

#[derive(Default)]
struct Terms {
    now_ms: u64,
    min_idle_ms: u64,
    delivered_ms: u64,
    count: Option<u64>,
    force: bool,
    just_id: bool,
}

enum Claim<'a> {
    Taken(Record<'a>),
    Refused,
    Deleted,
}

impl Terms {
    fn new(now_ms: u64, min_idle: &[u8], command: &str) -> Result<Self, Error> {
        let invalid = || format!("ERR Invalid min-idle-time argument for {command}");
        let min_idle_ms = parse_i64(min_idle).ok_or_else(invalid)?.max(0) as u64;
        Ok(Self { now_ms, min_idle_ms, delivered_ms: now_ms, ..Self::default() })
    }

    fn claim<'a>(&self, log: &'a Log, visit: &mut Visit, id: Id) -> Claim<'a> {
        let Some(record) = log.get(id) else {
            visit.drop_pending(id);
            return Claim::Deleted;
        };
        let so_far = match visit.group.pending().get(&id) {
            Some((_, last)) if self.now_ms.saturating_sub(last.at_ms) >= self.min_idle_ms => last.count,
            None if self.force => 1,
            _ => return Claim::Refused,
        };
        let count = self.count.unwrap_or(if self.just_id { so_far } else { count_up(so_far) });
        visit.assign(id, Delivery { at_ms: self.delivered_ms, count });
        Claim::Taken(record)
    }

    fn write(&self, reply: &mut Reply, record: Record) {
        if self.just_id { reply.bulk(record.id.text()) } else { write_record(reply, record) }
    }
}

fn named<'a>(db: &'a mut Db, args: Args) -> Result<(&'a Log, &'a mut Group), Error> {
    write(db, &args[1])?
        .and_then(|Stream { log, groups }| Some((&*log, groups.get_mut(&args[2])?)))
        .ok_or_else(|| no_key_or_group(&args[1], &args[2], ""))
}

pub(super) fn xclaim(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let (now_ms, replaying) = (db.now_ms, db.expiry == Expiry::Ignore);
    let (log, group) = named(db, args)?;
    let mut terms = Terms::new(now_ms, &args[4], "XCLAIM")?;
    let ids: Vec<_> = args.skip(5).iter().map_while(|arg| ids::exact(arg).ok()).collect();
    let (mut options, mut time_ms, mut last_id) = (args.skip(5 + ids.len()).iter(), NO_CLOCK, ZERO_ID);
    while let Some(option) = options.next() {
        let unknown = || Error::quoting("ERR Unrecognized XCLAIM option '", option, "'");
        let mut number = |name| {
            let invalid = || Error::from(format!("ERR Invalid {name} option argument for XCLAIM"));
            parse_i64(options.next().ok_or_else(unknown)?).ok_or_else(invalid)
        };
        match &*keyword(option) {
            b"force" => terms.force = true,
            b"justid" => terms.just_id = true,
            b"idle" => time_ms = now_ms.cast_signed().saturating_sub(number("IDLE")?),
            b"time" => time_ms = number("TIME")?,
            b"retrycount" => terms.count = number("RETRYCOUNT")?.try_into().ok(),
            b"lastid" => last_id = ids::exact(options.next().ok_or_else(unknown)?)?,
            _ => return Err(unknown()),
        }
    }
    // A client's time may not lie ahead, but an effect's author may have had a faster clock than ours.
    terms.delivered_ms =
        time_ms.try_into().ok().filter(|&time| replaying || time <= now_ms).unwrap_or(now_ms);

    // See `GroupCommands` for what a claim means among effects.
    let mut visit = Visit::begin(group, &args[3], if replaying { terms.delivered_ms } else { now_ms });
    if replaying && ids == [ZERO_ID] {
        visit.set_active(terms.count);
        visit.end().report_as_write(db, &args[1], &args[2]);
        reply.array(0);
        return Ok(());
    }
    visit.group.position.last_delivered = last_id.max(visit.group.position.last_delivered);
    let (start, mut taken) = (reply.begin(), 0);
    for id in ids {
        // One id can be named any number of times. What does not fit in the reply is left unclaimed.
        if check_reply_size(reply).is_err() {
            break;
        }
        if let Claim::Taken(record) = terms.claim(log, &mut visit, id) {
            terms.write(reply, record);
            taken += 1;
        }
    }
    reply.finish(start, |reply| reply.array(taken));
    visit.end().report(db, &args[1], &args[2]);
    Ok(())
}

pub(super) fn xautoclaim(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let mut terms = Terms::new(db.now_ms, &args[4], "XAUTOCLAIM")?;
    let (start, mut count, mut options) = (ids::start(&args[5])?, 100, args.skip(6).iter());
    while let Some(option) = options.next() {
        match &*keyword(option) {
            b"justid" => terms.just_id = true,
            b"count" => {
                let given = parse_i64(options.next().ok_or(Error::SYNTAX)?);
                let valid = given.filter(|count| (1..=MAX_AUTOCLAIM_COUNT).contains(count));
                count = valid.ok_or(Error::new("ERR COUNT must be > 0"))? as usize;
            }
            _ => return Err(Error::SYNTAX),
        }
    }
    let (log, group) = named(db, args)?;
    let mut visit = Visit::begin(group, &args[3], terms.now_ms);
    let pending_from = |visit: &Visit, id| visit.group.pending().get_next(&id).map(|(&id, _)| id);
    let (mut cursor, mut taken, mut deleted) = (pending_from(&visit, start), Vec::new(), Vec::new());
    for _ in 0..count * ATTEMPTS_A_CLAIM {
        let Some(id) = cursor.filter(|_| taken.len() + deleted.len() < count) else { break };
        match terms.claim(log, &mut visit, id) {
            Claim::Taken(record) => taken.push(record),
            Claim::Deleted => deleted.push(id),
            Claim::Refused => {}
        }
        cursor = id.successor().and_then(|next| pending_from(&visit, next));
    }
    reply.array(3);
    reply.bulk(cursor.unwrap_or(ZERO_ID).text());
    write_each(reply, taken.into_iter(), |reply, record| terms.write(reply, record));
    reply.bulks(deleted.into_iter().map(Id::text));
    visit.end().report(db, &args[1], &args[2]);
    Ok(())
}
