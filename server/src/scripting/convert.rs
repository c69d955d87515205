//! Replies as Lua values, and Lua values as replies.

use codis_resp::{Protocol, Reply, parse_i64};
use mlua::{Error, IntoLua, Lua, LuaString, Result, Table, Value};

use super::native::{ErrorReply, MAX_DEPTH, as_number, truncate};
use crate::{commands::check_reply_size, stats::Stats};

/// The fields that make a table stand for something other than an array, interned once.
pub(super) struct Fields {
    err: LuaString,
    ok: LuaString,
    double: LuaString,
    big_number: LuaString,
    verbatim_string: LuaString,
    map: LuaString,
    set: LuaString,
}

impl Fields {
    pub(super) fn new(lua: &Lua) -> Result<Self> {
        Ok(Self {
            err: lua.create_string("err")?,
            ok: lua.create_string("ok")?,
            double: lua.create_string("double")?,
            big_number: lua.create_string("big_number")?,
            verbatim_string: lua.create_string("verbatim_string")?,
            map: lua.create_string("map")?,
            set: lua.create_string("set")?,
        })
    }

    pub(super) fn error_in(&self, table: &Table) -> Result<Option<ErrorReply>> {
        let Value::String(text) = table.raw_get(&self.err)? else { return Ok(None) };
        Ok(Some(ErrorReply { text: text.as_bytes().to_vec(), counted: table.raw_get(ErrorReply::COUNTED)? }))
    }
}

/// Reads a reply that a command has just written.
pub(super) struct ReplyReader<'a> {
    pub(super) lua: &'a Lua,
    pub(super) fields: &'a Fields,
    pub(super) input: &'a [u8],
}

impl<'a> ReplyReader<'a> {
    pub(super) fn value(&mut self, depth: usize) -> Result<Value> {
        let end = self.input.iter().position(|&byte| byte == b'\r').filter(|_| depth < MAX_DEPTH);
        let (&marker, line) = self.take(end.ok_or_else(malformed)?)?.split_first().ok_or_else(malformed)?;
        let count = || parse_i64(line).and_then(|count| usize::try_from(count).ok()).ok_or_else(malformed);
        let Self { lua, fields, .. } = *self;
        match (marker, line) {
            (b'$' | b'*', b"-1") => Ok(Value::Boolean(false)),
            (b'$', _) => lua.create_string(self.take(count()?)?).map(Value::String),
            (b':', _) => Ok(Value::Number(parse_i64(line).ok_or_else(malformed)? as f64)),
            (b'+', _) => self.tagged(&fields.ok, lua.create_string(line)?),
            (b'*' | b'>', _) => {
                let array = lua.create_table_with_capacity(count()?, 0)?;
                (1..=count()?).try_for_each(|at| array.raw_seti(at, self.value(depth + 1)?))?;
                Ok(Value::Table(array))
            }
            (b'-', _) => ErrorReply { text: line.into(), counted: true }.to_table(lua).map(Value::Table),
            (b'_', _) => Ok(Value::Nil),
            (b'#', _) => Ok(Value::Boolean(line == b"t")),
            (b',', _) => {
                let number = std::str::from_utf8(line).ok().and_then(|text| text.parse::<f64>().ok());
                self.tagged(&fields.double, number.ok_or_else(malformed)?)
            }
            (b'(', _) => self.tagged(&fields.big_number, lua.create_string(line)?),
            (b'=', _) => {
                let (format, text) = self.take(count()?)?.split_at_checked(4).ok_or_else(malformed)?;
                let parts =
                    [("format", lua.create_string(&format[..3])?), ("string", lua.create_string(text)?)];
                self.tagged(&fields.verbatim_string, lua.create_table_from(parts)?)
            }
            (b'%' | b'~', _) => {
                let (members, is_map) = (lua.create_table()?, marker == b'%');
                for _ in 0..count()? {
                    let key = self.value(depth + 1)?;
                    members
                        .raw_set(key, if is_map { self.value(depth + 1)? } else { Value::Boolean(true) })?;
                }
                self.tagged(if is_map { &fields.map } else { &fields.set }, members)
            }
            _ => Err(malformed()),
        }
    }

    /// These bytes, and the line break after them.
    fn take(&mut self, len: usize) -> Result<&'a [u8]> {
        let (taken, rest) = self.input.split_at_checked(len + 2).ok_or_else(malformed)?;
        self.input = rest;
        Ok(&taken[..len])
    }

    fn tagged(&self, field: &LuaString, value: impl IntoLua) -> Result<Value> {
        self.lua.create_table_from([(field, value)]).map(Value::Table)
    }
}

fn malformed() -> Error {
    Error::runtime("the command's reply cannot be given to a script")
}

/// Writes what a script returned. It runs none of the script's code, such as metamethods.
pub(super) struct ReplyWriter<'a, 'b> {
    pub(super) fields: &'a Fields,
    pub(super) reply: &'a mut Reply<'b>,
    pub(super) stats: &'a mut Stats,
    /// The one that the script chose with `redis.setresp`.
    pub(super) protocol: Protocol,
    /// Once it is passed, no table is entered, so that one that holds itself twice ends too.
    pub(super) too_deep: bool,
}

impl ReplyWriter<'_, '_> {
    pub(super) fn value(&mut self, value: &Value, depth: usize) -> Result<()> {
        match value {
            Value::String(text) => self.reply.bulk(&*text.as_bytes()),
            Value::Integer(number) => self.reply.int(truncate(*number as f64)),
            Value::Number(number) => self.reply.int(truncate(*number)),
            Value::Boolean(truth) if self.protocol == Protocol::Resp3 => self.reply.bool(*truth),
            Value::Boolean(true) => self.reply.int(1),
            Value::Table(_) if self.too_deep || depth >= MAX_DEPTH => {
                self.too_deep = true;
                self.error(&ErrorReply { text: b"ERR reached lua stack limit".into(), counted: false });
            }
            Value::Table(table) => self.table(table, depth + 1)?,
            _ => self.reply.null(),
        }
        check_reply_size(self.reply).map_err(|_| Error::runtime("the reply would be over 1 GiB"))
    }

    pub(super) fn error(&mut self, error: &ErrorReply) {
        if !error.counted {
            self.stats.count_error(&error.text);
        }
        self.reply.error(&error.text);
    }

    fn table(&mut self, table: &Table, depth: usize) -> Result<()> {
        if self.scalar(table)? {
            return Ok(());
        }
        let (start, mut count) = (self.reply.begin(), 0);
        if let Value::Table(map) = table.raw_get(&self.fields.map)? {
            map.for_each(|key, value| {
                count += 1;
                self.value(&key, depth).and_then(|()| self.value(&value, depth))
            })?;
            self.reply.finish(start, |reply| reply.map(count));
        } else if let Value::Table(set) = table.raw_get(&self.fields.set)? {
            set.for_each(|member, _: Value| {
                count += 1;
                self.value(&member, depth)
            })?;
            self.reply.finish(start, |reply| reply.set(count));
        } else {
            for item in table.sequence_values() {
                count += 1;
                self.value(&item?, depth)?;
            }
            self.reply.finish(start, |reply| reply.array(count));
        }
        Ok(())
    }

    /// Returns whether the table stood for a single value.
    fn scalar(&mut self, table: &Table) -> Result<bool> {
        let fields = self.fields;
        if let Some(error) = fields.error_in(table)? {
            self.error(&error);
        } else if let Value::String(status) = table.raw_get(&fields.ok)? {
            self.reply.simple(&*status.as_bytes());
        } else if let Some(number) = as_number(&table.raw_get(&fields.double)?) {
            self.reply.double(number);
        } else if let Value::String(digits) = table.raw_get(&fields.big_number)? {
            let on_one_line = |&byte| if matches!(byte, b'\r' | b'\n') { b' ' } else { byte };
            self.reply.big_number(&digits.as_bytes().iter().map(on_one_line).collect::<Vec<_>>());
        } else if let Value::Table(parts) = table.raw_get(&fields.verbatim_string)?
            && let (Value::String(format), Value::String(text)) =
                (parts.raw_get("format")?, parts.raw_get("string")?)
        {
            let format = std::array::from_fn(|at| format.as_bytes().get(at).copied().unwrap_or(b' '));
            self.reply.verbatim(&format, &*text.as_bytes());
        } else {
            return Ok(false);
        }
        Ok(true)
    }
}
