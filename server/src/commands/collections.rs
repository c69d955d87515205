//! What the commands of lists, sets and sorted sets share.

use codis_resp::{Args, Reply};

use super::{
    Error,
    parse::{self, keyword},
};
use crate::{
    db::{Class, Db, Wait},
    store::{Entry, Kind},
    types::list::End,
};

pub(super) const BAD_KEY_COUNT: &str = "ERR numkeys should be greater than 0";

/// The count of `LPOP` and its like, if there is one.
pub(super) fn pop_count(args: Args) -> Result<Option<usize>, Error> {
    args.get(2)
        .map(|count| parse::at_least(count, 0, "ERR value is out of range, must be positive"))
        .transpose()
}

/// Reads one of the two `names` that a type has for its front and its back.
pub(super) fn parse_end(arg: &[u8], names: [&str; 2]) -> Result<End, Error> {
    let is_named = |end: &End| arg.eq_ignore_ascii_case(end.pick(names[0], names[1]).as_bytes());
    [End::Front, End::Back].into_iter().find(is_named).ok_or(Error::SYNTAX)
}

/// A request to pop from the first of some keys that exists.
pub(super) struct MultiPop<'a> {
    keys: Args<'a>,
    pub(super) end: End,
    /// Only `LMPOP`, `ZMPOP` and their blocking forms have one.
    pub(super) count: Option<usize>,
    timeout: Option<&'a [u8]>,
}

impl<'a> MultiPop<'a> {
    /// `BLPOP key... timeout` and its like.
    pub(super) fn single(args: Args<'a>, end: End) -> Self {
        Self { keys: args.take(args.len() - 1).skip(1), end, count: None, timeout: args.get(args.len() - 1) }
    }

    /// `[timeout] numkeys key... end [COUNT count]`.
    pub(super) fn counted(args: Args<'a>, blocks: bool, ends: [&str; 2]) -> Result<Self, Error> {
        let (timeout, args) = (args.get(1).filter(|_| blocks), args.skip(1 + usize::from(blocks)));
        let key_count = parse::at_least(&args[0], 1, BAD_KEY_COUNT)?;
        let (keys, options) = (args.skip(1).take(key_count), args.skip(1).skip(key_count));
        let end = parse_end(options.get(0).ok_or(Error::SYNTAX)?, ends)?;
        let count = match (options.get(1), options.get(2)) {
            (None, _) => 1,
            (Some(word), Some(count)) if *keyword(word) == *b"count" => {
                parse::at_least(count, 1, "ERR count should be greater than 0")?
            }
            _ => return Err(Error::SYNTAX),
        };
        if options.len() > 3 {
            Err(Error::SYNTAX)
        } else {
            Ok(Self { keys, end, count: Some(count), timeout })
        }
    }

    /// The key to pop from. If there is none, this replies, and waits if the command is a blocking one.
    pub(super) fn choose(
        &self,
        db: &mut Db,
        kind: Kind,
        reply: &mut Reply,
    ) -> Result<Option<&'a [u8]>, Error> {
        let deadline_ms = self.timeout.map(|timeout| parse::timeout(timeout, db.now_ms)).transpose()?;
        for key in self.keys.iter() {
            if db.peek_as(key, kind)?.is_some() {
                return Ok(Some(key));
            }
        }
        reply.null_array();
        if let Some(deadline_ms) = deadline_ms {
            wait(db, self.keys, kind, deadline_ms);
        }
        Ok(None)
    }
}

pub(super) fn wait(db: &mut Db, keys: Args, kind: Kind, deadline_ms: Option<u64>) {
    db.wait_for(Wait {
        keys: keys.iter().map(Box::from).collect(),
        kind: Some(kind),
        deadline_ms,
        retry_as: None,
    });
}

/// Reports that a collection lost items, and deletes it if none is `left`.
#[inline]
pub(super) fn shrank(db: &mut Db, key: &[u8], class: Class, event: &'static str, left: usize) {
    db.changed(key, class, event);
    if left == 0 {
        db.delete(key);
    }
}

/// Ends a command that stores its result of `len` items. An empty result deletes the key.
/// Returns whether anything changed.
pub(super) fn store(
    db: &mut Db,
    reply: &mut Reply,
    result: Entry,
    len: usize,
    class: Class,
    event: &'static str,
) -> bool {
    let key = result.key();
    reply.count(len);
    if len == 0 {
        return db.delete(key);
    }
    db.set(key, result.clone());
    db.changed(key, class, event);
    true
}

/// Records `name key arguments...` as effects of a bounded size. No `group` of arguments is split.
pub(super) fn record_in_batches<A: AsRef<[u8]>>(
    db: &mut Db,
    name: &str,
    key: &[u8],
    group: usize,
    arguments: impl Iterator<Item = A>,
) {
    const BATCH_ARGUMENTS: usize = 1024;
    const BATCH_BYTES: usize = 1 << 20;
    if !db.effects.is_recording() {
        return;
    }
    let (mut arguments, mut batch, mut bytes) = (arguments.peekable(), Vec::new(), 0);
    while let Some(argument) = arguments.next() {
        bytes += argument.as_ref().len();
        batch.push(argument);
        let is_full = batch.len() >= BATCH_ARGUMENTS || bytes >= BATCH_BYTES;
        if arguments.peek().is_none() || (is_full && batch.len().is_multiple_of(group)) {
            db.effect(
                key,
                Vec::from_iter([name.as_bytes(), key].into_iter().chain(batch.iter().map(A::as_ref))),
            );
            batch.clear();
            bytes = 0;
        }
    }
}

/// Looks a key up without changing or counting anything, so that many can be borrowed at once.
pub(super) fn borrow<'a>(db: &'a Db, key: &[u8]) -> Option<&'a Entry> {
    db.keyspace.table(db.selected, db.slot_of(key))?.get(key).filter(|entry| !db.has_expired(entry))
}

/// Reads keys that must each be missing or one of `kinds`.
pub(super) fn read_all<'a>(
    db: &'a mut Db,
    keys: Args,
    kinds: &[Kind],
) -> Result<Vec<Option<&'a Entry>>, Error> {
    if keys.iter().any(|key| db.read(key).is_some_and(|entry| !kinds.contains(&entry.kind()))) {
        return Err(Error::WRONG_TYPE);
    }
    Ok(keys.iter().map(|key| borrow(db, key)).collect())
}
