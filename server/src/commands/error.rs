//! Error replies. The texts are Redis's, because clients match on them.

use std::borrow::Cow;

use codis_resp::Reply;

pub(crate) type Outcome = Result<(), Error>;

/// The text starts with its code, such as `ERR`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Error(Cow<'static, [u8]>);

impl Error {
    pub(crate) const SYNTAX: Self = Self::new("ERR syntax error");
    pub(crate) const WRONG_TYPE: Self =
        Self::new("WRONGTYPE Operation against a key holding the wrong kind of value");
    pub(crate) const NOT_AN_INTEGER: Self = Self::new("ERR value is not an integer or out of range");
    pub(crate) const NOT_A_FLOAT: Self = Self::new("ERR value is not a valid float");
    pub(crate) const OVERFLOW: Self = Self::new("ERR increment or decrement would overflow");
    pub(crate) const NO_SUCH_KEY: Self = Self::new("ERR no such key");
    pub(crate) const OUT_OF_MEMORY: Self =
        Self::new("OOM command not allowed when used memory > 'maxmemory'.");
    pub(crate) const CROSS_SLOT: Self = Self::new(
        "CROSSSLOT Keys in request don't hash to the same slot; give them one {tag} or use a pinned database",
    );

    pub(crate) const fn new(text: &'static str) -> Self {
        Self(Cow::Borrowed(text.as_bytes()))
    }

    /// Puts a client's argument, cut to a sensible length, between two texts.
    pub(crate) fn quoting(before: &str, argument: &[u8], after: &str) -> Self {
        [before.as_bytes(), &argument[..argument.len().min(1024)], after.as_bytes()].concat().into()
    }

    pub(crate) fn arity(command: &str) -> Self {
        format!("ERR wrong number of arguments for '{command}' command").into()
    }

    pub(crate) fn text(&self) -> &[u8] {
        &self.0
    }
}

impl From<Vec<u8>> for Error {
    fn from(text: Vec<u8>) -> Self {
        Self(Cow::Owned(text))
    }
}

impl From<String> for Error {
    fn from(text: String) -> Self {
        text.into_bytes().into()
    }
}

/// For loops in which a short request can ask for far more than the server holds.
#[inline]
pub(crate) fn check_reply_size(reply: &mut Reply) -> Outcome {
    const MAX_REPLY_BYTES: usize = 1 << 30;
    if reply.buffer().len() > MAX_REPLY_BYTES {
        Err(Error::new("ERR the reply would be over 1 GiB"))
    } else {
        Ok(())
    }
}
