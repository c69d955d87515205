//! The server as a member of a cluster: its links, its topology and the slots that it owns.

mod ownership;
pub(crate) mod proxy;
mod session;

pub(crate) use ownership::Membership;
pub(crate) use session::{COMMANDS, LinkState};
