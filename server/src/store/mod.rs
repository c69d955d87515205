//! How keys are held in memory.
//!
//! ```text
//! Keyspace ─ a Table for each database and slot
//!   Table ─ a directory of Segments, each of a few hundred buckets
//!     Entry ─ key, deadline and value in one allocation; a large value is an Object beside it
//! ```
//!
//! Each level is shared by reference count and copied on write. A clone is therefore a point-in-time view
//! that another thread can read while this one goes on writing, and no write copies more than a segment.

mod entry;
mod hasher;
mod keyspace;
mod object;
pub(crate) mod packed;
mod segment;
mod table;
#[cfg(test)]
mod tests;

pub(crate) use entry::{Entry, EntryMut, allocator};
pub(crate) use hasher::{hash_of, seed_hasher};
pub(crate) use keyspace::Keyspace;
pub(crate) use object::{Kind, Object};
pub(crate) use table::{Place, Table};
