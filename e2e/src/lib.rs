//! The harness for tests and benchmarks that drive the real binary.
//!
//! ```no_run
//! use codis_e2e::{Server, Value};
//!
//! let server = Server::start();
//! let mut client = server.client();
//! client.ok("SET greeting 'hello world'");
//! assert_eq!(client.run("GET greeting"), Value::from("hello world"));
//! ```
//!
//! | To test | Start |
//! |---|---|
//! | A stand-alone server, or Redis as the oracle | [`Server`], [`Redis`] |
//! | A cluster as people run it, with `codis up` | [`Cluster`] |
//! | Servers and proxies under topologies of the test's own making | [`Wired`] |
//! | Backups to object storage | [`S3`] |
//! | Partitions, and what clients see of faults | [`Network`], [`Registers`] |
//!
//! Everything is synchronous, listens on loopback only, and panics with the reason when it fails.
//! Processes end when they are dropped, and show their logs if the test is failing.

mod attempt;
mod authority;
mod binary;
mod checker;
mod client;
mod cluster;
mod http;
mod network;
mod port;
mod process;
mod registers;
mod s3;
mod scrape;
mod server;
mod wait;
mod wired;

pub use attempt::{Answer, Failure};
pub use authority::{Authority, ELLIPTIC, RSA, mount};
pub use binary::{binary, binary_with_kubernetes, workspace};
pub use client::Client;
pub use cluster::{Cluster, pid_of};
pub use codis_resp::Value;
pub use http::{HttpReply, http};
pub use network::{Cut, Network, Party, Severing};
pub use port::Port;
pub use process::{Process, Signal, signal, thread_states};
pub use registers::Registers;
pub use s3::S3;
pub use scrape::Scrape;
pub use server::{Redis, Server};
pub use wait::{PATIENCE, wait_for, wait_until};
pub use wired::{Member, Wired};
