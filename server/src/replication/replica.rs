//! The replica's role: it applies its primary's stream, logs it and acknowledges it.

use std::{
    io::{self, BufReader, Read},
    sync::mpsc::{Receiver, SyncSender, TrySendError, sync_channel},
    time::Duration,
};

use codis_resp::OwnedArgs;
use codis_topology::{Group, History, Standing, Term};

use super::{
    Backlog, Lineage, Role,
    sync::{Answer, Request},
    upstream::{Consumer, Upstream},
    wire::Kind,
};
use crate::{
    codec::Snapshot, commands::parse::decimal, link::Service, mailbox::Mailbox, net::Network, server::Server,
};

/// A replica that is further behind serves no reads.
const MAX_READ_LAG_BYTES: u64 = 4 << 20;

pub(crate) struct Replica {
    term: Term,
    pub(crate) standing: Standing,
    /// `None` while the group has no primary.
    pub(crate) upstream: Option<Upstream>,
    sync: Sync,
}

#[derive(Default)]
enum Sync {
    #[default]
    Asking,
    Loading(Loader),
    /// Its data is a prefix of the primary's. It has acknowledged this much on this connection.
    Streaming(Option<u64>),
}

/// Builds a keyspace from a snapshot on another thread. The old data stays until the new is whole.
struct Loader {
    history: History,
    /// Dropped at the end of the file.
    pieces: Option<SyncSender<Vec<u8>>>,
    /// A piece that the thread had no room for.
    waiting: Option<Vec<u8>>,
    loaded: Receiver<io::Result<Snapshot>>,
}

impl Replica {
    pub(crate) fn is_streaming(&self) -> bool {
        matches!(self.sync, Sync::Streaming(_)) && self.upstream.as_ref().is_some_and(Upstream::is_feeding)
    }

    pub(crate) fn is_loading(&self) -> bool {
        matches!(self.sync, Sync::Loading(_))
    }

    pub(super) fn acknowledge(&mut self, logged: u64) {
        if let (Sync::Streaming(acknowledged), Some(upstream)) = (&mut self.sync, &mut self.upstream)
            && upstream.is_feeding()
            && *acknowledged < Some(logged)
            && upstream.tell([b"CODIS.ACK", &decimal(logged)])
        {
            *acknowledged = Some(logged);
        }
    }
}

impl Server {
    pub(super) fn follow(&mut self, group: &Group) {
        let member = self.membership.as_ref().map(|membership| &membership.identity.member);
        let listed = member.and_then(|member| group.replica(member));
        let own = listed.filter(|listed| listed.incarnation == self.replication.lineage.incarnation);
        let standing = own.map(|own| own.standing).unwrap_or_default();
        match &mut self.replication.role {
            Role::Replica(replica)
                if replica.term == group.term
                    && replica.upstream.as_ref().map(|upstream| &upstream.peer) == group.primary.as_ref() =>
            {
                replica.standing = standing;
            }
            _ => {
                tracing::info!(term = %group.term, "became a replica in group {}", group.id);
                let upstream =
                    group.primary.clone().map(|primary| Upstream::new(primary, self.credentials()));
                self.replication.role = Role::Replica(Box::new(Replica {
                    term: group.term,
                    standing,
                    upstream,
                    sync: Sync::Asking,
                }));
            }
        }
    }

    pub(super) fn tend_replica(&mut self) -> Duration {
        let Role::Replica(replica) = &mut self.replication.role else { return Duration::MAX };
        let Some(mut upstream) = replica.upstream.take() else { return Duration::MAX };
        let mut follower =
            Follower { term: replica.term, sync: std::mem::take(&mut replica.sync), server: self };
        let next = match follower.finish_loading() {
            Ok(()) => upstream.tend(&mut follower),
            Err(reason) => upstream.fail(&reason),
        };
        let sync = if upstream.is_feeding() { follower.sync } else { Sync::Asking };
        if let Role::Replica(replica) = &mut self.replication.role {
            (replica.upstream, replica.sync) = (Some(upstream), sync);
        }
        next
    }

    /// A replica answers reads only if it is in sync, has heard from its primary lately and is close behind it.
    pub(super) fn replica_service(&self) -> Service {
        let topology = self.membership.as_ref().and_then(|membership| membership.topology());
        let settings =
            topology.map(|topology| topology.replication).filter(|settings| settings.replica_reads);
        let (Role::Replica(replica), Some(settings)) = (&self.replication.role, settings) else {
            return Service::Nothing;
        };
        let is_current = replica.standing == Standing::InSync
            && replica.is_streaming()
            && self.handle.with_grantor(|grantor| {
                grantor
                    .silence()
                    .is_some_and(|silence| silence < Duration::from_millis(settings.lease_ms.into()))
                    && grantor.primary_offset <= self.db.effects.offset() + MAX_READ_LAG_BYTES
            });
        if is_current { Service::Reads } else { Service::Nothing }
    }

    /// Applies another server's effects, and makes them part of this one's stream.
    pub(crate) fn absorb(&mut self, units: &[u8]) -> Result<(), String> {
        // Their author has published the events.
        let notify = std::mem::take(&mut self.db.settings.notify);
        let applied = self.follow_effects(units);
        self.db.settings.notify = notify;
        applied.map_err(|error| error.to_string())
    }

    fn take_data(&mut self, mut snapshot: Snapshot, mut lineage: Lineage) -> Result<(), String> {
        lineage.keeping = self.keeping();
        snapshot.history = lineage.to_bytes();
        self.install(snapshot).map_err(|error| error.to_string())?;
        self.replication.lineage = lineage;
        self.db.reaper.dispose_of(self.replication.backlog.replace(Backlog::default()));
        Ok(())
    }
}

struct Follower<'a> {
    server: &'a mut Server,
    term: Term,
    sync: Sync,
}

impl Follower<'_> {
    fn finish_loading(&mut self) -> Result<(), String> {
        let Sync::Loading(loader) = &self.sync else { return Ok(()) };
        let Ok(loaded) = loader.loaded.try_recv() else { return Ok(()) };
        let lineage = Lineage { history: loader.history.clone(), ..self.server.replication.lineage.clone() };
        self.sync = Sync::Asking;
        self.server.take_data(loaded.map_err(|error| format!("the snapshot is bad: {error}"))?, lineage)?;
        tracing::info!("loaded the primary's snapshot");
        self.sync = Sync::Streaming(None);
        Ok(())
    }

    /// Under a new incarnation, nobody takes this server to hold what it held.
    fn discard_data(&mut self) -> Result<(), String> {
        self.server.take_data(Snapshot::empty(self.server.layout()), Lineage::default())?;
        self.server.publish_report();
        Ok(())
    }
}

impl Consumer for Follower<'_> {
    fn network(&mut self) -> &mut Network {
        &mut self.server.network
    }

    fn request(&mut self) -> OwnedArgs {
        let (server, lineage) = (&*self.server, &self.server.replication.lineage);
        let request = Request {
            term: self.term,
            member: server
                .membership
                .as_ref()
                .map(|membership| membership.identity.member.clone())
                .unwrap_or_default(),
            incarnation: lineage.incarnation.clone(),
            history: lineage.history.id.clone(),
            offset: server.db.effects.offset(),
        };
        OwnedArgs::new(["CODIS.SYNC", &serde_json::to_string(&request).expect("it is plain data")])
    }

    fn begin(&mut self, reply: &str) -> Result<(), String> {
        let Answer { history, snapshot } = serde_json::from_str(reply).map_err(|error| error.to_string())?;
        let Some(notice) = snapshot else {
            self.server.set_lineage(Lineage { history, ..self.server.replication.lineage.clone() });
            self.sync = Sync::Streaming(None);
            return Ok(());
        };
        let has_keys = (0..self.server.db.keyspace.database_count())
            .any(|db| self.server.db.keyspace.tables(db).next().is_some());
        if has_keys && !notice.is_required && !self.server.has_memory_for(notice.memory_bytes as usize) {
            self.discard_data()?;
            return Err("there was no room for two copies, so the old one was dropped".into());
        }
        self.sync = Sync::Loading(Loader::start(history, self.server).map_err(|error| error.to_string())?);
        Ok(())
    }

    fn has_room(&mut self) -> bool {
        match &mut self.sync {
            Sync::Loading(loader) => loader.has_room(),
            _ => self.server.log_has_room(),
        }
    }

    fn take(&mut self, kind: Kind, payload: &[u8]) -> Result<(), String> {
        match (&mut self.sync, kind) {
            (Sync::Loading(loader), Kind::Rdb) => loader.waiting = Some(payload.to_vec()),
            (Sync::Loading(loader), Kind::SnapshotEnd) => loader.pieces = None,
            (Sync::Streaming(_), Kind::Units) => {
                if let Err(reason) = self.server.absorb(payload) {
                    tracing::error!("this replica has diverged from its primary, and starts again: {reason}");
                    return self.discard_data().and(Err(reason));
                }
            }
            // The thread finishes with the file's last byte, which may be before this frame is read.
            (Sync::Streaming(_), Kind::SnapshotEnd) => {}
            _ => return Err(format!("a {kind:?} frame came out of turn")),
        }
        Ok(())
    }
}

impl Loader {
    fn start(history: History, server: &Server) -> io::Result<Self> {
        let ((pieces, source), (result, loaded)) = (sync_channel(8), sync_channel(1));
        let (layout, mailbox) = (server.layout(), server.handle.mailbox.clone());
        std::thread::Builder::new().name("load".into()).spawn(move || {
            let source = Pieces { source, current: io::Cursor::default(), mailbox: mailbox.clone() };
            // If the replica has given up meanwhile, the keyspace is freed here.
            let _ = result.send(Snapshot::read(BufReader::with_capacity(64 * 1024, source), layout));
            mailbox.wake();
        })?;
        Ok(Self { history, pieces: Some(pieces), waiting: None, loaded })
    }

    fn has_room(&mut self) -> bool {
        let Some(pieces) = &self.pieces else { return false };
        if let Some(Err(TrySendError::Full(piece))) = self.waiting.take().map(|piece| pieces.try_send(piece))
        {
            self.waiting = Some(piece);
        }
        self.waiting.is_none()
    }
}

struct Pieces {
    source: Receiver<Vec<u8>>,
    current: io::Cursor<Vec<u8>>,
    mailbox: Mailbox,
}

impl Read for Pieces {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.current.position() == self.current.get_ref().len() as u64 {
            self.mailbox.wake();
            self.current = io::Cursor::new(self.source.recv().unwrap_or_default());
        }
        self.current.read(buffer)
    }
}
