//! The target's side of a move. The keys lie unseen, but go to its log and its replicas like any others.

use std::time::Duration;

use codis_link::{ImportReport, ImportState};
use codis_resp::OwnedArgs;
use codis_topology::{Group, MoveId, SlotSet, Topology};

use crate::{
    net::Network,
    replication::{
        Role,
        upstream::{Consumer, Upstream},
        wire::Kind,
    },
    server::Server,
    store::Keyspace,
};

/// An import gives way while the replicas have this much of the stream to catch up on.
const MAX_REPLICA_LAG_BYTES: u64 = 4 << 20;

pub(crate) struct Import {
    /// Gone once the import has ended, either way.
    pub(crate) upstream: Option<Upstream>,
    copy: Copy,
}

struct Copy {
    id: MoveId,
    slots: SlotSet,
    bytes: u64,
    stage: Stage,
}

enum Stage {
    Copying,
    /// The source is close; this server's disk and replicas must get as far as this offset.
    Nearing(u64),
    CaughtUp,
    /// It has everything; so must they.
    Sealed(u64),
    Complete,
    Failed(String),
}

impl Import {
    pub(crate) fn report(&self, keyspace: &Keyspace) -> ImportReport {
        let Copy { id, slots, bytes, stage } = &self.copy;
        let tables = (0..keyspace.database_count()).flat_map(|db| keyspace.tables(db));
        let state = match stage {
            Stage::Copying | Stage::Nearing(_) => ImportState::Copying,
            Stage::CaughtUp | Stage::Sealed(_) => ImportState::CaughtUp,
            Stage::Complete => ImportState::Complete,
            Stage::Failed(reason) => ImportState::Failed(reason.clone()),
        };
        let keys =
            tables.filter(|(slot, _)| slots.contains(*slot)).map(|(_, table)| table.len() as u64).sum();
        ImportReport { id: *id, state, keys, bytes: *bytes }
    }
}

impl Server {
    /// Returns the slots that are arriving.
    pub(super) fn update_imports(&mut self, topology: &Topology, group: &Group) -> SlotSet {
        let credentials = self.credentials();
        let Role::Primary(primary) = &mut self.replication.role else { return SlotSet::default() };
        let arriving = topology.moves.iter().filter(|batch| batch.to == group.id);
        primary.imports.retain(|import| arriving.clone().any(|batch| batch.id() == import.copy.id));
        for batch in arriving.clone() {
            let Some(source) = topology.group(batch.from).and_then(|source| source.primary.clone()) else {
                continue;
            };
            let upstream = Upstream::new(source, credentials.clone());
            match primary.imports.iter_mut().find(|import| import.copy.id == batch.id()) {
                Some(Import { upstream: Some(old), .. }) if old.peer != upstream.peer => *old = upstream,
                Some(_) => {}
                None => {
                    let copy =
                        Copy { id: batch.id(), slots: batch.slots.clone(), bytes: 0, stage: Stage::Copying };
                    primary.imports.push(Import { upstream: Some(upstream), copy });
                }
            }
        }
        arriving.flat_map(|batch| batch.slots.iter()).collect()
    }

    pub(crate) fn tend_imports(&mut self) -> Duration {
        let Role::Primary(primary) = &mut self.replication.role else { return Duration::MAX };
        if primary.imports.is_empty() {
            return Duration::MAX;
        }
        let (mut imports, replicated) =
            (std::mem::take(&mut primary.imports), primary.backing.replicated_offset());
        let (mut next, mut has_news) = (Duration::MAX, false);
        for Import { upstream, copy } in &mut imports {
            let mut importer = Importer { server: self, copy, replicated };
            if let Some(upstream) = upstream {
                next = next.min(upstream.tend(&mut importer));
            }
            has_news |= importer.advance();
            if matches!(copy.stage, Stage::Sealed(_) | Stage::Complete | Stage::Failed(_)) {
                has_news |= upstream.take().is_some();
            }
        }
        if let Role::Primary(primary) = &mut self.replication.role {
            primary.imports = imports;
        }
        if has_news {
            self.publish_report();
        }
        next
    }
}

struct Importer<'a> {
    server: &'a mut Server,
    copy: &'a mut Copy,
    /// How much of this server's stream its required replicas hold.
    replicated: u64,
}

impl Importer<'_> {
    /// Returns whether the stage changed.
    fn advance(&mut self) -> bool {
        let (Stage::Nearing(offset) | Stage::Sealed(offset)) = self.copy.stage else { return false };
        // The source will drop its copy, so a power cut here would cost whole slots and not just a second.
        let is_safe = self.server.sync_log_to(offset) && self.replicated >= offset;
        if is_safe {
            self.copy.stage =
                if let Stage::Sealed(_) = self.copy.stage { Stage::Complete } else { Stage::CaughtUp };
        }
        is_safe
    }

    fn start_over(&mut self, stage: Stage) {
        self.server.drop_where(|slot| self.copy.slots.contains(slot));
        (self.copy.stage, self.copy.bytes) = (stage, 0);
    }
}

impl Consumer for Importer<'_> {
    fn network(&mut self) -> &mut Network {
        &mut self.server.network
    }

    fn request(&mut self) -> OwnedArgs {
        OwnedArgs::new(["CODIS.EXPORT", &self.copy.id.since.to_string(), &self.copy.id.from.to_string()])
    }

    fn begin(&mut self, _: &str) -> Result<(), String> {
        self.start_over(Stage::Copying);
        Ok(())
    }

    fn has_room(&mut self) -> bool {
        let lag = self.server.db.effects.offset().saturating_sub(self.replicated);
        lag < MAX_REPLICA_LAG_BYTES
            && self.server.log_has_room()
            && !matches!(self.copy.stage, Stage::Failed(_))
    }

    fn take(&mut self, kind: Kind, payload: &[u8]) -> Result<(), String> {
        let offset = self.server.db.effects.offset();
        match kind {
            // Checked before it is taken, so that nothing of this server's own is evicted for it.
            Kind::Units if !self.server.has_memory_for(2 * payload.len()) => {
                self.start_over(Stage::Failed("the target has too little memory".into()));
            }
            Kind::Units => match self.server.absorb(payload) {
                Ok(()) => self.copy.bytes += payload.len() as u64,
                Err(reason) => self.start_over(Stage::Failed(reason)),
            },
            Kind::SnapshotEnd => {}
            Kind::CaughtUp => self.copy.stage = Stage::Nearing(offset),
            Kind::Sealed => self.copy.stage = Stage::Sealed(offset),
            _ => return Err(format!("a {kind:?} frame came out of turn")),
        }
        Ok(())
    }
}
