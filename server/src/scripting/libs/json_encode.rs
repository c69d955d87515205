//! `cjson.encode`.

use mlua::{Error, Lua, Result, Table, Value};

use super::{
    array_shape,
    json::{Options, Switch},
    room,
};
use crate::scripting::native::{Arguments, MAX_DEPTH, as_number, check_room, complain, type_name};

pub(super) fn encode(args: &Arguments, options: Options) -> Result<Value> {
    let lua = args.lua;
    let mut encoder = Encoder { lua, options, room: room(lua), output: Vec::with_capacity(256) };
    encoder.value(&args.values[0], 0)?;
    lua.create_string(encoder.output).map(Value::String)
}

struct Encoder<'a> {
    lua: &'a Lua,
    options: Options,
    room: usize,
    output: Vec<u8>,
}

impl Encoder<'_> {
    fn value(&mut self, value: &Value, depth: usize) -> Result<()> {
        match (value, as_number(value)) {
            (_, Some(number)) => self.number(number)?,
            (Value::String(text), _) => self.string(&text.as_bytes())?,
            (Value::Boolean(truth), _) => self.push(if *truth { "true" } else { "false" }),
            (Value::Table(table), _) => self.table(table, depth + 1)?,
            _ if value.is_nil() || value.is_null() => self.push("null"),
            _ => return Err(self.cannot(type_name(value), "type not supported")),
        }
        check_room(&self.output, self.room)
    }

    fn table(&mut self, table: &Table, depth: usize) -> Result<()> {
        if depth > self.options.encode_depth.min(MAX_DEPTH) {
            return Err(complain(self.lua, format!("Cannot serialise, excessive nesting ({depth})")));
        }
        if let Some(len) = self.array_len(table)? {
            for index in 1..=len {
                self.push(if index == 1 { "[" } else { "," });
                self.value(&table.raw_get(index)?, depth)?;
            }
            self.push("]");
            return Ok(());
        }
        self.push("{");
        for (index, pair) in table.pairs::<Value, Value>().enumerate() {
            let (key, value) = pair?;
            self.push(if index == 0 { "" } else { "," });
            self.key(&key)?;
            self.push(":");
            self.value(&value, depth)?;
        }
        self.push("}");
        Ok(())
    }

    /// An empty table is an object.
    fn array_len(&self, table: &Table) -> Result<Option<usize>> {
        let Some((greatest @ 1.., count)) = array_shape(table)? else { return Ok(None) };
        let Options { sparse_ratio, sparse_safe, convert_sparse, .. } = self.options;
        let is_sparse = sparse_ratio > 0 && greatest > count.saturating_mul(sparse_ratio).max(sparse_safe);
        if is_sparse && convert_sparse == Switch::Off {
            return Err(self.cannot("table", "excessively sparse array"));
        }
        Ok((!is_sparse).then_some(greatest))
    }

    fn key(&mut self, key: &Value) -> Result<()> {
        if let Value::String(text) = key {
            return self.string(&text.as_bytes());
        }
        let number = as_number(key);
        let number =
            number.ok_or_else(|| self.cannot(type_name(key), "table key must be a number or string"))?;
        self.push("\"");
        self.number(number)?;
        self.push("\"");
        Ok(())
    }

    fn string(&mut self, text: &[u8]) -> Result<()> {
        let is_special = |&byte: &u8| byte < b' ' || matches!(byte, b'"' | b'\\' | b'/' | 0x7f);
        self.push("\"");
        for piece in text.split_inclusive(is_special) {
            let Some((&last, plain)) = piece.split_last().filter(|(last, _)| is_special(last)) else {
                self.output.extend_from_slice(piece);
                break;
            };
            self.output.extend_from_slice(plain);
            match last {
                b'"' | b'\\' | b'/' => self.output.extend([b'\\', last]),
                8 => self.push("\\b"),
                b'\t' => self.push("\\t"),
                b'\n' => self.push("\\n"),
                12 => self.push("\\f"),
                b'\r' => self.push("\\r"),
                _ => self.push(&format!("\\u{last:04x}")),
            }
            check_room(&self.output, self.room)?;
        }
        self.push("\"");
        Ok(())
    }

    fn number(&mut self, number: f64) -> Result<()> {
        let precision = self.options.precision;
        match self.options.encode_invalid_numbers {
            _ if number.fract() == 0.0 && number != 0.0 && number.abs() < 10f64.powi(precision as i32) => {
                self.push(itoa::Buffer::new().format(number as i64));
            }
            _ if number.is_finite() => self.push(&with_significant_digits(number, precision)),
            Switch::Off => return Err(self.cannot("number", "must not be NaN or Inf")),
            Switch::Null => self.push("null"),
            Switch::On => self.push(&number.to_string().to_lowercase()),
        }
        Ok(())
    }

    fn push(&mut self, text: &str) {
        self.output.extend_from_slice(text.as_bytes());
    }

    fn cannot(&self, kind: &str, reason: &str) -> Error {
        complain(self.lua, format!("Cannot serialise {kind}: {reason}"))
    }
}

/// As C's `%g` writes a finite number.
fn with_significant_digits(number: f64, digits: usize) -> String {
    let trimmed = |text: &str| {
        if text.contains('.') { text.trim_end_matches('0').trim_end_matches('.') } else { text }.to_owned()
    };
    let scientific = format!("{number:.*e}", digits - 1);
    let (mantissa, exponent) = scientific.split_once('e').expect("the format has an exponent");
    let exponent: i32 = exponent.parse().expect("the exponent is an integer");
    if (-4..digits as i32).contains(&exponent) {
        trimmed(&format!("{number:.*}", (digits as i32 - 1 - exponent) as usize))
    } else {
        format!("{}e{exponent:+03}", trimmed(mantissa))
    }
}
