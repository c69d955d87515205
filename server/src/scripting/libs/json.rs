//! `cjson` and its options, which last until the interpreter is flushed.

use std::{cell::Cell, ops::RangeInclusive, rc::Rc};

use mlua::{IntoLuaMulti, Lua, MultiValue, Result, Table, Value};

use super::{json_decode::decode, json_encode::encode};
use crate::scripting::native::{Arguments, MAX_DEPTH, define};

const ANY_COUNT: RangeInclusive<i64> = 0..=i32::MAX as i64;
const ANY_DEPTH: RangeInclusive<i64> = 1..=i32::MAX as i64;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Switch {
    Off,
    On,
    /// Only for invalid numbers, which are then encoded as null.
    Null,
}

#[derive(Clone, Copy)]
pub(super) struct Options {
    pub(super) convert_sparse: Switch,
    pub(super) sparse_ratio: usize,
    pub(super) sparse_safe: usize,
    pub(super) encode_depth: usize,
    pub(super) decode_depth: usize,
    pub(super) precision: usize,
    pub(super) encode_invalid_numbers: Switch,
    pub(super) decode_invalid_numbers: Switch,
    /// Scripts can read it back. It changes no result.
    keep_buffer: Switch,
}

type Setter = fn(&mut Options, &Arguments) -> Result<MultiValue>;

/// Each with the most arguments that it takes. It returns its values, changed or not.
const SETTERS: [(&str, usize, Setter); 7] = [
    ("encode_sparse_array", 3, |options, args| {
        let mut values = switch(args, &mut options.convert_sparse, false)?;
        values.extend(integer(args, 2, &mut options.sparse_ratio, ANY_COUNT)?);
        values.extend(integer(args, 3, &mut options.sparse_safe, ANY_COUNT)?);
        Ok(values)
    }),
    ("encode_max_depth", 1, |options, args| integer(args, 1, &mut options.encode_depth, ANY_DEPTH)),
    ("decode_max_depth", 1, |options, args| integer(args, 1, &mut options.decode_depth, ANY_DEPTH)),
    ("encode_number_precision", 1, |options, args| integer(args, 1, &mut options.precision, 1..=14)),
    ("encode_keep_buffer", 1, |options, args| switch(args, &mut options.keep_buffer, false)),
    ("encode_invalid_numbers", 1, |options, args| switch(args, &mut options.encode_invalid_numbers, true)),
    ("decode_invalid_numbers", 1, |options, args| switch(args, &mut options.decode_invalid_numbers, false)),
];

pub(super) fn library(lua: &Lua) -> Result<Table> {
    let options = Rc::new(Cell::new(Options {
        convert_sparse: Switch::Off,
        sparse_ratio: 2,
        sparse_safe: 10,
        encode_depth: MAX_DEPTH,
        decode_depth: MAX_DEPTH,
        precision: 14,
        encode_invalid_numbers: Switch::Off,
        decode_invalid_numbers: Switch::On,
        keep_buffer: Switch::On,
    }));
    let cjson = lua.create_table_from([("_NAME", "cjson"), ("_VERSION", "2.1.0")])?;
    cjson.raw_set("null", Value::NULL)?;
    define(lua, &cjson, "new", |args| library(args.lua))?;
    for (name, convert) in [("encode", encode as fn(&Arguments, Options) -> _), ("decode", decode)] {
        let options = options.clone();
        define(lua, &cjson, name, move |args| match args.len() {
            1 => convert(&args, options.get()),
            _ => Err(args.bad(1, "expected 1 argument")),
        })?;
    }
    for (name, most, set) in SETTERS {
        let options = options.clone();
        define(lua, &cjson, name, move |args| {
            if args.len() > most {
                return Err(args.bad(most + 1, "found too many arguments"));
            }
            let mut changed = options.get();
            set(&mut changed, &args).inspect(|_| options.set(changed))
        })?;
    }
    Ok(cjson)
}

fn integer(
    args: &Arguments,
    position: usize,
    option: &mut usize,
    range: RangeInclusive<i64>,
) -> Result<MultiValue> {
    let value = args.integer_or(position, *option as i64)?;
    if !range.contains(&value) {
        return Err(args.bad(1, &format!("expected integer between {} and {}", range.start(), range.end())));
    }
    *option = value as usize;
    value.into_lua_multi(args.lua)
}

fn switch(args: &Arguments, option: &mut Switch, takes_null: bool) -> Result<MultiValue> {
    *option = match args.get(1) {
        None => *option,
        Some(Value::Boolean(true)) => Switch::On,
        Some(Value::Boolean(false)) => Switch::Off,
        Some(_) => match args.string(1)?.to_string_lossy().as_str() {
            "on" => Switch::On,
            "off" => Switch::Off,
            "null" if takes_null => Switch::Null,
            other => return Err(args.bad(1, &format!("invalid option '{other}'"))),
        },
    };
    match *option {
        Switch::Null => "null".into_lua_multi(args.lua),
        state => (state == Switch::On).into_lua_multi(args.lua),
    }
}
