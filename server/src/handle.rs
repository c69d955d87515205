//! The server as other threads see it. Nothing here waits for the command thread.

use std::sync::{
    Arc, Mutex, MutexGuard,
    atomic::{AtomicBool, Ordering::Relaxed},
};

use codis_link::{Member, Report, ServerReport, random_token};
use codis_topology::{ClusterId, Epoch, Topology};

use crate::{mailbox::Mailbox, server::Server};

pub(crate) struct Handle {
    pub(crate) run_id: String,
    pub(crate) mailbox: Mailbox,
    cluster: Option<ClusterId>,
    shared: Mutex<Shared>,
    has_new_topology: AtomicBool,
    stop_requested: AtomicBool,
}

#[derive(Default)]
struct Shared {
    newest_topology: Option<Topology>,
    /// That topology is from before a restart, so it gives no role.
    is_recalled: bool,
    report: Report,
}

impl Handle {
    pub(crate) fn new(cluster: Option<ClusterId>, mailbox: Mailbox) -> Arc<Self> {
        let (shared, has_new_topology, stop_requested) = Default::default();
        Arc::new(Self { run_id: random_token(), mailbox, cluster, shared, has_new_topology, stop_requested })
    }

    /// Returns whether a stop was asked for since the last call.
    pub(crate) fn take_stop_request(&self) -> bool {
        self.stop_requested.load(Relaxed) && self.stop_requested.swap(false, Relaxed)
    }

    pub(crate) fn has_stop_request(&self) -> bool {
        self.stop_requested.load(Relaxed)
    }

    pub(crate) fn take_new_topology(&self) -> Option<Topology> {
        let is_new = self.has_new_topology.load(Relaxed) && self.has_new_topology.swap(false, Relaxed);
        if is_new { self.topology() } else { None }
    }

    /// Lets others fetch the topology that was stored, and keeps older ones out.
    pub(crate) fn recall_topology(&self, topology: Topology) {
        let mut shared = self.shared();
        (shared.newest_topology, shared.is_recalled) = (Some(topology), true);
    }

    fn shared(&self) -> MutexGuard<'_, Shared> {
        self.shared.lock().expect("a panic ends the process")
    }
}

impl Member for Handle {
    fn report(&self) -> Report {
        Report { run_id: self.run_id.clone(), ..self.shared().report.clone() }
    }

    fn topology(&self) -> Option<Topology> {
        self.shared().newest_topology.clone()
    }

    fn offer(&self, topology: Topology) -> Result<(), String> {
        let cluster = self.cluster.as_ref().ok_or("this server is not in a cluster")?;
        let mut shared = self.shared();
        let is_confirmed = |recalled: &&Topology| shared.is_recalled && recalled.epoch == topology.epoch;
        let current = shared.newest_topology.as_ref().filter(|current| !is_confirmed(current));
        if topology.supersedes(cluster, current).map_err(|error| error.to_string())? {
            (shared.newest_topology, shared.is_recalled) = (Some(topology), false);
            self.has_new_topology.store(true, Relaxed);
            self.mailbox.wake();
        }
        Ok(())
    }

    fn shut_down(&self) {
        self.stop_requested.store(true, Relaxed);
        self.mailbox.wake();
    }
}

impl Server {
    pub(crate) fn publish_report(&self) {
        // Keys of slots that it does not own count too: they are data that must not be dealt over.
        let count = |db| (db, self.db.keyspace.tables(db).map(|(_, table)| table.len() as u64).sum());
        let keys = (0..self.db.keyspace.database_count()).map(count).filter(|&(_, keys)| keys > 0).collect();
        self.handle.shared().report = Report {
            epoch: self.membership.as_ref().map_or(Epoch(0), |membership| membership.epoch()),
            ready: true,
            server: Some(ServerReport {
                keys,
                used_memory_bytes: self.memory.meter.used_bytes() as u64,
                ..ServerReport::default()
            }),
            ..Report::default()
        };
    }
}
