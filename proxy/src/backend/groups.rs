//! A worker's view of the groups: which it can reach, and the links that it keeps to each.

use std::{io, sync::Arc};

use codis_link::{data::KEEP_ALIVE, handshake::Dial};
use codis_net::Socket;
use codis_topology::{Endpoint, Epoch, Group, GroupId, Routes, Slot, SlotCount, SlotSet, Topology};

use super::{Link, LinkId, Role, replicas::Readers};
use crate::{
    Config,
    errors::Obstacle,
    stats::Timing,
    worker::{MILLISECOND, Micros, SECOND, Worker, link_token, micros},
};

const MAX_REDIAL_PAUSE: Micros = 250 * MILLISECOND;
/// How long a replica may be silent before its reads go to the primary.
const REPLICA_PATIENCE: Micros = 250 * MILLISECOND;
/// How long a replica that refused a read is left alone.
const SHUN: Micros = 250 * MILLISECOND;
/// Refusals that follow each other more closely have one cause, which is not worth hurrying for again.
const NEW_REFUSAL_AFTER: Micros = 100 * MILLISECOND;
const IDLE_LINK_TIMEOUT: Micros = 10 * SECOND;
const MAX_BACKLOG_BYTES: usize = 32 << 20;

/// A group's primary, or one of its replicas.
#[derive(Default)]
pub(crate) struct Backend {
    pub(super) group: GroupId,
    pub(super) server: Option<Endpoint>,
    pub(super) is_replica: bool,
    /// Messages can start there, now or soon.
    pub(crate) listens: bool,
    pub(super) shared: Option<LinkId>,
    pub(crate) feed: Option<LinkId>,
    /// Dedicated links that nobody holds.
    pub(super) idle: Vec<LinkId>,
    /// Set when the shared link fails, and cleared when a new one has shaken hands.
    pub(super) down_since: Option<Micros>,
    pub(super) redial_at: Micros,
    pub(super) shunned_until: Micros,
    pub(super) timing: Arc<Timing>,
}

impl Backend {
    pub(super) fn take_links_of(&mut self, old: &mut Self) {
        (self.shared, self.idle) = (old.shared, std::mem::take(&mut old.idle));
        self.feed = old.feed.filter(|_| self.listens);
        (self.down_since, self.redial_at) = (old.down_since, old.redial_at);
    }

    fn noun(&self) -> &'static str {
        if self.is_replica { "a replica" } else { "a group" }
    }
}

pub(crate) struct Groups {
    pub(crate) routes: Arc<Routes>,
    /// The primaries in the order of the topology's groups, and then replicas.
    pub(crate) backends: Vec<Backend>,
    /// Requests for these wait for the next tick: each refusal makes the server skip other clients' requests.
    refused: Option<SlotSet>,
    refused_at: Option<Micros>,
    /// Sealed, or of a group that is pausing. They count as refused until the next topology.
    pub(super) suspended: Option<SlotSet>,
    pub(crate) reads_replicas: bool,
    /// By group.
    pub(super) readers: Vec<Readers>,
    /// Some links lead to servers that have lost their part, and are to be closed soon.
    pub(crate) has_retired_links: bool,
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
            refused_at: None,
            suspended: None,
            reads_replicas: false,
            readers: Vec::new(),
            has_retired_links: false,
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
        let count = self.all().len();
        let mut candidates = (0..count).map(|step| (preferred + step) % count);
        // A group with no slots may be so new that it lacks the others' functions.
        candidates
            .find(|&group| self.is_up(group) && !self.all()[group].slots.is_empty())
            .unwrap_or(preferred % count)
    }

    pub(crate) fn rotation(&self) -> usize {
        self.rotation
    }

    pub(crate) fn forget_refusals(&mut self) {
        self.refused.clone_from(&self.suspended);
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
            Backend { down_since: Some(since), group, .. } => Err(Obstacle::Down { group, since }),
            Backend { .. } => Err(Obstacle::NoTopology),
        }
    }

    pub(crate) fn dial(&mut self, group: usize, role: Role) -> io::Result<LinkId> {
        let backend = &self.groups.backends[group];
        let server = backend.server.as_ref().ok_or_else(|| io::Error::other("the group has no primary"))?;
        let credentials = &self.shared.config.identity.credentials;
        let mut socket = Socket::connect(server.addr, credentials.tls.as_ref())?;
        socket.keep_alive(KEEP_ALIVE)?;
        let entry = self.links.vacant_entry();
        let id = entry.key();
        socket.register(self.poll.registry(), link_token(id))?;
        let dial = Dial::new(credentials, Some(&server.member));
        let link = Link::new(
            socket,
            server.addr,
            dial,
            role,
            (group, backend.group),
            backend.timing.clone(),
            self.now,
        );
        entry.insert(link).is_to_replica = backend.is_replica;
        Ok(id)
    }

    pub(super) fn dial_missing_links(&mut self) {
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
        let backend = &mut self.groups.backends[group];
        if backend.down_since.is_none() {
            tracing::warn!(worker = self.index, group = %backend.group, %cause, "{} is unreachable", backend.noun());
        }
        let since = *backend.down_since.get_or_insert(since);
        backend.shared = None;
        backend.redial_at = self.now + MAX_REDIAL_PAUSE.min((self.now - since) / 4);
        self.shared.doubt.notify_one();
    }

    pub(super) fn mark_up(&mut self, group: usize) {
        let backend = &mut self.groups.backends[group];
        if !backend.is_replica {
            // The server may have restarted, and forgotten its scripts.
            self.scripts.forget();
            if self.index == 0 {
                // If the queue is full, the group is in it already.
                let _ = self.shared.opened_groups.try_send(backend.group);
            }
        }
        if backend.down_since.take().is_some() {
            tracing::info!(worker = self.index, group = %backend.group, "{} is reachable", backend.noun());
            self.open_feeds();
            self.wake_waiting_clients();
        }
    }

    /// Keeps requests away from a server that has refused one, for a moment.
    pub(super) fn note_refusal(&mut self, link: LinkId, slot: Option<Slot>) {
        self.shared.doubt.notify_one();
        let groups = &mut self.groups;
        if let Link { is_to_replica: true, group, .. } = self.links[link] {
            group.into_iter().for_each(|replica| groups.backends[replica].shunned_until = self.now + SHUN);
            return;
        }
        match slot.filter(|slot| slot.index() < groups.routes.slot_map().count().get()) {
            Some(slot) => groups.refused.get_or_insert_default().insert(slot),
            None => groups.rotation += 1,
        }
        if groups.refused_at.replace(self.now).is_none_or(|earlier| self.now > earlier + NEW_REFUSAL_AFTER) {
            self.hurry();
        }
    }

    /// Enforces deadlines, closes links that are no longer needed, and opens those that are missing.
    pub(crate) fn tend_links(&mut self) {
        let (now, timeout) = (self.now, micros(self.shared.config.request_timeout));
        let is_due = |link: &Link| {
            let deadline = match (link.group, link.owes_a_reply(), link.role) {
                (None, _, Role::Feed) => link.retired_at + link.patience,
                (None, true, _) => link.progress_at.saturating_add(link.patience),
                (None, false, _) => 0,
                (Some(_), true, _) if link.is_to_replica => link.progress_at + REPLICA_PATIENCE.min(timeout),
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
        self.groups.has_retired_links = self.links.iter().any(|(_, link)| link.group.is_none());
        self.dial_missing_links();
        let primaries = &self.groups.backends[..self.groups.all().len()];
        self.stats
            .unreachable_groups
            .set(primaries.iter().filter(|one| one.down_since.is_some()).count() as u64);
    }
}
