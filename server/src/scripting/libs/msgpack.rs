//! `cmsgpack`: MessagePack without its binary and extension types.

use mlua::{Lua, LuaString, MultiValue, Result, Table, Value};

use super::{MAX_RESULTS, array_shape, room};
use crate::scripting::native::{Arguments, MAX_DEPTH, as_number, check_room, complain, define, truncate};

/// Deeper tables are packed as nil, which is how cycles end.
const MAX_PACKED_DEPTH: usize = 16;
const NIL: u8 = 0xc0;

pub(super) fn library(lua: &Lua) -> Result<Table> {
    let library = lua.create_table_from([("_NAME", "cmsgpack"), ("_VERSION", "lua-cmsgpack 0.4.0")])?;
    define(lua, &library, "pack", pack)?;
    define(lua, &library, "unpack", |args| unpack(&args, 0, 0))?;
    define(lua, &library, "unpack_one", |args| unpack(&args, 1, args.integer_or(2, 0)?))?;
    define(lua, &library, "unpack_limit", |args| unpack(&args, args.integer(2)?, args.integer_or(3, 0)?))?;
    Ok(library)
}

fn pack(args: Arguments) -> Result<LuaString> {
    if args.len() == 0 {
        return Err(args.bad(0, "MessagePack pack needs input."));
    }
    let mut packer = Packer { output: Vec::with_capacity(256), room: room(args.lua).min(u32::MAX as usize) };
    args.values.iter().try_for_each(|value| packer.value(value, 0))?;
    args.lua.create_string(packer.output)
}

struct Packer {
    output: Vec<u8>,
    room: usize,
}

impl Packer {
    fn value(&mut self, value: &Value, depth: usize) -> Result<()> {
        match (value, as_number(value)) {
            (_, Some(number)) => self.number(number),
            (Value::Boolean(truth), _) => self.output.push(0xc2 + u8::from(*truth)),
            (Value::String(text), _) => {
                let text = text.as_bytes();
                match text.len() {
                    len @ ..32 => self.output.push(0xa0 | len as u8),
                    len @ ..0x100 => self.marked(0xd9, len as u64, 1),
                    len => self.long_count(0xda, len),
                }
                self.output.extend_from_slice(&text);
            }
            (Value::Table(table), _) if depth < MAX_PACKED_DEPTH => self.table(table, depth + 1)?,
            _ => self.output.push(NIL),
        }
        check_room(&self.output, self.room)
    }

    fn table(&mut self, table: &Table, depth: usize) -> Result<()> {
        if let Some((len, _)) = array_shape(table)?.filter(|(greatest, count)| greatest == count) {
            self.count(0x90, 0xdc, len);
            return (1..=len).try_for_each(|index| self.value(&table.raw_get(index)?, depth));
        }
        self.count(0x80, 0xde, table.pairs::<Value, Value>().count());
        table.for_each(|key, value| self.value(&key, depth).and_then(|()| self.value(&value, depth)))
    }

    fn number(&mut self, number: f64) {
        let (integer, single) = (truncate(number), number as f32);
        let (marker, width) = match integer {
            _ if integer as f64 != number && f64::from(single) == number => {
                return self.marked(0xca, single.to_bits().into(), 4);
            }
            _ if integer as f64 != number => return self.marked(0xcb, number.to_bits(), 8),
            -32..0x80 => return self.output.push(integer as u8),
            0x80..0x100 => (0xcc, 1),
            0x100..0x1_0000 => (0xcd, 2),
            0x1_0000..0x1_0000_0000 => (0xce, 4),
            0x1_0000_0000.. => (0xcf, 8),
            -0x80..-32 => (0xd0, 1),
            -0x8000..-0x80 => (0xd1, 2),
            -0x8000_0000..-0x8000 => (0xd2, 4),
            _ => (0xd3, 8),
        };
        self.marked(marker, integer as u64, width);
    }

    fn count(&mut self, short_marker: u8, long_marker: u8, count: usize) {
        if count < 16 {
            self.output.push(short_marker | count as u8)
        } else {
            self.long_count(long_marker, count)
        }
    }

    /// The marker of a 32-bit count follows that of a 16-bit one.
    fn long_count(&mut self, marker: u8, count: usize) {
        let (marker, width) = if count <= 0xffff { (marker, 2) } else { (marker + 1, 4) };
        self.marked(marker, count as u64, width);
    }

    fn marked(&mut self, marker: u8, bits: u64, width: usize) {
        self.output.push(marker);
        self.output.extend_from_slice(&bits.to_be_bytes()[8 - width..]);
    }
}

/// With a limit or an offset, the values follow the next offset, which is -1 at the end.
fn unpack(args: &Arguments, limit: i64, offset: i64) -> Result<MultiValue> {
    let (lua, text) = (args.lua, args.string(1)?.as_bytes());
    let (len, takes_all) = (text.len(), limit == 0 && offset == 0);
    if limit < 0 || offset < 0 {
        return Err(complain(
            lua,
            format!("Invalid request to unpack with offset of {offset} and limit of {len}."),
        ));
    }
    let Some(input) = text.get(offset as usize..) else {
        return Err(complain(lua, format!("Start offset {offset} greater than input length {len}.")));
    };
    let (mut unpacker, mut values) = (Unpacker { lua, input }, MultiValue::new());
    while !unpacker.input.is_empty() && (takes_all || values.len() < limit as usize) {
        if values.len() == MAX_RESULTS {
            return Err(complain(
                lua,
                "too many return values at once; use unpack_one or unpack_limit instead.",
            ));
        }
        values.push_back(unpacker.value(0)?);
    }
    if !takes_all {
        let left = unpacker.input.len();
        values.push_front(Value::Number(if left == 0 { -1.0 } else { (len - left) as f64 }));
    }
    Ok(values)
}

struct Unpacker<'a> {
    lua: &'a Lua,
    input: &'a [u8],
}

impl<'a> Unpacker<'a> {
    fn value(&mut self, depth: usize) -> Result<Value> {
        if depth > MAX_DEPTH {
            return Err(complain(self.lua, "Too many nested tables in input."));
        }
        let marker = self.take(1)?[0];
        let len = match marker {
            0x80..=0x9f => u64::from(marker & 0x0f),
            0xa0..=0xbf => u64::from(marker & 0x1f),
            0xd9..=0xdb => self.unsigned(1 << (marker - 0xd9))?,
            0xdc..=0xdf => self.unsigned(2 << (marker & 1))?,
            _ => return self.scalar(marker),
        } as usize;
        match marker {
            0xa0..=0xbf | 0xd9..=0xdb => self.lua.create_string(self.take(len)?).map(Value::String),
            0x90..=0x9f | 0xdc | 0xdd => {
                let array = self.lua.create_table()?;
                (1..=len).try_for_each(|index| array.raw_set(index, self.value(depth + 1)?))?;
                Ok(Value::Table(array))
            }
            _ => {
                let map = self.lua.create_table()?;
                (0..len).try_for_each(|_| map.raw_set(self.value(depth + 1)?, self.value(depth + 1)?))?;
                Ok(Value::Table(map))
            }
        }
    }

    fn scalar(&mut self, marker: u8) -> Result<Value> {
        Ok(Value::Number(match marker {
            NIL => return Ok(Value::Nil),
            0xc2 | 0xc3 => return Ok(Value::Boolean(marker == 0xc3)),
            ..0x80 | 0xe0.. => f64::from(marker as i8),
            0xca => f32::from_bits(self.unsigned(4)? as u32).into(),
            0xcb => f64::from_bits(self.unsigned(8)?),
            // Redis reads the widest of these as signed.
            0xcc..=0xcf => self.unsigned(1 << (marker - 0xcc))? as i64 as f64,
            0xd0..=0xd3 => {
                let width = 1 << (marker - 0xd0);
                let spare_bits = 64 - 8 * width;
                ((self.unsigned(width)? << spare_bits) as i64 >> spare_bits) as f64
            }
            _ => return Err(complain(self.lua, "Bad data format in input.")),
        }))
    }

    fn unsigned(&mut self, width: usize) -> Result<u64> {
        Ok(self.take(width)?.iter().fold(0, |sum, &byte| sum << 8 | u64::from(byte)))
    }

    fn take(&mut self, len: usize) -> Result<&'a [u8]> {
        self.input.split_off(..len).ok_or_else(|| complain(self.lua, "Missing bytes in input."))
    }
}
