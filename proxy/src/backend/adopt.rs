//! Takes a new topology: keeps the links whose server keeps its part, and retires the others.

use std::sync::Arc;

use codis_topology::{Endpoint, Group, Handover, Replica, SlotSet, Standing, Topology};

use super::{LinkId, Role, groups::Backend};
use crate::{
    shared::lock,
    worker::{MILLISECOND, Micros, Worker, micros},
};

/// How long a primary that was replaced by force may stay silent. Its clients wait for this to pass.
const DEPOSED_PATIENCE: Micros = 30 * MILLISECOND;
/// Proxies that have yet to hear of a switchover still publish on the former primary.
const LAST_MESSAGES_PATIENCE: Micros = 100 * MILLISECOND;

fn is_same_server(one: Option<&Endpoint>, other: Option<&Endpoint>) -> bool {
    one.map(|server| (&server.member, server.addr)) == other.map(|server| (&server.member, server.addr))
}

/// The slots that their owners are known to refuse.
fn suspended_slots(topology: &Topology) -> Option<SlotSet> {
    let paused = topology.groups.iter().filter(|group| group.is_pausing()).map(|group| &group.slots);
    let sealed = topology.moves.iter().filter(|batch| batch.sealed).map(|batch| &batch.slots);
    Some(paused.chain(sealed).flat_map(SlotSet::iter).collect()).filter(|slots: &SlotSet| !slots.is_empty())
}

fn is_successor(group: &Group, replica: &Replica) -> bool {
    matches!(&group.handover, Some(Handover::Pausing(successor)) if *successor == replica.endpoint.member)
}

impl Worker {
    pub(crate) fn adopt_topology(&mut self) {
        let Some(routes) = self.shared.routes().filter(|routes| !Arc::ptr_eq(routes, &self.groups.routes))
        else {
            return;
        };
        let topology = routes.topology();
        let mut backends = self.backends_for(topology);
        let mut positions = vec![None; self.groups.backends.len()];
        let mut promoted = Vec::new();
        for (position, backend) in backends.iter_mut().enumerate() {
            let Some(old) = self.predecessor(backend) else { continue };
            positions[old] = Some(position);
            let old = &mut self.groups.backends[old];
            promoted.extend((old.is_replica && !backend.is_replica).then_some(position));
            backend.take_links_of(old);
        }
        self.repoint_links(topology, &positions, &backends);
        self.groups.routes = routes.clone();
        self.groups.backends = backends;
        self.groups.suspended = suspended_slots(topology);
        self.groups.rank_readers(self.shared.config.zone.as_deref());
        let timings = self.groups.backends.iter().map(|backend| (backend.group, backend.timing.clone()));
        *lock(&self.stats.groups) = timings.collect();
        // What is in flight may yet be refused, and must not be overtaken by way of the new owner.
        for (_, client) in &mut self.clients {
            client.paused |= client.in_flight > 0;
        }
        self.dial_missing_links();
        promoted.into_iter().for_each(|group| self.mark_up(group));
        self.wake_waiting_clients();
        self.hurry();
        self.stats.epoch.set(topology.epoch.0);
    }

    /// The primaries in the order of the groups, and then the replicas that are of use.
    fn backends_for(&self, topology: &Topology) -> Vec<Backend> {
        let (mut primaries, mut replicas) = (Vec::new(), Vec::new());
        for group in &topology.groups {
            let old = self.groups.backends.iter().find(|old| old.group == group.id);
            let timing = old.map(|old| old.timing.clone()).unwrap_or_default();
            let backend =
                |server| Backend { group: group.id, server, timing: timing.clone(), ..Backend::default() };
            let down_since = old.and_then(|old| old.down_since).filter(|_| group.primary.is_none());
            primaries.push(Backend { down_since, listens: true, ..backend(group.primary.clone()) });
            for replica in &group.replicas {
                let reads = topology.replication.replica_reads && replica.standing == Standing::InSync;
                // A successor's links are opened during the pause, so that they are ready when it ends.
                let listens = is_successor(group, replica);
                if reads || listens {
                    replicas.push(Backend {
                        is_replica: true,
                        listens,
                        ..backend(Some(replica.endpoint.clone()))
                    });
                }
            }
        }
        primaries.append(&mut replicas);
        primaries
    }

    /// The present backend whose links `new` can go on with.
    fn predecessor(&self, new: &Backend) -> Option<usize> {
        self.groups.backends.iter().position(|old| {
            old.group == new.group
                && is_same_server(old.server.as_ref(), new.server.as_ref())
                && (old.is_replica == new.is_replica || (old.is_replica && old.down_since.is_none()))
        })
    }

    fn repoint_links(&mut self, topology: &Topology, positions: &[Option<usize>], backends: &[Backend]) {
        for (_, link) in &mut self.links {
            let Some(old) = link.group else { continue };
            link.group = positions[old].filter(|&new| link.role != Role::Feed || backends[new].listens);
            if let Some(new) = link.group {
                link.is_to_replica = backends[new].is_replica;
                continue;
            }
            let group = topology.group(link.group_id);
            let is_planned = group.is_none_or(|group| group.handover == Some(Handover::Completed));
            link.progress_at = self.now;
            link.patience = match link.role {
                _ if link.is_to_replica || !is_planned => DEPOSED_PATIENCE,
                Role::Feed => LAST_MESSAGES_PATIENCE,
                _ => micros(self.shared.config.request_timeout),
            };
            link.retired_at = self.now;
            self.groups.has_retired_links = true;
        }
    }

    /// They stay for a moment, for the last messages.
    pub(crate) fn retired_feeds(&self) -> Vec<LinkId> {
        if !self.groups.has_retired_links {
            return Vec::new();
        }
        let retired = self.links.iter().filter(|(_, link)| link.role == Role::Feed && link.group.is_none());
        retired.map(|(id, _)| id).collect()
    }

    /// Takes up again a retired feed to this backend's server, where a second would bring each message twice.
    pub(crate) fn revive_feed(&mut self, group: usize) -> bool {
        let addr = self.groups.backends[group].server.as_ref().map(|server| server.addr);
        let Some(id) = self.retired_feeds().into_iter().find(|&id| Some(self.links[id].addr) == addr) else {
            return false;
        };
        let (link, backend) = (&mut self.links[id], &mut self.groups.backends[group]);
        (link.group, link.group_id, link.is_to_replica) = (Some(group), backend.group, backend.is_replica);
        backend.feed = Some(id);
        true
    }
}
