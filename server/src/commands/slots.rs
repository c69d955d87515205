//! Codis's commands that look at slots of the selected database, or empty them.

use codis_resp::{Args, Reply};
use codis_topology::Slot;

use super::{
    DataFamily, Error, Outcome,
    parse::{self, decimal, keyword},
    scan::{parse_cursor, write_page},
};
use crate::{
    db::Db,
    store::{Entry, Table},
};

pub(super) const COMMANDS: DataFamily = &[
    ("slotscheck", slotscheck),
    ("slotsdel", slotsdel),
    ("slotshashkey", slotshashkey),
    ("slotsinfo", slotsinfo),
    ("slotsscan", slotsscan),
];

pub(crate) fn parse_slot(db: &Db, arg: &[u8]) -> Result<Slot, Error> {
    let number = parse::int(arg)?;
    let slot = u16::try_from(number).ok().map(Slot);
    slot.filter(|slot| slot.index() < db.keyspace.slot_map().count().get())
        .ok_or_else(|| format!("ERR invalid slot number = {number}").into())
}

pub(crate) fn keys_in(db: &Db, slot: Slot) -> usize {
    db.keyspace.table(db.selected, slot).map_or(0, Table::len)
}

pub(crate) fn write_pair(reply: &mut Reply, first: usize, second: usize) {
    reply.array(2);
    reply.count(first);
    reply.count(second);
}

fn slotshashkey(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    reply.array(args.len() - 1);
    args.skip(1).iter().for_each(|key| reply.count(db.slot_of(key).index()));
    Ok(())
}

fn slotsinfo(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    if args.len() > 3 {
        return Err(Error::arity("slotsinfo"));
    }
    let start = args.get(1).map_or(Ok(Slot(0)), |arg| parse_slot(db, arg))?.index();
    let count = args.get(2).map_or(Ok(i64::MAX), parse::int)?;
    let count = usize::try_from(count).map_err(|_| format!("ERR invalid slot count = {count}"))?;
    let wanted = start..start.saturating_add(count);
    let tables: Vec<_> = db.tables(db.selected).filter(|(slot, _)| wanted.contains(&slot.index())).collect();
    reply.array(tables.len());
    tables.iter().for_each(|(slot, table)| write_pair(reply, slot.index(), table.len()));
    Ok(())
}

fn slotsscan(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let (slot, cursor) = (parse_slot(db, &args[1])?, parse_cursor(&args[2])?);
    let count = match args.len() {
        3 => 10,
        5 if *keyword(&args[3]) == *b"count" => parse::int(&args[4])?.try_into().unwrap_or(0),
        _ => 0,
    };
    if count == 0 {
        return Err(Error::SYNTAX);
    }
    let mut found = Vec::new();
    let start = db.keyspace.table(db.selected, slot).zip(u32::try_from(cursor).ok());
    let next = start.and_then(|(table, position)| table.scan(position, count, |entry| found.push(entry)));
    found.retain(|entry| !db.has_expired(entry));
    write_page(reply, next.map_or(0, u64::from), found.into_iter().map(Entry::key))
}

fn slotsdel(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let slots = args.skip(1).iter().map(|arg| parse_slot(db, arg)).collect::<Result<Vec<_>, _>>()?;
    if let Some(slot) = slots.iter().find(|&&slot| !db.owns(slot)) {
        return Err(format!("ERR slot {slot} does not belong to this server").into());
    }
    let filled: Vec<_> =
        db.tables(db.selected).map(|(slot, _)| slot).filter(|slot| slots.contains(slot)).collect();
    for &slot in &filled {
        db.effects.record_instead(db.selected, Some(slot), [&b"SLOTSDEL"[..], &decimal(slot.0)]);
    }
    db.drop_slots(db.selected, filled);
    reply.array(slots.len());
    slots.iter().for_each(|&slot| write_pair(reply, slot.index(), keys_in(db, slot)));
    Ok(())
}

/// There is no second index to compare with, so it checks that a lookup leads to each key.
fn slotscheck(db: &mut Db, _: Args, reply: &mut Reply) -> Outcome {
    for (slot, table) in db.keyspace.tables(db.selected) {
        let is_lost = |key: &&[u8]| db.slot_of(key) != slot || table.get(key).is_none();
        if let Some(key) = table.iter().map(Entry::key).find(is_lost) {
            return Err(Error::quoting("ERR step 1, miss = '", key, "'"));
        }
    }
    reply.ok();
    Ok(())
}
