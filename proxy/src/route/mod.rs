//! From a client's request to the groups that must answer it, and back.

mod dispatch;
mod forward;
mod retry;
mod scripts;
mod slots;
mod split;

use codis_command::Command;
use codis_topology::Slot;
pub(crate) use retry::{Hold, Retry};
pub(crate) use scripts::KnownScripts;
pub(crate) use slots::slot_of_request;
pub(crate) use split::Splits;

use crate::{backend::Context, client::ClientId, worker::Micros};

/// Whether a request was taken from the client's input.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Flow {
    Taken,
    /// It is to be offered again when the client has nothing in flight.
    AfterEarlierRequests,
}

/// A request that has a place among its client's replies.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ticket {
    client: u32,
    pub(crate) number: u32,
    pub(crate) command: &'static Command,
    pub(crate) context: Context,
    pub(crate) started: Micros,
}

impl Ticket {
    #[inline]
    pub(crate) fn client(&self) -> ClientId {
        self.client as ClientId
    }

    #[inline]
    pub(crate) fn awaiting(self, purpose: Purpose) -> Awaited {
        Awaited { ticket: self, purpose }
    }
}

/// What a server's reply is to the client.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// The reply itself.
    Whole,
    /// The reply to `EXEC`, after those to `MULTI` and to `commands` others.
    Transaction { slot: Option<Slot>, commands: u32 },
    /// One group's part of a split command.
    Part { split: u32, part: u32 },
    /// An answer for the client's task, which knows what `source` stands for.
    Task { source: u32 },
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Awaited {
    pub(crate) ticket: Ticket,
    pub(crate) purpose: Purpose,
}
