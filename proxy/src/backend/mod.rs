//! Links to servers.

mod groups;
mod lease;
mod link;
mod receive;
mod skip;

pub(crate) use groups::Groups;
pub(crate) use link::{Context, Draft, Link, LinkId, Role};
