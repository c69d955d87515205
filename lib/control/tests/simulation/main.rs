//! The real decisions and the real fencing rules, around modelled servers, proxies and clients, in virtual time.
//!
//! `CODIS_SEEDS=FIRST..END` chooses the seeds of the random runs. A run of one seed prints its story.

mod chaos;
mod checker;
mod cluster;
mod failover;
mod network;
mod operator;
mod reports;
mod resharding;
mod scale;
mod server;
mod streams;
