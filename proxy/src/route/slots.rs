//! Which slot a request belongs to, counting every key that it can touch.

use codis_command::{Command, Flags, Route};
use codis_resp::{Args, parse_i64};
use codis_topology::{DATABASES, ScanCursor, Slot, SlotMap, hash_tag};

use crate::{
    errors::{CROSS_DATABASE, CROSS_SLOT},
    wire::{is_word, parse_text},
};

/// `None` if any group may answer: the request has no keys, or is malformed and gets a server's error.
pub(crate) fn slot_of_request(
    map: SlotMap,
    db: u8,
    command: &Command,
    args: Args,
) -> Result<Option<Slot>, &'static str> {
    let pinned = map.pinned_slot(db);
    match (command.route, command.name) {
        (Route::Keys | Route::Script | Route::Split(_) | Route::Transaction, _) => {}
        (Route::Cursor, "scan") => {
            let cursor = parse_text(&args[1]).and_then(|cursor| ScanCursor::decode(cursor, map.count()));
            return Ok(pinned.or(Some(cursor.unwrap_or_default().slot)));
        }
        (Route::Cursor, _) => {
            return Ok(parse_text(&args[1]).map(Slot).filter(|slot| slot.index() < map.count().get()));
        }
        _ => return Ok(None),
    }
    let mut slots = command.keys(args).map(|at| map.slot_of(db, &args[at]));
    let Some(slot) = pinned.or_else(|| slots.next()) else { return Ok(None) };
    if pinned.is_none() && slots.any(|other| other != slot) {
        return Err(CROSS_SLOT);
    }
    if !command.flags.contains(Flags::UNLISTED_KEYS) {
        return Ok(Some(slot));
    }
    let stays_in = |db: &[u8], key| {
        let db = parse_i64(db).and_then(|db| u8::try_from(db).ok()).filter(|&db| db < DATABASES);
        db.is_none_or(|db| map.slot_of(db, key) == slot)
    };
    match command.name {
        "move" if !stays_in(&args[2], &args[1]) => Err(CROSS_DATABASE),
        "copy" if option_values(args, 3, &["db"]).last().is_some_and(|db| !stays_in(db, &args[2])) => {
            Err(CROSS_DATABASE)
        }
        "sort" | "sort_ro" if pinned.is_none() => {
            let in_slot = |pattern| pattern_stays_in(map, pattern, slot);
            if option_values(args, 2, &["by", "get"]).all(in_slot) { Ok(Some(slot)) } else { Err(CROSS_SLOT) }
        }
        _ => Ok(Some(slot)),
    }
}

fn option_values<'a>(args: Args<'a>, first: usize, options: &[&str]) -> impl Iterator<Item = &'a [u8]> {
    let wanted = move |at: &usize| options.iter().any(|option| is_word(&args[*at], option));
    codis_command::option_positions(args, first).filter(wanted).filter_map(move |at| args.get(at + 1))
}

/// A pattern names keys only if it has a `*`, and their slot is certain only if a whole tag comes before that.
fn pattern_stays_in(map: SlotMap, pattern: &[u8], slot: Slot) -> bool {
    let Some(star) = pattern.iter().position(|&byte| byte == b'*') else { return true };
    let fixed = &pattern[..star];
    hash_tag(fixed).is_some() && map.count().slot_of(fixed) == slot
}
