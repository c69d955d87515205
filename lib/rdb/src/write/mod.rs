//! Writing RDB version 10.

mod file;
mod listpack;
mod output;
mod stream;
mod value;

use std::io;

pub use file::Writer;
pub(crate) use output::Output;
pub use stream::StreamWriter;
pub use value::{HashWriter, ItemWriter, SortedSetWriter, ValueWriter};

#[inline]
fn require(holds: bool, otherwise: &'static str) -> io::Result<()> {
    if holds { Ok(()) } else { Err(io::Error::new(io::ErrorKind::InvalidInput, otherwise)) }
}
