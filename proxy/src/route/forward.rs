//! Sends pipelined requests to their groups, and takes their replies.

use codis_command::{Flags, Route};
use codis_resp::Args;
use codis_topology::Slot;

use super::{Awaited, Purpose, Ticket, slot_of_request};
use crate::{errors::Obstacle, worker::Worker};

impl Worker {
    /// Sends the request or answers it, or else leaves everything as it was.
    #[inline]
    pub(super) fn forward(&mut self, ticket: Ticket, args: Args) -> Result<(), Obstacle> {
        let Ticket { command, context, .. } = ticket;
        let slot_map = self.groups.routes.slot_map();
        let group = match (command.only_key(), command.route) {
            (Some(at), _) if !command.flags.contains(Flags::UNLISTED_KEYS) => {
                self.groups.owner(context.db, slot_map.slot_of(context.db, &args[at]))?
            }
            (_, Route::Split(_)) => return self.forward_split(ticket, args),
            (_, Route::PubSub) => self.group_for_pubsub(ticket.client(), context.db, command, args),
            _ => match slot_of_request(slot_map, context.db, command, args) {
                Ok(slot) => self.group_for(ticket, slot)?,
                Err(error) => {
                    self.fail(ticket, error);
                    return Ok(());
                }
            },
        };
        self.forward_whole(self.backend_for(ticket.client(), group), ticket, args)
    }

    #[inline]
    pub(super) fn forward_whole(&mut self, group: usize, ticket: Ticket, args: Args) -> Result<(), Obstacle> {
        let (link, awaited) = (self.shared_link(group)?, ticket.awaiting(Purpose::Whole));
        self.send(link, ticket.context, 1, Some(awaited), |out| out.extend_from_slice(args.request()));
        Ok(())
    }

    /// The slot's owner. Without a slot, a client keeps to one group, so that its requests keep their order.
    pub(crate) fn group_for(&self, ticket: Ticket, slot: Option<Slot>) -> Result<usize, Obstacle> {
        match slot {
            Some(slot) => self.groups.owner(ticket.context.db, slot),
            None => Ok(self.any_group(ticket.client())),
        }
    }

    pub(crate) fn any_group(&self, client: usize) -> usize {
        self.groups.any(client + self.groups.rotation())
    }

    /// Takes a server's reply, or the error that stands for it.
    #[inline]
    pub(crate) fn deliver(&mut self, Awaited { ticket, purpose }: Awaited, reply: &[u8]) {
        match purpose {
            Purpose::Whole | Purpose::Transaction { .. } => self.complete(ticket, reply),
            Purpose::Part { split, part } => self.take_part(ticket, split, part, reply),
            Purpose::Task { source } => self.take_answer(ticket.client(), source, reply),
        }
    }
}
