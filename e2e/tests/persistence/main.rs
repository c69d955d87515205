//! Data that leaves the server's memory: payloads, snapshots, the log, and keys sent to other servers.

mod payloads;
mod slots;
