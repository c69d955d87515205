//! The bounded pool of dedicated links.

use std::{io, sync::atomic::Ordering::Relaxed};

use super::{LinkId, Role};
use crate::{client::ClientId, errors::Obstacle, worker::Worker};

impl Worker {
    /// Lends the client a link to `group` that carries nothing else, until its task's next step.
    pub(crate) fn lease(&mut self, client: ClientId, group: usize) -> Result<LinkId, Obstacle> {
        self.shared_link(group)?;
        let role = Role::Dedicated { holder: Some(client) };
        let id = match self.groups.backends[group].idle.pop() {
            Some(id) => id,
            None => self.dial_dedicated(group, role)?,
        };
        self.links[id].role = role;
        self.clients[client].leases.push(id);
        Ok(id)
    }

    fn dial_dedicated(&mut self, group: usize, role: Role) -> Result<LinkId, Obstacle> {
        if self.is_out_of_dedicated_links()
            && let Some(&spare) = self.groups.backends.iter().find_map(|backend| backend.idle.first())
        {
            self.close_link(spare, &io::Error::other("another group needs the link"));
        }
        let max = self.shared.config.max_dedicated_links;
        let count = &self.shared.dedicated_links;
        count
            .fetch_update(Relaxed, Relaxed, |count| (count < max).then_some(count + 1))
            .map_err(|_| Obstacle::NoDedicatedLink)?;
        self.dial(group, role).map_err(|error| {
            tracing::debug!(%error, "cannot open a dedicated link");
            self.shared.dedicated_links.fetch_sub(1, Relaxed);
            Obstacle::NoDedicatedLink
        })
    }

    fn is_out_of_dedicated_links(&self) -> bool {
        self.shared.dedicated_links.load(Relaxed) >= self.shared.config.max_dedicated_links
    }

    pub(crate) fn end_leases(&mut self, client: ClientId) {
        while let Some(id) = self.clients[client].leases.pop() {
            self.give_back(id);
        }
    }

    /// A link whose command is still unanswered is closed, which is what cancels a wait on the server.
    pub(crate) fn give_back(&mut self, id: LinkId) {
        // At the limit, an idle link here would be one that another worker cannot have.
        let scarce = self.shared.workers.len() > 1 && self.is_out_of_dedicated_links();
        let link = &mut self.links[id];
        match link.group {
            Some(group) if !scarce && link.pending.iter().all(|pending| pending.awaited.is_none()) => {
                (link.role, link.blocked_until) = (Role::Dedicated { holder: None }, 0);
                self.groups.backends[group].idle.push(id);
            }
            _ => self.close_link(id, &io::Error::other("the client has gone")),
        }
    }
}
