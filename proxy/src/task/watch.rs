//! `WATCH`, which keeps a link until the transaction is over.

use codis_resp::write_command;
use codis_topology::Slot;

use super::{Job, Step};
use crate::{
    backend::LinkId,
    client::ClientId,
    errors::{CROSS_SLOT, Obstacle},
    route::slot_of_request,
    wire::{error_reply, is_error},
    worker::Worker,
};

#[derive(Clone, Copy)]
pub(crate) struct Watch {
    pub(super) slot: Slot,
    /// Without it nobody knows whether the keys have changed, so the transaction aborts.
    pub(super) link: Option<LinkId>,
    /// The client has been told that a key is watched.
    confirmed: bool,
}

impl Watch {
    pub(crate) fn lose(&mut self, link: LinkId) {
        self.link.take_if(|own| *own == link);
    }
}

impl Worker {
    pub(super) fn step_watch(&mut self, job: &mut Job) -> Result<Step, Obstacle> {
        let (ticket, id, args) = (job.ticket, job.ticket.client(), job.request.args());
        if let Some(reply) = job.last_reply() {
            match &mut self.clients[id].session.watch {
                Some(watch) if !is_error(reply) => watch.confirmed = true,
                Some(watch) if !watch.confirmed => self.unwatch(id),
                _ => {}
            }
            return Ok(Step::Done(reply.to_vec()));
        }
        let earlier = self.clients[id].session.watch.take().filter(|watch| watch.confirmed);
        self.clients[id].session.watch = earlier;
        let slot = slot_of_request(self.groups.routes.slot_map(), ticket.context.db, ticket.command, args);
        let Some(slot) = slot.ok().flatten().filter(|&slot| earlier.is_none_or(|watch| watch.slot == slot))
        else {
            return Ok(Step::Done(error_reply(CROSS_SLOT)));
        };
        let link = match earlier {
            Some(Watch { link: Some(link), .. }) => link,
            Some(Watch { link: None, .. }) => return Ok(Step::Done(b"+OK\r\n".to_vec())),
            None => {
                let link = self.lease(id, self.groups.owner(ticket.context.db, slot)?)?;
                let client = &mut self.clients[id];
                client.session.watch = Some(Watch { slot, link: client.leases.pop(), confirmed: false });
                link
            }
        };
        self.send(link, ticket.context, 1, job.awaiting(0), |out| out.extend_from_slice(args.request()));
        Ok(Step::Sent)
    }

    pub(crate) fn unwatch(&mut self, id: ClientId) {
        if let Some(Watch { link: Some(link), .. }) = self.clients[id].session.watch.take() {
            let context = self.links[link].context.unwrap_or_default();
            self.send(link, context, 1, None, |out| write_command(out, ["UNWATCH"]));
            self.give_back(link);
        }
    }
}
