//! Connections: accepting them, reading their requests and sending their replies.

mod client;
mod clients;
mod direct;
mod gate;
mod limits;
mod options;
mod requests;
mod turn;

pub(crate) use client::{Client, State};
pub(crate) use clients::{ClientId, Clients, Ticket};
pub(crate) use options::Replies;
pub(crate) use turn::Network;
