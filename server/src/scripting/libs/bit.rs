//! `bit`: operations on 32-bit integers, as in LuaBitOp.

use mlua::{Lua, Result, Table};

use crate::scripting::native::{Arguments, define};

type Unary = fn(i32) -> i32;
type Binary = fn(i32, i32) -> i32;

const UNARY: [(&str, Unary); 3] =
    [("tobit", |bits| bits), ("bnot", |bits| !bits), ("bswap", i32::swap_bytes)];
const FOLDS: [(&str, Binary); 3] = [("band", |a, b| a & b), ("bor", |a, b| a | b), ("bxor", |a, b| a ^ b)];
const SHIFTS: [(&str, Binary); 5] = [
    ("lshift", |bits, by| bits << by),
    ("rshift", |bits, by| (bits as u32 >> by) as i32),
    ("arshift", |bits, by| bits >> by),
    ("rol", |bits, by| bits.rotate_left(by as u32)),
    ("ror", |bits, by| bits.rotate_right(by as u32)),
];

pub(super) fn library(lua: &Lua) -> Result<Table> {
    let bit = lua.create_table()?;
    for (name, apply) in UNARY {
        define(lua, &bit, name, move |args| bits(&args, 1).map(apply))?;
    }
    for (name, apply) in FOLDS {
        define(lua, &bit, name, move |args| {
            (2..=args.len()).try_fold(bits(&args, 1)?, |sum, position| Ok(apply(sum, bits(&args, position)?)))
        })?;
    }
    for (name, apply) in SHIFTS {
        define(lua, &bit, name, move |args| Ok(apply(bits(&args, 1)?, bits(&args, 2)? & 31)))?;
    }
    define(lua, &bit, "tohex", |args| {
        let (value, width) = (bits(&args, 1)?, if args.len() < 2 { 8 } else { bits(&args, 2)? });
        let digits = if width < 0 { format!("{value:08X}") } else { format!("{value:08x}") };
        Ok(digits[8 - width.unsigned_abs().min(8) as usize..].to_owned())
    })?;
    Ok(bit)
}

/// Rounds to even and wraps around: adding this constant leaves the integer in the low bits of the float.
fn bits(args: &Arguments, position: usize) -> Result<i32> {
    Ok((args.number(position)? + (3u64 << 51) as f64).to_bits() as i32)
}
