//! The server as a member of a cluster: its links, its topology and the slots that it owns.

mod ownership;
pub(crate) mod proxy;
mod retirement;
mod session;
mod usage;

pub(crate) use ownership::{Membership, Service};
pub(crate) use retirement::is_relied_on;
pub(crate) use session::{COMMANDS, LinkState};
