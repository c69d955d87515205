//! Chooses who answers a read, in a cluster that reads from replicas.
//!
//! What a client has in flight is either all reads, which replicas may answer, or all with primaries. So a
//! read never overtakes the client's write, nor a write its read, and a read can always be sent again.

use codis_command::{Command, Route};

use super::Groups;
use crate::{client::ClientId, worker::Worker};

/// Positions of a group's backends, in tiers from the most wanted to the least.
pub(super) type Readers = Vec<Vec<usize>>;

impl Groups {
    pub(super) fn rank_readers(&mut self, zone: Option<&str>) {
        self.reads_replicas = self.routes.topology().replication.replica_reads;
        let is_near = |&backend: &usize| {
            zone.is_some()
                && self.backends[backend].server.as_ref().and_then(|server| server.zone.as_deref()) == zone
        };
        let readers_of = |primary: usize| {
            let in_group = |&replica: &usize| self.backends[replica].group == self.backends[primary].group;
            let (near, far) = (self.all().len()..self.backends.len()).filter(in_group).partition(is_near);
            let tiers = [near, Vec::from_iter(Some(primary).filter(is_near)), far];
            tiers.into_iter().filter(|tier| !tier.is_empty()).collect()
        };
        self.readers = (0..self.all().len()).map(readers_of).collect();
    }
}

impl Worker {
    /// Settles where the client's next request may go, or says that it must wait for those before it.
    #[inline(never)]
    pub(crate) fn may_send_beside_reads(&mut self, id: ClientId, command: &Command) -> bool {
        let client = &mut self.clients[id];
        // What a client reads under `WATCH` must be at least as new as the watch.
        let is_read = command.may_run_on_replica() && client.session.watch.is_none();
        if client.in_flight == 0 {
            client.reads_replicas = is_read;
        }
        is_read || !client.reads_replicas || command.route == Route::Proxy
    }

    /// The backend for a client's request to `group`.
    #[inline]
    pub(crate) fn backend_for(&self, id: ClientId, group: usize) -> usize {
        if self.groups.reads_replicas && self.clients[id].reads_replicas {
            self.reader(id, group)
        } else {
            group
        }
    }

    /// A client keeps to one replica while that is usable, so that its reads do not go back in time.
    #[inline(never)]
    fn reader(&self, id: ClientId, group: usize) -> usize {
        let is_usable = |&backend: &usize| {
            self.now >= self.groups.backends[backend].shunned_until
                && self.shared_link(backend).is_ok_and(|link| self.links[link].is_open())
        };
        let turn = self.clients[id].number as usize;
        let tiers = self.groups.readers[group].iter();
        let mut candidates =
            tiers.flat_map(|tier| (0..tier.len()).map(move |step| tier[(turn + step) % tier.len()]));
        candidates.find(is_usable).unwrap_or(group)
    }
}
