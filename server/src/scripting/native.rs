//! What functions written in Rust need to look like Lua's own: their arguments and their errors.

use mlua::{Error, IntoLuaMulti, Lua, LuaString, MultiValue, Result, Table, Value};

/// Bounds the recursion of every conversion.
pub(super) const MAX_DEPTH: usize = 1000;

/// An error that scripts see as a table with an `err` field, and clients with its own code.
#[derive(Debug, thiserror::Error)]
#[error("{}", String::from_utf8_lossy(.text))]
pub(super) struct ErrorReply {
    pub(super) text: Vec<u8>,
    /// It is in the server's statistics already.
    pub(super) counted: bool,
}

impl ErrorReply {
    /// The field that marks a counted error, under Redis's name.
    pub(super) const COUNTED: &str = "ignore_error_stats_update";

    pub(super) fn raise(text: &str) -> Error {
        Error::external(Self { text: text.into(), counted: false })
    }

    pub(super) fn to_table(&self, lua: &Lua) -> Result<Table> {
        let table = lua.create_table_from([("err", lua.create_string(&self.text)?)])?;
        if self.counted {
            table.raw_set(Self::COUNTED, true)?;
        }
        Ok(table)
    }
}

/// An error that starts with the caller's position, as those of Lua's libraries do.
pub(super) fn complain(lua: &Lua, message: impl AsRef<str>) -> Error {
    let position = lua.inspect_stack(1, |frame| {
        Some(format!("{}:{}: ", frame.source().short_src?, frame.current_line().filter(|&line| line > 0)?))
    });
    Error::runtime(position.flatten().unwrap_or_default() + message.as_ref())
}

/// What `type` would say.
pub(super) fn type_name(value: &Value) -> &'static str {
    match value {
        Value::Integer(_) => "number",
        Value::LightUserData(_) | Value::Error(_) => "userdata",
        other => other.type_name(),
    }
}

/// Unlike an argument, a string is not converted.
pub(super) fn as_number(value: &Value) -> Option<f64> {
    match *value {
        Value::Integer(number) => Some(number as f64),
        Value::Number(number) => Some(number),
        _ => None,
    }
}

/// Drops the fraction. What is out of range gives the least integer, as it does in Redis on x86.
pub(super) fn truncate(number: f64) -> i64 {
    if number < i64::MAX as f64 { number as i64 } else { i64::MIN }
}

/// For output that is built outside the interpreter, and so escapes its memory limit.
pub(super) fn check_room(output: &[u8], max_bytes: usize) -> Result<()> {
    if output.len() > max_bytes { Err(Error::MemoryError("not enough memory".into())) } else { Ok(()) }
}

/// A call's arguments. Positions count from 1.
pub(super) struct Arguments<'a> {
    pub(super) lua: &'a Lua,
    pub(super) values: MultiValue,
}

impl Arguments<'_> {
    pub(super) fn len(&self) -> usize {
        self.values.len()
    }

    /// `None` if it is nil or missing.
    pub(super) fn get(&self, position: usize) -> Option<&Value> {
        self.values.get(position - 1).filter(|value| !value.is_nil())
    }

    pub(super) fn number(&self, position: usize) -> Result<f64> {
        let number = match self.get(position) {
            Some(text @ Value::String(_)) => self.lua.coerce_number(text.clone())?,
            other => other.and_then(as_number),
        };
        number.ok_or_else(|| self.expected(position, "number"))
    }

    pub(super) fn integer(&self, position: usize) -> Result<i64> {
        self.number(position).map(truncate)
    }

    pub(super) fn integer_or(&self, position: usize, default: i64) -> Result<i64> {
        self.get(position).map_or(Ok(default), |_| self.integer(position))
    }

    pub(super) fn string(&self, position: usize) -> Result<LuaString> {
        self.text(position)?.ok_or_else(|| self.expected(position, "string"))
    }

    /// A string, or a number as a string.
    pub(super) fn text(&self, position: usize) -> Result<Option<LuaString>> {
        self.get(position).map_or(Ok(None), |value| self.lua.coerce_string(value.clone()))
    }

    pub(super) fn bad(&self, position: usize, reason: &str) -> Error {
        let name = self.lua.inspect_stack(0, |frame| frame.names().name.map(String::from)).flatten();
        let name = name.as_deref().unwrap_or("?");
        complain(self.lua, format!("bad argument #{position} to '{name}' ({reason})"))
    }

    fn expected(&self, position: usize, wanted: &str) -> Error {
        let found = self.values.get(position - 1).map_or("no value", type_name);
        self.bad(position, &format!("{wanted} expected, got {found}"))
    }
}

/// Puts a function into a library.
pub(super) fn define<R: IntoLuaMulti>(
    lua: &Lua,
    library: &Table,
    name: &str,
    body: impl Fn(Arguments) -> Result<R> + 'static,
) -> Result<()> {
    library.raw_set(name, lua.create_function(move |lua, values| body(Arguments { lua, values }))?)
}
