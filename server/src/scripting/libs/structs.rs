//! `struct`: binary records described by a format string. Sizes are those of 64-bit Linux.

use mlua::{Lua, LuaString, MultiValue, Result, Table, Value};

use super::{MAX_RESULTS, room};
use crate::scripting::native::{Arguments, as_number, check_room, complain, define};

const MAX_INTEGER_BYTES: usize = 32;

pub(super) fn library(lua: &Lua) -> Result<Table> {
    let library = lua.create_table()?;
    define(lua, &library, "pack", pack)?;
    define(lua, &library, "unpack", unpack)?;
    define(lua, &library, "size", size)?;
    Ok(library)
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Field {
    Integer {
        signed: bool,
    },
    Float,
    Padding,
    /// With size 0, as long as its value.
    Chars,
    ZeroTerminated,
}

struct Format<'a> {
    args: &'a Arguments<'a>,
    rest: &'a [u8],
    big_endian: bool,
    alignment: usize,
}

impl<'a> Format<'a> {
    fn new(args: &'a Arguments, text: &'a [u8]) -> Self {
        let rest = text.split(|&byte| byte == 0).next().unwrap_or_default();
        Self { args, rest, big_endian: false, alignment: 1 }
    }

    /// The next field, where it starts if the last one ended at `offset`, and its size.
    fn next(&mut self, offset: usize) -> Result<Option<(Field, usize, usize)>> {
        while let Some(&letter) = self.rest.split_off_first() {
            let integer = Field::Integer { signed: letter.is_ascii_lowercase() };
            let (field, size) = match letter {
                b'b' | b'B' => (integer, 1),
                b'h' | b'H' => (integer, 2),
                b'l' | b'L' | b'T' => (integer, 8),
                b'i' | b'I' => (integer, self.integer_size()?),
                b'f' => (Field::Float, 4),
                b'd' => (Field::Float, 8),
                b'x' => (Field::Padding, 1),
                b'c' => (Field::Chars, self.number_or(1)?),
                b's' => (Field::ZeroTerminated, 0),
                _ => {
                    self.control(letter)?;
                    continue;
                }
            };
            let mask = if field == Field::Chars { 0 } else { size.min(self.alignment).saturating_sub(1) };
            return Ok(Some((field, offset + ((mask + 1 - (offset & mask)) & mask), size)));
        }
        Ok(None)
    }

    fn control(&mut self, letter: u8) -> Result<()> {
        match letter {
            b' ' => {}
            b'<' | b'>' => self.big_endian = letter == b'>',
            b'!' => self.alignment = self.number_or(8)?,
            _ => return Err(self.args.bad(1, &format!("invalid format option '{}'", char::from(letter)))),
        }
        if self.alignment.is_power_of_two() {
            return Ok(());
        }
        Err(complain(self.args.lua, format!("alignment {} is not a power of 2", self.alignment)))
    }

    fn integer_size(&mut self) -> Result<usize> {
        let size = self.number_or(4)?;
        if size <= MAX_INTEGER_BYTES {
            return Ok(size);
        }
        Err(complain(
            self.args.lua,
            format!("integral size {size} is larger than limit of {MAX_INTEGER_BYTES}"),
        ))
    }

    fn number_or(&mut self, default: usize) -> Result<usize> {
        let (digits, rest) =
            self.rest.split_at(self.rest.iter().take_while(|byte| byte.is_ascii_digit()).count());
        self.rest = rest;
        match String::from_utf8_lossy(digits).parse::<i32>() {
            Ok(number) => Ok(number as usize),
            Err(_) if digits.is_empty() => Ok(default),
            Err(_) => Err(complain(self.args.lua, "integral size overflow")),
        }
    }
}

fn pack(mut args: Arguments) -> Result<LuaString> {
    // Redis reports a missing value as nil.
    args.values.push_back(Value::Nil);
    let (text, room) = (args.string(1)?.as_bytes(), room(args.lua));
    let (mut format, mut output, mut position) = (Format::new(&args, &text), Vec::new(), 1);
    while let Some((field, start, size)) = format.next(output.len())? {
        output.resize(start, 0);
        position += usize::from(field != Field::Padding);
        if matches!(field, Field::Chars | Field::ZeroTerminated) {
            let value = args.string(position)?.as_bytes();
            let kept = if size == 0 { Some(&*value) } else { value.get(..size) };
            output.extend_from_slice(kept.ok_or_else(|| args.bad(position + 1, "string too short"))?);
            output.extend((field == Field::ZeroTerminated).then_some(0));
        } else {
            let bits = match if field == Field::Padding { 0.0 } else { args.number(position)? } {
                number if field == Field::Float && size == 4 => (number as f32).to_bits().into(),
                number if field == Field::Float => number.to_bits(),
                number if number < 0.0 => number as i64 as u64,
                number => number as u64,
            };
            output.extend(bits.to_le_bytes().into_iter().chain(std::iter::repeat(0)).take(size));
            if format.big_endian {
                output[start..].reverse();
            }
        }
        check_room(&output, room)?;
    }
    args.lua.create_string(output)
}

/// The values, then the position after them.
fn unpack(args: Arguments) -> Result<MultiValue> {
    let (lua, text, data) = (args.lua, args.string(1)?.as_bytes(), args.string(2)?.as_bytes());
    let offset = args.integer_or(3, 1)?.checked_sub(1).and_then(|offset| usize::try_from(offset).ok());
    let mut offset = offset.ok_or_else(|| args.bad(3, "offset must be 1 or greater"))?;
    let (mut format, mut values) = (Format::new(&args, &text), MultiValue::new());
    while let Some((field, start, mut size)) = format.next(offset)? {
        if values.len() == MAX_RESULTS {
            return Err(complain(lua, "stack overflow (too many results)"));
        }
        let too_short = || args.bad(2, "data string too short");
        let rest = data.get(start..).ok_or_else(too_short)?;
        if field == Field::ZeroTerminated {
            size = 1 + memchr::memchr(0, rest).ok_or_else(|| complain(lua, "unfinished string in data"))?;
        } else if field == Field::Chars && size == 0 {
            let previous = values.pop_back().as_ref().and_then(as_number);
            let previous = previous.ok_or_else(|| complain(lua, "format 'c0' needs a previous size"))?;
            size = if previous < 0.0 { usize::MAX } else { previous as usize };
        }
        let bytes = rest.get(..size).ok_or_else(too_short)?;
        offset = start + size;
        values.push_back(match field {
            Field::Padding => continue,
            Field::Chars => Value::String(lua.create_string(bytes)?),
            Field::ZeroTerminated => Value::String(lua.create_string(&bytes[..size - 1])?),
            _ => Value::Number(read_number(field, bytes, format.big_endian)),
        });
    }
    values.push_back(Value::Number(offset as f64 + 1.0));
    Ok(values)
}

fn read_number(field: Field, bytes: &[u8], big_endian: bool) -> f64 {
    let add = |sum: u64, &byte: &u8| sum << 8 | u64::from(byte);
    let bits = if big_endian { bytes.iter().fold(0, add) } else { bytes.iter().rfold(0, add) };
    let spare_bits = 64 - 8 * bytes.len().clamp(1, 8);
    match field {
        Field::Float if bytes.len() == 4 => f32::from_bits(bits as u32).into(),
        Field::Float => f64::from_bits(bits),
        Field::Integer { signed: true } => ((bits << spare_bits) as i64 >> spare_bits) as f64,
        _ => bits as f64,
    }
}

fn size(args: Arguments) -> Result<usize> {
    let text = args.string(1)?.as_bytes();
    let (mut format, mut offset) = (Format::new(&args, &text), 0);
    while let Some((field, start, size)) = format.next(offset)? {
        match field {
            Field::ZeroTerminated => return Err(args.bad(1, "option 's' has no fixed size")),
            Field::Chars if size == 0 => return Err(args.bad(1, "option 'c0' has no fixed size")),
            _ => offset = start + size,
        }
    }
    Ok(offset)
}
