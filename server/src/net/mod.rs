//! Connections: accepting them, reading their requests and sending their replies.

mod client;
mod clients;
mod gate;
mod requests;
mod turn;

pub(crate) use client::{Client, State};
pub(crate) use clients::{ClientId, Clients, Ticket};
pub(crate) use turn::Network;
