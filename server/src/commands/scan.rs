//! `SCAN` and `KEYS`, and what the scans of collections share.

use codis_command::glob_matches;
use codis_resp::{Args, Reply};
use codis_topology::{ScanCursor, Slot};

use super::{
    DataFamily, Error, Outcome,
    parse::{self, keyword},
};
use crate::{
    db::Db,
    store::{Entry, Table},
};

pub(super) const COMMANDS: DataFamily = &[("scan", scan), ("keys", keys)];

pub(crate) fn parse_cursor(arg: &[u8]) -> Result<u64, Error> {
    let text = std::str::from_utf8(arg).ok();
    // Clients with only signed integers may send a cursor back as a negative number.
    let cursor = text.and_then(|text| text.parse().or_else(|_| text.parse().map(i64::cast_unsigned)).ok());
    cursor.or(arg.is_empty().then_some(0)).ok_or(Error::new("ERR invalid cursor"))
}

pub(crate) struct ScanOptions<'a> {
    pub(crate) count: usize,
    pattern: Option<&'a [u8]>,
    kind: Option<&'a [u8]>,
}

impl<'a> ScanOptions<'a> {
    fn parse(options: Args<'a>, takes_type: bool) -> Result<Self, Error> {
        let mut parsed = Self { count: 10, pattern: None, kind: None };
        for (option, value) in options.pairs() {
            match &*keyword(option) {
                b"count" => {
                    parsed.count =
                        parse::int(value)?.try_into().ok().filter(|&n| n > 0).ok_or(Error::SYNTAX)?
                }
                b"match" => parsed.pattern = Some(value).filter(|pattern| pattern != b"*"),
                b"type" if takes_type => parsed.kind = Some(value),
                _ => return Err(Error::SYNTAX),
            }
        }
        if options.len().is_multiple_of(2) { Ok(parsed) } else { Err(Error::SYNTAX) }
    }

    fn matches(&self, name: &[u8]) -> bool {
        self.pattern.is_none_or(|pattern| glob_matches(pattern, name))
    }
}

pub(crate) fn write_page<A: AsRef<[u8]>>(
    reply: &mut Reply,
    cursor: u64,
    items: impl IntoIterator<Item = A, IntoIter: ExactSizeIterator>,
) -> Outcome {
    reply.array(2);
    reply.bulk_int(cursor);
    reply.bulks(items);
    Ok(())
}

/// `HSCAN`, `SSCAN` and `ZSCAN`, for a collection that is a `table` or else has these `packed` members.
///
/// A member is a name and, in a hash or sorted set, a value. A packed collection goes out in one page.
pub(crate) fn scan_members<'a, N: AsRef<[u8]>, V: AsRef<[u8]>>(
    args: Args,
    reply: &mut Reply,
    table: Option<&'a Table>,
    member_of: impl Fn(&'a Entry) -> (N, Option<V>),
    packed: impl Iterator<Item = (N, Option<V>)>,
) -> Outcome {
    let (cursor, mut packed) = (parse_cursor(&args[2])?, packed.peekable());
    // Redis reads no options for a missing key.
    let options = ScanOptions::parse(args.skip(if packed.peek().is_some() { 3 } else { usize::MAX }), false)?;
    let mut members = Vec::new();
    let next = match table {
        Some(table) => u32::try_from(cursor)
            .ok()
            .and_then(|position| table.scan(position, options.count, |entry| members.push(member_of(entry)))),
        None => {
            members.extend(packed);
            None
        }
    };
    let matching = members.iter().filter(|(name, _)| options.matches(name.as_ref()));
    let items =
        matching.flat_map(|(name, value)| [Some(name.as_ref()), value.as_ref().map(V::as_ref)]).flatten();
    write_page(reply, next.map_or(0, u64::from), items.collect::<Vec<_>>())
}

/// Where a `SCAN` of the selected database goes on, or `None` if it has ended.
pub(crate) fn starting_point(db: &Db, cursor: u64) -> Option<ScanCursor> {
    let slot_map = db.keyspace.slot_map();
    let cursor = ScanCursor::decode(cursor, slot_map.count())?;
    Some(ScanCursor { slot: slot_map.pinned_slot(db.selected).unwrap_or(cursor.slot), ..cursor })
}

fn scan(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let (mut next, options) =
        (starting_point(db, parse_cursor(&args[1])?), ScanOptions::parse(args.skip(2), true)?);
    let slot_map = db.keyspace.slot_map();
    let mut found = Vec::new();
    // It stops at a slot of another group, to which the cursor then leads the proxy.
    while let Some(ScanCursor { slot, position }) =
        next.filter(|next| found.len() < options.count && db.owns(next.slot))
    {
        let wanted = options.count - found.len();
        let table = db.keyspace.table(db.selected, slot);
        next = match table.and_then(|table| table.scan(position, wanted, |entry| found.push(entry))) {
            Some(position) => Some(ScanCursor { slot, position }),
            None if slot_map.pinned_slot(db.selected).is_some()
                || slot.index() + 1 == slot_map.count().get() =>
            {
                None
            }
            None => Some(ScanCursor { slot: Slot(slot.0 + 1), position: 0 }),
        };
    }
    // A cursor that led only to empty slots would cost the client a call for nothing.
    let is_spent = |next: &ScanCursor| {
        let mut rest = slot_map.count().slots().skip(next.slot.index());
        rest.all(|slot| db.owns(slot) && db.keyspace.table(db.selected, slot).is_none_or(Table::is_empty))
    };
    let next = next.filter(|next| !is_spent(next));
    found.retain(|entry| {
        let of_kind =
            options.kind.is_none_or(|kind| kind.eq_ignore_ascii_case(entry.kind().name().as_bytes()));
        of_kind && options.matches(entry.key()) && !db.has_expired(entry)
    });
    write_page(reply, next.map_or(0, ScanCursor::encode), found.into_iter().map(Entry::key))
}

fn keys(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let (start, mut count) = (reply.begin(), 0);
    for entry in db.tables(db.selected).flat_map(|(_, table)| table.iter()) {
        if (args[1] == *b"*" || glob_matches(&args[1], entry.key())) && !db.has_expired(entry) {
            reply.bulk(entry.key());
            count += 1;
        }
    }
    reply.finish(start, |reply| reply.array(count));
    Ok(())
}
