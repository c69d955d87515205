//! Commands on the bits of strings.

use std::ops::Range;

use codis_resp::{Args, Reply, parse_i64};

use super::{
    DataFamily, Error, Outcome,
    parse::{self, keyword},
};
use crate::{
    db::{Class, Db},
    store::{Entry, Kind},
    types::bits,
};

pub(super) const COMMANDS: DataFamily =
    &[("getbit", getbit), ("setbit", setbit), ("bitcount", bitcount), ("bitpos", bitpos), ("bitop", bitop)];

/// An offset that counts in steps of `step_bits`, as a number of bits.
pub(super) fn parse_offset(db: &Db, arg: &[u8], step_bits: usize) -> Result<usize, Error> {
    parse_i64(arg)
        .and_then(|steps| usize::try_from(steps.checked_mul(step_bits as i64)?).ok())
        .filter(|offset| offset / 8 < db.settings.max_string_bytes)
        .ok_or(Error::new("ERR bit offset is not an integer or out of range"))
}

/// The string, padded to hold `bits`, and whether that made it longer.
pub(super) fn grown_to<'a>(db: &'a mut Db, key: &[u8], bits: usize) -> Result<(&'a mut [u8], bool), Error> {
    let (entry, len) = (db.write_or_create(key, Kind::String)?, bits.div_ceil(8));
    let grows = entry.string().len() < len;
    Ok((entry.into_string(len), grows))
}

fn getbit(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let offset = parse_offset(db, &args[2], 1)?;
    let entry = db.read_as(&args[1], Kind::String)?;
    reply.int(entry.is_some_and(|entry| bits::get(entry.string(), offset)).into());
    Ok(())
}

fn setbit(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let offset = parse_offset(db, &args[2], 1)?;
    let new = match &args[3] {
        b"0" => false,
        b"1" => true,
        _ => return Err(Error::new("ERR bit is not an integer or out of range")),
    };
    let (bytes, grew) = grown_to(db, &args[1], offset + 1)?;
    let old = bits::get(bytes, offset);
    bytes[offset / 8] ^= u8::from(old != new) << (7 - offset % 8);
    if grew || old != new {
        db.changed(&args[1], Class::STRING, "setbit");
    }
    reply.int(old.into());
    Ok(())
}

/// How many bits an index stands for.
fn parse_unit(arg: Option<&[u8]>) -> Result<usize, Error> {
    match arg.map(keyword).as_deref() {
        None | Some(b"byte") => Ok(8),
        Some(b"bit") => Ok(1),
        Some(_) => Err(Error::SYNTAX),
    }
}

fn bit_range(bytes: &[u8], start: i64, stop: i64, unit_bits: usize) -> Range<usize> {
    let len = bytes.len() * 8 / unit_bits;
    // A stop before the beginning means the first unit.
    let units = parse::index_range(start, stop.max(-(len as i64)), len);
    units.start * unit_bits..units.end * unit_bits
}

fn bitcount(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let Some(bytes) = db.read_as(&args[1], Kind::String)?.map(Entry::string) else {
        reply.int(0);
        return Ok(());
    };
    let range = match args.len() {
        2 => 0..bytes.len() * 8,
        4 | 5 => match (parse::int(&args[2])?, parse::int(&args[3])?) {
            (start, stop) if start < 0 && start > stop => 0..0,
            (start, stop) => bit_range(bytes, start, stop, parse_unit(args.get(4))?),
        },
        _ => return Err(Error::SYNTAX),
    };
    reply.count(bits::count(bytes, range));
    Ok(())
}

fn bitpos(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let wanted = match parse::int(&args[2])? {
        0 => false,
        1 => true,
        _ => return Err(Error::new("ERR The bit argument must be 1 or 0.")),
    };
    let Some(bytes) = db.read_as(&args[1], Kind::String)?.map(Entry::string) else {
        reply.int(if wanted { -1 } else { 0 });
        return Ok(());
    };
    if args.len() > 6 {
        return Err(Error::SYNTAX);
    }
    let (start, unit_bits) = (args.get(3).map_or(Ok(0), parse::int)?, parse_unit(args.get(5))?);
    let stop = args.get(4).map(parse::int).transpose()?;
    let range = bit_range(bytes, start, stop.unwrap_or(-1), unit_bits);
    // With no stop, the zeros that follow every string are searched too.
    let padding = (!wanted && stop.is_none() && !range.is_empty()).then_some(range.end);
    reply.int(bits::position(bytes, range, wanted).or(padding).map_or(-1, |offset| offset as i64));
    Ok(())
}

/// Folds a source into the result, which is at least as long.
type Combine = fn(&mut [u8], &[u8]);

fn bitop(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let (destination, keys) = (&args[2], args.skip(3));
    let (identity, combine): (u8, Combine) = match &*keyword(&args[1]) {
        b"and" => (0xff, |result, source| {
            result.iter_mut().zip(source).for_each(|(byte, other)| *byte &= other);
            result[source.len()..].fill(0);
        }),
        b"or" => (0, |result, source| result.iter_mut().zip(source).for_each(|(byte, other)| *byte |= other)),
        b"xor" => (0, xor),
        b"not" if keys.len() == 1 => (0xff, xor),
        b"not" => return Err(Error::new("ERR BITOP NOT must be called with a single source key.")),
        _ => return Err(Error::SYNTAX),
    };
    let mut len = 0;
    for key in keys.iter() {
        len = len.max(db.read_as(key, Kind::String)?.map_or(0, |entry| entry.string().len()));
    }
    let mut result = vec![identity; len];
    keys.iter().for_each(|key| combine(&mut result, db.peek(key).map(Entry::string).unwrap_or_default()));
    reply.count(len);
    if len == 0 {
        db.delete(destination);
        return Ok(());
    }
    if len > Entry::MAX_PACKED_BYTES {
        db.set(destination, Entry::new_object(destination, Kind::String, result, None));
    } else {
        db.set_string(destination, &result, None);
    }
    db.changed(destination, Class::STRING, "set");
    Ok(())
}

fn xor(result: &mut [u8], source: &[u8]) {
    result.iter_mut().zip(source).for_each(|(byte, other)| *byte ^= other);
}
