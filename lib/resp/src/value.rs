//! A decoded reply, for tools, scripts and tests.

use std::fmt;

use crate::{ProtocolError, frame::element};

const MAX_DEPTH: usize = 256;

#[derive(Clone, PartialEq)]
pub enum Value {
    Simple(String),
    Error(String),
    Int(i64),
    Bulk(Vec<u8>),
    /// RESP3's null, or RESP2's null bulk.
    Null,
    /// RESP2's null array.
    NullArray,
    Bool(bool),
    Double(f64),
    BigNumber(String),
    /// The text with its format in front, as in `txt:hello`.
    Verbatim(Vec<u8>),
    Array(Vec<Value>),
    Set(Vec<Value>),
    Map(Vec<(Value, Value)>),
    Push(Vec<Value>),
}

impl Value {
    /// Decodes one whole reply, as [`ReplyFramer`](crate::ReplyFramer) delimits it. Attributes are dropped.
    pub fn decode(reply: &[u8]) -> Result<Self, ProtocolError> {
        decode_at(reply, &mut 0, 0)
    }

    /// The bytes of a bulk, simple or verbatim string.
    pub fn as_bytes(&self) -> Option<&[u8]> {
        match self {
            Self::Bulk(bytes) => Some(bytes),
            Self::Simple(text) => Some(text.as_bytes()),
            Self::Verbatim(bytes) => bytes.get(4..),
            _ => None,
        }
    }

    pub fn as_str(&self) -> Option<&str> {
        std::str::from_utf8(self.as_bytes()?).ok()
    }

    pub fn as_int(&self) -> Option<i64> {
        if let Self::Int(number) = self { Some(*number) } else { None }
    }

    /// The items of an array, set or push.
    pub fn as_items(&self) -> Option<&[Self]> {
        if let Self::Array(items) | Self::Set(items) | Self::Push(items) = self { Some(items) } else { None }
    }
}

fn decode_at(input: &[u8], at: &mut usize, depth: usize) -> Result<Value, ProtocolError> {
    const MALFORMED: ProtocolError = ProtocolError::MalformedReply;
    if depth > MAX_DEPTH {
        return Err(ProtocolError::TooDeep);
    }
    let (end, children) = element(input, *at)?.ok_or(MALFORMED)?;
    let (marker, body) = (input[*at], input[*at + 1..end].strip_suffix(b"\r\n").ok_or(MALFORMED)?);
    *at = end;
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    let payload = || memchr::memchr(b'\n', body).map(|newline| &body[newline + 1..]).ok_or(MALFORMED);
    let mut items = (0..children).map(|_| decode_at(input, at, depth + 1)).collect::<Result<Vec<_>, _>>()?;
    Ok(match (marker, body) {
        (b'_', _) | (b'$', b"-1") => Value::Null,
        (b'*', b"-1") => Value::NullArray,
        (b'+', _) => Value::Simple(text(body)),
        (b'-', _) => Value::Error(text(body)),
        (b'!', _) => Value::Error(text(payload()?)),
        (b'(', _) => Value::BigNumber(text(body)),
        (b':', _) => Value::Int(text(body).parse().map_err(|_| MALFORMED)?),
        (b',', _) => Value::Double(text(body).parse().map_err(|_| MALFORMED)?),
        (b'#', b"t" | b"f") => Value::Bool(body == b"t"),
        (b'$', _) => Value::Bulk(payload()?.to_vec()),
        (b'=', _) => Value::Verbatim(payload()?.to_vec()),
        (b'*', _) => Value::Array(items),
        (b'~', _) => Value::Set(items),
        (b'>', _) => Value::Push(items),
        (b'|', _) => items.pop().ok_or(MALFORMED)?,
        (b'%', _) => {
            let mut items = items.into_iter();
            Value::Map(std::iter::from_fn(|| items.next().zip(items.next())).collect())
        }
        _ => return Err(MALFORMED),
    })
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Bulk(text.as_bytes().to_vec())
    }
}

impl fmt::Debug for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Simple(text) => write!(f, "+{text}"),
            Self::Error(text) => write!(f, "-{text}"),
            Self::Int(number) => write!(f, ":{number}"),
            Self::Bulk(bytes) => write!(f, "\"{}\"", bytes.escape_ascii()),
            Self::Null => f.write_str("null"),
            Self::NullArray => f.write_str("null[]"),
            Self::Bool(truth) => write!(f, "#{truth}"),
            Self::Double(number) => write!(f, ",{number}"),
            Self::BigNumber(digits) => write!(f, "({digits}"),
            Self::Verbatim(bytes) => write!(f, "=\"{}\"", bytes.escape_ascii()),
            Self::Array(items) => write!(f, "{items:?}"),
            Self::Set(items) => write!(f, "~{items:?}"),
            Self::Push(items) => write!(f, ">{items:?}"),
            Self::Map(pairs) => f.debug_map().entries(pairs.iter().map(|(key, value)| (key, value))).finish(),
        }
    }
}
