//! RESP2 and RESP3 framing and encoding, with no I/O.
//!
//! The request path never builds a value tree: [`RequestFramer`] and [`ReplyFramer`] only find where a
//! message ends, and [`Reply`] appends to a byte buffer. [`Value`] is for everything off that path.

mod args;
mod frame;
mod inline;
mod number;
mod request;
mod value;
mod write;

pub use args::{Args, OwnedArgs, Span};
pub use frame::ReplyFramer;
pub use inline::{inline_to_request, split_words};
pub use number::{FloatText, parse_f64, parse_i64};
pub use request::{Frame, Limits, RequestFramer};
pub use value::Value;
pub use write::{Protocol, Reply, Unsized, write_array_header, write_bulk, write_command};

/// Bytes that are not RESP. The connection cannot be used afterwards. The texts are Redis's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ProtocolError {
    #[error("Protocol error: invalid multibulk length")]
    ArrayLength,
    #[error("Protocol error: invalid bulk length")]
    BulkLength,
    #[error("Protocol error: unauthenticated multibulk length")]
    UnauthenticatedArrayLength,
    #[error("Protocol error: unauthenticated bulk length")]
    UnauthenticatedBulkLength,
    #[error("Protocol error: too big mbulk count string")]
    ArrayHeaderTooLong,
    #[error("Protocol error: too big bulk count string")]
    BulkHeaderTooLong,
    #[error("Protocol error: expected '$', got '{}'", char::from(*.0))]
    ExpectedBulk(u8),
    #[error("Protocol error: invalid CRLF in request")]
    MissingCrlf,
    #[error("Protocol error: too big inline request")]
    InlineTooLong,
    #[error("Protocol error: unbalanced quotes in request")]
    UnbalancedQuotes,
    #[error("Protocol error: too big request")]
    RequestTooLong,
    #[error("Protocol error: malformed reply")]
    MalformedReply,
    #[error("Protocol error: reply is nested too deeply")]
    TooDeep,
}
