//! `BITFIELD`: integers of any width at any offset of a string.

use codis_resp::{Args, Reply, parse_i64};

use super::{
    DataFamily, Error, Outcome,
    bitmaps::{grown_to, parse_offset},
    parse::{self, keyword},
};
use crate::{
    db::{Class, Db},
    store::{Entry, Kind},
    types::bits,
};

pub(super) const COMMANDS: DataFamily = &[("bitfield", bitfield), ("bitfield_ro", bitfield_ro)];

#[derive(Clone, Copy)]
struct Field {
    signed: bool,
    width: u32,
    offset: usize,
}

#[derive(Clone, Copy)]
enum Overflow {
    Wrap,
    Saturate,
    Fail,
}

#[derive(Clone, Copy)]
enum Action {
    Get,
    Set(i64, Overflow),
    Increment(i64, Overflow),
}

impl Field {
    fn parse(db: &Db, kind: &[u8], offset: &[u8]) -> Result<Self, Error> {
        let (signed, width) = match kind.split_first().map(|(sign, width)| (sign, parse_i64(width))) {
            Some((b'i', Some(width @ 1..=64))) => (true, width as u32),
            Some((b'u', Some(width @ 1..=63))) => (false, width as u32),
            _ => {
                return Err(Error::new(
                    "ERR Invalid bitfield type. Use something like i16 u8. \
                     Note that u64 is not supported but i64 is.",
                ));
            }
        };
        let offset = match offset.strip_prefix(b"#") {
            Some(index) => parse_offset(db, index, width as usize)?,
            None => parse_offset(db, offset, 1)?,
        };
        Ok(Self { signed, width, offset })
    }

    fn read(self, bytes: &[u8]) -> i64 {
        self.wrap(bits::field(bytes, self.offset, self.width))
    }

    /// The number that the low bits of `raw` stand for.
    fn wrap(self, raw: u64) -> i64 {
        let spare = 64 - self.width;
        if self.signed {
            (raw << spare).cast_signed() >> spare
        } else {
            (raw << spare >> spare).cast_signed()
        }
    }

    fn fit(self, value: i128, overflow: Overflow) -> Option<i64> {
        let max = (1 << (self.width - u32::from(self.signed))) - 1;
        let nearest = value.clamp(if self.signed { -max - 1 } else { 0 }, max);
        match overflow {
            Overflow::Wrap => Some(self.wrap(value as u64)),
            Overflow::Saturate => Some(nearest as i64),
            Overflow::Fail => (nearest == value).then_some(nearest as i64),
        }
    }
}

fn parse_steps(db: &Db, args: Args) -> Result<Vec<(Field, Action)>, Error> {
    let (mut steps, mut overflow, mut rest) = (Vec::new(), Overflow::Wrap, args.skip(2));
    while let Some(word) = rest.get(0) {
        let field = || Field::parse(db, &rest[1], &rest[2]);
        let used = match (&*keyword(word), rest.len()) {
            (b"get", 3..) => {
                steps.push((field()?, Action::Get));
                3
            }
            (b"set", 4..) => {
                steps.push((field()?, Action::Set(parse::int(&rest[3])?, overflow)));
                4
            }
            (b"incrby", 4..) => {
                steps.push((field()?, Action::Increment(parse::int(&rest[3])?, overflow)));
                4
            }
            (b"overflow", 2..) => {
                overflow = match &*keyword(&rest[1]) {
                    b"wrap" => Overflow::Wrap,
                    b"sat" => Overflow::Saturate,
                    b"fail" => Overflow::Fail,
                    _ => return Err(Error::new("ERR Invalid OVERFLOW type specified")),
                };
                2
            }
            _ => return Err(Error::SYNTAX),
        };
        rest = rest.skip(used);
    }
    Ok(steps)
}

/// Where the furthest write ends, if there is any.
fn written_bits(steps: &[(Field, Action)]) -> Option<usize> {
    let writes = steps.iter().filter(|(_, action)| !matches!(action, Action::Get));
    writes.map(|(field, _)| field.offset + field.width as usize).max()
}

fn read_fields(db: &mut Db, key: &[u8], steps: &[(Field, Action)], reply: &mut Reply) -> Outcome {
    let bytes = db.read_as(key, Kind::String)?.map(Entry::string).unwrap_or_default();
    reply.array(steps.len());
    steps.iter().for_each(|(field, _)| reply.int(field.read(bytes)));
    Ok(())
}

fn bitfield_ro(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let steps = parse_steps(db, args)?;
    if written_bits(&steps).is_some() {
        return Err(Error::new("ERR BITFIELD_RO only supports the GET subcommand"));
    }
    read_fields(db, &args[1], &steps, reply)
}

fn bitfield(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let (key, steps) = (&args[1], parse_steps(db, args)?);
    let Some(end) = written_bits(&steps) else { return read_fields(db, key, &steps, reply) };
    let (bytes, mut changed) = grown_to(db, key, end)?;
    reply.array(steps.len());
    for (field, action) in steps {
        let old = field.read(bytes);
        let new = match action {
            Action::Get => Some(old),
            Action::Set(value, overflow) if field.signed => field.fit(value.into(), overflow),
            // For an unsigned field, Redis takes a negative value as a very large one.
            Action::Set(value, overflow) => field.fit(value.cast_unsigned().into(), overflow),
            Action::Increment(step, overflow) => field.fit(i128::from(old) + i128::from(step), overflow),
        };
        let Some(new) = new else {
            reply.null();
            continue;
        };
        if new != old {
            bits::set_field(bytes, field.offset, field.width, new.cast_unsigned());
            changed = true;
        }
        reply.int(if matches!(action, Action::Set(..)) { old } else { new });
    }
    if changed {
        db.changed(key, Class::STRING, "setbit");
    }
    Ok(())
}
