//! A worker's view of the groups: which it can reach, and the links that it keeps to each.

use std::{io, sync::Arc, time::Duration};

use codis_link::handshake::Dial;
use codis_net::Socket;
use codis_topology::{Epoch, Group, Routes, Slot, SlotCount, SlotSet, Topology};

use super::{Link, LinkId, Role};
use crate::{
    Config,
    errors::Obstacle,
    shared::lock,
    stats::Timing,
    worker::{MILLISECOND, Micros, SECOND, Worker, link_token, micros},
};

const KEEP_ALIVE: Duration = Duration::from_secs(5);
const MAX_REDIAL_PAUSE: Micros = 250 * MILLISECOND;
/// How long a server that is no longer a primary may stay silent about the requests that it still has.
const FORMER_PRIMARY_TIMEOUT: Micros = 500 * MILLISECOND;
const IDLE_LINK_TIMEOUT: Micros = 10 * SECOND;
const MAX_BACKLOG_BYTES: usize = 32 << 20;

#[derive(Default)]
pub(crate) struct Backend {
    pub(super) shared: Option<LinkId>,
    pub(crate) feed: Option<LinkId>,
    /// Dedicated links that nobody holds.
    pub(super) idle: Vec<LinkId>,
    /// Set when the shared link fails, and cleared when a new one has shaken hands.
    pub(super) down_since: Option<Micros>,
    pub(super) redial_at: Micros,
    timing: Arc<Timing>,
}

pub(crate) struct Groups {
    pub(crate) routes: Arc<Routes>,
    /// In the order of the topology's groups.
    pub(crate) backends: Vec<Backend>,
    /// Requests for these wait for the next tick: each refusal makes the server skip other clients' requests.
    refused: Option<SlotSet>,
    /// Moves requests that any group can answer on to another.
    rotation: usize,
    max_backlog_bytes: usize,
}

impl Groups {
    /// Stands in until there is a topology: all slots belong to a group with no primary.
    pub(crate) fn unknown(config: &Config) -> Self {
        let nobody = Group { slots: SlotSet::all(SlotCount::default()), ..Group::default() };
        let topology = Topology { groups: vec![nobody], ..Topology::default() };
        Self {
            routes: Arc::new(Routes::new(topology).expect("every slot has one owner")),
            backends: vec![Backend::default()],
            refused: None,
            rotation: 0,
            max_backlog_bytes: MAX_BACKLOG_BYTES.min(config.max_buffer_bytes / 16 / config.threads),
        }
    }

    pub(crate) fn all(&self) -> &[Group] {
        &self.routes.topology().groups
    }

    pub(crate) fn is_up(&self, group: usize) -> bool {
        let backend = &self.backends[group];
        backend.shared.is_some() && backend.down_since.is_none()
    }

    /// The group to send a request for `slot` to.
    #[inline]
    pub(crate) fn owner(&self, db: u8, slot: Slot) -> Result<usize, Obstacle> {
        if self.refused.as_ref().is_some_and(|refused| refused.contains(slot)) {
            return Err(Obstacle::Refused(Some(slot)));
        }
        if self.routes.topology().locked_databases.contains(&db) {
            return Err(Obstacle::Locked(db));
        }
        Ok(self.routes.owner_index(slot))
    }

    /// `preferred` if it is up, or else another group that is.
    pub(crate) fn any(&self, preferred: usize) -> usize {
        let count = self.backends.len();
        let mut candidates = (0..count).map(|step| (preferred + step) % count);
        // A group with no slots may be so new that it lacks the others' functions.
        candidates
            .find(|&group| self.is_up(group) && !self.all()[group].slots.is_empty())
            .unwrap_or(preferred % count)
    }

    pub(crate) fn rotation(&self) -> usize {
        self.rotation
    }

    pub(super) fn note_refusal(&mut self, slot: Option<Slot>) {
        match slot.filter(|slot| slot.index() < self.routes.slot_map().count().get()) {
            Some(slot) => self.refused.get_or_insert_default().insert(slot),
            None => self.rotation += 1,
        }
    }

    pub(crate) fn forget_refusals(&mut self) {
        self.refused = None;
    }
}

impl Worker {
    #[inline]
    pub(crate) fn shared_link(&self, group: usize) -> Result<LinkId, Obstacle> {
        match self.groups.backends[group] {
            Backend { shared: Some(id), down_since: None, .. } => {
                let link = &self.links[id];
                if link.journal.len() <= self.groups.max_backlog_bytes {
                    Ok(id)
                } else {
                    Err(Obstacle::Backlog(link.group_id))
                }
            }
            Backend { down_since: Some(since), .. } => {
                Err(Obstacle::Down { group: self.groups.all()[group].id, since })
            }
            Backend { .. } => Err(Obstacle::NoTopology),
        }
    }

    pub(crate) fn adopt_topology(&mut self) {
        let Some(routes) = self.shared.routes().filter(|routes| !Arc::ptr_eq(routes, &self.groups.routes))
        else {
            return;
        };
        let old_routes = std::mem::replace(&mut self.groups.routes, routes.clone());
        let mut old_backends = std::mem::take(&mut self.groups.backends);
        let mut new_positions = vec![None; old_backends.len()];
        let old_groups = &old_routes.topology().groups;
        for (position, group) in routes.topology().groups.iter().enumerate() {
            self.groups.backends.push(match old_groups.iter().position(|old| old.id == group.id) {
                Some(old) if old_groups[old].primary == group.primary => {
                    new_positions[old] = Some(position);
                    std::mem::take(&mut old_backends[old])
                }
                Some(old) => {
                    let down_since = old_backends[old].down_since.filter(|_| group.primary.is_none());
                    Backend { timing: old_backends[old].timing.clone(), down_since, ..Backend::default() }
                }
                None => Backend::default(),
            });
        }
        for (_, link) in &mut self.links {
            if let Some(old) = link.group {
                link.group = new_positions[old];
                if link.group.is_none() {
                    link.progress_at = self.now;
                }
            }
        }
        let timings = self.groups.backends.iter().map(|backend| backend.timing.clone());
        *lock(&self.stats.groups) = self.groups.all().iter().map(|group| group.id).zip(timings).collect();
        // What is in flight may yet be refused, and must not be overtaken by way of the new owner.
        for (_, client) in &mut self.clients {
            client.paused |= client.in_flight > 0;
        }
        self.dial_missing_links();
        self.wake_waiting_clients();
        self.stats.epoch.set(routes.topology().epoch.0);
    }

    pub(crate) fn dial(&mut self, group: usize, role: Role) -> io::Result<LinkId> {
        let Group { id: group_id, primary, .. } = &self.groups.all()[group];
        let primary = primary.as_ref().ok_or_else(|| io::Error::other("the group has no primary"))?;
        let mut socket = Socket::connect(primary.addr)?;
        socket.keep_alive(KEEP_ALIVE)?;
        let entry = self.links.vacant_entry();
        let id = entry.key();
        socket.register(self.poll.registry(), link_token(id))?;
        let dial = Dial::new(&self.shared.config.identity.credentials, Some(&primary.member));
        let timing = self.groups.backends[group].timing.clone();
        entry.insert(Link::new(socket, dial, role, (group, *group_id), timing, self.now));
        Ok(id)
    }

    fn dial_missing_links(&mut self) {
        if self.groups.routes.topology().epoch == Epoch(0) {
            return;
        }
        for group in 0..self.groups.backends.len() {
            let backend = &self.groups.backends[group];
            if backend.shared.is_none() && self.now >= backend.redial_at {
                match self.dial(group, Role::Shared) {
                    Ok(id) => self.groups.backends[group].shared = Some(id),
                    Err(error) => self.mark_down(group, self.now, &error),
                }
            }
            if !self.groups.is_up(group) {
                self.shared.doubt.notify_one();
            }
        }
        self.open_feeds();
    }

    pub(super) fn mark_down(&mut self, group: usize, since: Micros, cause: &io::Error) {
        if self.groups.backends[group].down_since.is_none() {
            tracing::warn!(worker = self.index, group = %self.groups.all()[group].id, %cause, "a group is unreachable");
        }
        let backend = &mut self.groups.backends[group];
        let since = *backend.down_since.get_or_insert(since);
        backend.shared = None;
        backend.redial_at = self.now + MAX_REDIAL_PAUSE.min((self.now - since) / 4);
        self.shared.doubt.notify_one();
    }

    pub(super) fn mark_up(&mut self, group: usize) {
        // The server may have restarted, and forgotten its scripts.
        self.scripts.forget();
        if self.index == 0 {
            // If the queue is full, the group is in it already.
            let _ = self.shared.opened_groups.try_send(self.groups.all()[group].id);
        }
        if self.groups.backends[group].down_since.take().is_some() {
            tracing::info!(worker = self.index, group = %self.groups.all()[group].id, "a group is reachable");
            self.open_feeds();
            self.wake_waiting_clients();
        }
    }

    /// Enforces deadlines, closes links that are no longer needed, and opens those that are missing.
    pub(crate) fn tend_links(&mut self) {
        let (now, timeout) = (self.now, micros(self.shared.config.request_timeout));
        let is_due = |link: &Link| {
            let deadline = match (link.group, link.owes_a_reply(), link.role) {
                (None, true, _) => link.progress_at + FORMER_PRIMARY_TIMEOUT,
                (None, false, _) => 0,
                (Some(_), true, _) => link.progress_at.max(link.blocked_until).saturating_add(timeout),
                (Some(_), false, Role::Dedicated { holder: None }) => link.progress_at + IDLE_LINK_TIMEOUT,
                (Some(_), false, _) => Micros::MAX,
            };
            now > deadline
        };
        let due: Vec<_> = self.links.iter().filter(|(_, link)| is_due(link)).map(|(id, _)| id).collect();
        for id in due {
            self.close_link(id, &io::Error::new(io::ErrorKind::TimedOut, "no answer in time"));
        }
        self.dial_missing_links();
    }
}
