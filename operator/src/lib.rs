//! The Kubernetes operator.
//!
//! ```text
//! CodisCluster ─┬─► Secrets, Services, the proxy Deployment
//!               ├─► ServerGroup ─► StatefulSet
//!               └─► a control loop (codis-control), whose record is the cluster's status
//! ```
//!
//! Reconcilers build objects and report status; they decide nothing about slots or roles. Each cluster
//! has its own control loop, which waits on the API server only to commit. Only the holder of the Lease
//! does any of this.

pub mod admin;
mod backup;
mod cache;
mod cluster;
mod conditions;
mod context;
mod control;
mod convert;
mod dashboard;
mod error;
mod events;
mod group;
mod lease;
mod migration;
mod mirror;
mod monitor;
mod names;
mod nodes;
mod objects;
mod pods;
pub mod resources;
mod rollout;
mod run;
mod trigger;
mod watch;

pub use backup::requests::Backups;
pub use error::Error;
pub use monitor::Monitor;
pub use run::{Options, run};
