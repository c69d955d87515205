//! `cjson.decode`. Its errors name the first token that does not fit, as cjson's do.

use std::borrow::Cow;

use mlua::{Error, Lua, Result, Value};

use super::json::{Options, Switch};
use crate::scripting::native::{Arguments, MAX_DEPTH, complain};

pub(super) fn decode(args: &Arguments, options: Options) -> Result<Value> {
    let text = args.string(1)?.as_bytes();
    if text.first_chunk::<2>().is_some_and(|start| start.contains(&0)) {
        return Err(complain(args.lua, "JSON parser does not support UTF-16 or UTF-32"));
    }
    let mut decoder = Decoder { lua: args.lua, options, text: &text, at: 0, token_at: 0 };
    let first = decoder.token();
    let value = decoder.value(first, 0)?;
    match decoder.token() {
        Token::End => Ok(value),
        other => Err(decoder.expected("the end", &other)),
    }
}

enum Token<'a> {
    Mark(u8),
    String(Cow<'a, [u8]>),
    Number(f64),
    Boolean(bool),
    Null,
    End,
    Invalid(&'static str),
}

struct Decoder<'a> {
    lua: &'a Lua,
    options: Options,
    text: &'a [u8],
    at: usize,
    /// Where the last token starts, or where it went wrong.
    token_at: usize,
}

impl<'a> Decoder<'a> {
    fn value(&mut self, token: Token, depth: usize) -> Result<Value> {
        match token {
            Token::String(text) => self.lua.create_string(text).map(Value::String),
            Token::Number(number) => Ok(Value::Number(number)),
            Token::Boolean(truth) => Ok(Value::Boolean(truth)),
            Token::Null => Ok(Value::NULL),
            Token::Mark(b'[') => self.table(b']', depth + 1),
            Token::Mark(b'{') => self.table(b'}', depth + 1),
            other => Err(self.expected("value", &other)),
        }
    }

    fn table(&mut self, closer: u8, depth: usize) -> Result<Value> {
        if depth > self.options.decode_depth.min(MAX_DEPTH) {
            let message = format!("Found too many nested data structures ({depth}) at character {}", self.at);
            return Err(complain(self.lua, message));
        }
        let (table, mut token) = (self.lua.create_table()?, self.token());
        if matches!(token, Token::Mark(mark) if mark == closer) {
            return Ok(Value::Table(table));
        }
        for index in 1.. {
            if closer == b']' {
                table.raw_seti(index, self.value(token, depth)?)?;
            } else {
                let key = self.key(token)?;
                let first = self.token();
                table.raw_set(key, self.value(first, depth)?)?;
            }
            match self.token() {
                Token::Mark(b',') => token = self.token(),
                Token::Mark(mark) if mark == closer => break,
                other if closer == b']' => return Err(self.expected("comma or array end", &other)),
                other => return Err(self.expected("comma or object end", &other)),
            }
        }
        Ok(Value::Table(table))
    }

    /// With its colon.
    fn key(&mut self, token: Token) -> Result<mlua::LuaString> {
        let Token::String(key) = token else { return Err(self.expected("object key string", &token)) };
        match self.token() {
            Token::Mark(b':') => self.lua.create_string(key),
            other => Err(self.expected("colon", &other)),
        }
    }

    fn rest(&self) -> &'a [u8] {
        &self.text[self.at..]
    }

    fn skip(&mut self, prefix: &[u8]) -> bool {
        let found = self.rest().starts_with(prefix);
        self.at += if found { prefix.len() } else { 0 };
        found
    }

    fn token(&mut self) -> Token<'a> {
        self.at += self.rest().iter().take_while(|byte| matches!(byte, b' ' | b'\t' | b'\n' | b'\r')).count();
        self.token_at = self.at;
        match self.rest().first() {
            None | Some(0) => Token::End,
            Some(&mark @ (b'{' | b'}' | b'[' | b']' | b',' | b':')) => {
                self.at += 1;
                Token::Mark(mark)
            }
            Some(b'"') => self.string().unwrap_or_else(|reason| {
                self.token_at = self.at;
                Token::Invalid(reason)
            }),
            _ if self.skip(b"true") => Token::Boolean(true),
            _ if self.skip(b"false") => Token::Boolean(false),
            _ if self.skip(b"null") => Token::Null,
            _ => self.number(),
        }
    }

    /// Beyond JSON, C's spellings pass unless the options forbid them: `+1`, `01`, `0x1f`, `inf` and `nan`.
    fn number(&mut self) -> Token<'a> {
        let rest = self.rest();
        let sign_len = usize::from(matches!(rest[0], b'+' | b'-'));
        let unsigned = &rest[sign_len..];
        let starts = |word: &str| {
            unsigned.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word.as_bytes()))
        };
        let word = ["infinity", "inf", "nan"].into_iter().find(|word| starts(word));
        let is_beyond_json =
            rest[0] == b'+' || word.is_some() || matches!(unsigned, [b'0', b'0'..=b'9' | b'x' | b'X', ..]);
        let refused = is_beyond_json && self.options.decode_invalid_numbers == Switch::Off;
        if !matches!(rest[0], b'-' | b'0'..=b'9') && (refused || !is_beyond_json) {
            return Token::Invalid("invalid token");
        }
        let hex_digits = || unsigned[2..].iter().map_while(|&byte| char::from(byte).to_digit(16));
        let (len, magnitude) = if starts("0x") && hex_digits().next().is_some() {
            (
                2 + hex_digits().count(),
                Some(hex_digits().fold(0.0, |sum, digit| sum * 16.0 + f64::from(digit))),
            )
        } else {
            let len = word.map_or_else(|| decimal_len(unsigned), str::len);
            (len, std::str::from_utf8(&unsigned[..len]).ok().and_then(|text| text.parse().ok()))
        };
        let Some(magnitude) = magnitude.filter(|_| !refused) else { return Token::Invalid("invalid number") };
        self.at += sign_len + len;
        Token::Number(if rest[0] == b'-' { -magnitude } else { magnitude })
    }

    fn string(&mut self) -> std::result::Result<Token<'a>, &'static str> {
        self.at += 1;
        let mut unescaped = Vec::new();
        loop {
            let rest = self.rest();
            let plain = &rest[..memchr::memchr3(b'"', b'\\', 0, rest).unwrap_or(rest.len())];
            self.at += plain.len();
            let is_last = self.skip(b"\"");
            if is_last && unescaped.is_empty() {
                return Ok(Token::String(plain.into()));
            }
            unescaped.extend_from_slice(plain);
            match *self.rest() {
                _ if is_last => return Ok(Token::String(unescaped.into())),
                [b'\\', b'u', ..] => {
                    let character = self.unicode_escape().ok_or("invalid unicode escape code")?;
                    unescaped.extend(character.encode_utf8(&mut [0; 4]).bytes());
                }
                [b'\\', ref after @ ..] => {
                    let known = b"\"\\/btnfr".iter().position(|letter| Some(letter) == after.first());
                    unescaped.push(b"\"\\/\x08\t\n\x0c\r"[known.ok_or("invalid escape code")?]);
                    self.at += 2;
                }
                _ => return Err("unexpected end of string"),
            }
        }
    }

    /// One escape, or two that are a surrogate pair.
    fn unicode_escape(&mut self) -> Option<char> {
        let units = self.rest().chunks_exact(6).take(2).map_while(|escape| {
            let mut unit = [0; 2];
            hex::decode_to_slice(escape.strip_prefix(b"\\u")?, &mut unit).ok()?;
            Some(u16::from_be_bytes(unit))
        });
        let character = char::decode_utf16(units).next()?.ok()?;
        self.at += 6 * character.len_utf16();
        Some(character)
    }

    fn expected(&self, wanted: &str, token: &Token) -> Error {
        let found = match token {
            Token::Mark(b'{') => "T_OBJ_BEGIN",
            Token::Mark(b'}') => "T_OBJ_END",
            Token::Mark(b'[') => "T_ARR_BEGIN",
            Token::Mark(b']') => "T_ARR_END",
            Token::Mark(b':') => "T_COLON",
            Token::Mark(_) => "T_COMMA",
            Token::String(_) => "T_STRING",
            Token::Number(_) => "T_NUMBER",
            Token::Boolean(_) => "T_BOOLEAN",
            Token::Null => "T_NULL",
            Token::End => "T_END",
            Token::Invalid(reason) => reason,
        };
        complain(self.lua, format!("Expected {wanted} but found {found} at character {}", self.token_at + 1))
    }
}

/// How much of `text` looks like digits, a fraction and an exponent.
fn decimal_len(text: &[u8]) -> usize {
    let digits_end =
        |from: usize| from + text[from..].iter().take_while(|byte| byte.is_ascii_digit()).count();
    let whole = digits_end(0);
    let end = if text.get(whole) == Some(&b'.') { digits_end(whole + 1) } else { whole };
    match text[end..] {
        [b'e' | b'E', b'0'..=b'9', ..] | [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] => digits_end(end + 2),
        _ => end,
    }
}
