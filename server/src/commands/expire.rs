//! Commands that set and show deadlines.

use codis_resp::{Args, Reply};

use super::{
    DataFamily, Error, Outcome,
    parse::{self, decimal, keyword},
};
use crate::{
    db::{Class, Db},
    store::Entry,
};

pub(super) const COMMANDS: DataFamily = &[
    ("expire", |db, args, reply| expire(db, args, reply, TimeUnit::Seconds, "expire")),
    ("pexpire", |db, args, reply| expire(db, args, reply, TimeUnit::Millis, "pexpire")),
    ("expireat", |db, args, reply| expire(db, args, reply, TimeUnit::UnixSeconds, "expireat")),
    ("pexpireat", |db, args, reply| expire(db, args, reply, TimeUnit::UnixMillis, "pexpireat")),
    ("ttl", |db, args, reply| show(db, args, reply, TimeUnit::Seconds)),
    ("pttl", |db, args, reply| show(db, args, reply, TimeUnit::Millis)),
    ("expiretime", |db, args, reply| show(db, args, reply, TimeUnit::UnixSeconds)),
    ("pexpiretime", |db, args, reply| show(db, args, reply, TimeUnit::UnixMillis)),
    ("persist", |db, args, reply| {
        reply.int(persist(db, &args[1]).into());
        Ok(())
    }),
];

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum TimeUnit {
    Seconds,
    Millis,
    UnixSeconds,
    UnixMillis,
}

impl TimeUnit {
    /// From an option of `SET`, in lower case.
    pub(super) fn named(option: &[u8]) -> Option<Self> {
        Some(match option {
            b"ex" => Self::Seconds,
            b"px" => Self::Millis,
            b"exat" => Self::UnixSeconds,
            b"pxat" => Self::UnixMillis,
            _ => return None,
        })
    }

    fn origin_and_scale(self, now_ms: u64) -> (u64, u64) {
        match self {
            Self::Seconds => (now_ms, 1000),
            Self::Millis => (now_ms, 1),
            Self::UnixSeconds => (0, 1000),
            Self::UnixMillis => (0, 1),
        }
    }

    /// `None` if it overflows.
    pub(super) fn deadline_ms(self, time: i64, now_ms: u64) -> Option<i64> {
        let (origin, scale) = self.origin_and_scale(now_ms);
        time.checked_mul(scale as i64)?.checked_add(origin as i64)
    }
}

pub(super) fn invalid_time(command: &str) -> Error {
    format!("ERR invalid expire time in '{command}' command").into()
}

fn expire(db: &mut Db, args: Args, reply: &mut Reply, unit: TimeUnit, command: &str) -> Outcome {
    let [mut nx, mut xx, mut gt, mut lt] = [false; 4];
    for option in args.skip(3).iter() {
        match &*keyword(option) {
            b"nx" => nx = true,
            b"xx" => xx = true,
            b"gt" => gt = true,
            b"lt" => lt = true,
            _ => return Err(Error::quoting("ERR Unsupported option ", option, "")),
        }
    }
    if nx && (xx || gt || lt) {
        return Err(Error::new("ERR NX and XX, GT or LT options at the same time are not compatible"));
    }
    if gt && lt {
        return Err(Error::new("ERR GT and LT options at the same time are not compatible"));
    }
    let new = unit.deadline_ms(parse::int(&args[2])?, db.now_ms).ok_or_else(|| invalid_time(command))?;
    let allowed = db.peek(&args[1]).is_some_and(|entry| match entry.deadline_ms() {
        Some(old) => !(nx || gt && new <= old as i64 || lt && new >= old as i64),
        None => !(xx || gt),
    });
    if allowed {
        expire_at(db, &args[1], new);
    }
    reply.int(allowed.into());
    Ok(())
}

/// `key` must exist.
pub(super) fn expire_at(db: &mut Db, key: &[u8], deadline_ms: i64) {
    if db.is_past(deadline_ms) {
        db.delete(key);
        db.effect(key, [b"DEL", key]);
    } else {
        db.set_deadline(key, Some(deadline_ms.max(0) as u64));
        db.changed(key, Class::GENERIC, "expire");
        db.effect(key, [b"PEXPIREAT", key, &decimal(deadline_ms)]);
    }
}

/// Returns whether `key` had a deadline.
pub(super) fn persist(db: &mut Db, key: &[u8]) -> bool {
    let had_deadline = db.peek(key).is_some_and(Entry::has_deadline);
    if had_deadline {
        db.set_deadline(key, None);
        db.changed(key, Class::GENERIC, "persist");
    }
    had_deadline
}

fn show(db: &mut Db, args: Args, reply: &mut Reply, unit: TimeUnit) -> Outcome {
    let (origin, scale) = unit.origin_and_scale(db.now_ms);
    reply.int(match db.inspect(&args[1]).map(Entry::deadline_ms) {
        None => -2,
        Some(None) => -1,
        Some(Some(deadline_ms)) => {
            (deadline_ms.saturating_sub(origin).saturating_add(scale / 2) / scale) as i64
        }
    });
    Ok(())
}
