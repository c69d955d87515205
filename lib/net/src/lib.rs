//! Sockets and buffers for the event loops of the server and the proxy.
//!
//! Both loops use edge-triggered readiness, and spend one system call per peer and direction in a turn.

mod buffer;
mod listener;
mod socket;

pub use buffer::{Buffer, BufferPool};
pub use listener::{Listener, raise_descriptor_limit};
pub use socket::{Received, Socket};
