//! The libraries that Redis gives its scripts beyond Lua's own.

mod bit;
mod json;
mod json_decode;
mod json_encode;
mod msgpack;
mod random;
mod structs;

use mlua::{Lua, Result, Table, Value};

use super::{native::as_number, vm::MemoryLimit};

/// As many as Lua's stack takes.
const MAX_RESULTS: usize = 8000;

pub(super) fn install(lua: &Lua, host: &Table) -> Result<()> {
    host.raw_set("bit", bit::library(lua)?)?;
    host.raw_set("cjson", json::library(lua)?)?;
    host.raw_set("cmsgpack", msgpack::library(lua)?)?;
    host.raw_set("struct", structs::library(lua)?)?;
    random::install(lua, &host.raw_get("math")?)
}

/// How long a string the interpreter could still take.
fn room(lua: &Lua) -> usize {
    lua.app_data_ref::<MemoryLimit>().map_or(0, |limit| limit.0.saturating_sub(lua.used_memory()))
}

/// The greatest key and the number of keys, if all are positive integers.
fn array_shape(table: &Table) -> Result<Option<(usize, usize)>> {
    let (mut greatest, mut count) = (0, 0);
    for pair in table.pairs::<Value, Value>() {
        let Some(key) = as_number(&pair?.0).filter(|&key| key >= 1.0 && key.fract() == 0.0) else {
            return Ok(None);
        };
        (greatest, count) = (greatest.max(key as usize), count + 1);
    }
    Ok(Some((greatest, count)))
}
