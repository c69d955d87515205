//! Whose directory this is, and the last topology that its member was given.

use std::{
    fs, io,
    path::Path,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::SeqCst},
        mpsc::{self, Receiver, RecvTimeoutError, Sender},
    },
    time::{Duration, Instant},
};

use codis_link::Identity;
use codis_topology::{ClusterId, MemberId, Topology};
use serde::{Deserialize, Serialize};

use super::files::{Folder, about, unless_missing};
use crate::{mailbox::Mailbox, server::Server};

const FILE: &str = "codis-member.json";
const VERSION: u32 = 1;
/// A topology is stored before it takes effect, but a slow disk may delay a failover only this long.
const MAX_DELAY: Duration = Duration::from_millis(200);
const RETRY_PERIOD: Duration = Duration::from_secs(1);

#[derive(Serialize, Deserialize)]
pub(super) struct Stored {
    version: u32,
    cluster: ClusterId,
    member: MemberId,
    pub(super) topology: Option<Topology>,
}

impl Stored {
    /// Fails if the directory is somebody else's.
    pub(super) fn read(dir: &Path, identity: Option<&Identity>) -> io::Result<Option<Self>> {
        let path = dir.join(FILE);
        let Some(text) = unless_missing(fs::read(&path)).map_err(about(&path))? else { return Ok(None) };
        let refusal = |reason: String| about(&path)(io::Error::other(reason));
        let stored: Self = serde_json::from_slice(&text).map_err(|error| refusal(error.to_string()))?;
        let Self { version, cluster, member, topology } = &stored;
        if *version != VERSION {
            return Err(refusal(format!(
                "version {version} is not supported; this build reads version {VERSION}"
            )));
        }
        let newcomer = match identity {
            None => "a stand-alone server".into(),
            Some(own) if own.credentials.cluster != *cluster || own.member != *member => {
                format!("member {} of cluster {}", own.member, own.credentials.cluster)
            }
            Some(_) => {
                topology
                    .iter()
                    .try_for_each(Topology::validate)
                    .map_err(|error| refusal(error.to_string()))?;
                return Ok(Some(stored));
            }
        };
        Err(refusal(format!(
            "the directory belongs to member {member} of cluster {cluster}, not to {newcomer}"
        )))
    }

    fn write(&self, dir: &Folder) -> io::Result<()> {
        dir.replace_with(FILE, &serde_json::to_vec(self)?)
    }
}

/// Stores topologies on a thread of its own.
pub(super) struct Keeper {
    news: Sender<Topology>,
    /// The last one that it has stored, or failed to.
    tried_epoch: Arc<AtomicU64>,
    /// With the time at which it takes effect in any case.
    waiting: Option<(Topology, Instant)>,
}

impl Keeper {
    /// Marks the directory as this member's, unless it is `stored` to be already.
    pub(super) fn start(
        dir: Arc<Folder>,
        identity: &Identity,
        stored: Option<Stored>,
        topology: Option<Topology>,
        mailbox: Mailbox,
    ) -> io::Result<Self> {
        let (cluster, member) = (identity.credentials.cluster.clone(), identity.member.clone());
        let is_current = stored.is_some() && topology.is_none();
        let record = Stored { version: VERSION, cluster, member, topology };
        if !is_current {
            record.write(&dir)?;
        }
        let ((news, topologies), tried_epoch) = (mpsc::channel(), Arc::new(AtomicU64::new(0)));
        let tried = tried_epoch.clone();
        std::thread::Builder::new()
            .name("topology".into())
            .spawn(move || keep_storing(record, &dir, &topologies, &tried, &mailbox))?;
        Ok(Self { news, tried_epoch, waiting: None })
    }
}

fn keep_storing(
    mut record: Stored,
    dir: &Folder,
    topologies: &Receiver<Topology>,
    tried: &AtomicU64,
    mailbox: &Mailbox,
) {
    let mut failed = false;
    loop {
        match topologies.recv_timeout(if failed { RETRY_PERIOD } else { Duration::MAX }) {
            Ok(topology) => record.topology = Some(topologies.try_iter().last().unwrap_or(topology)),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return,
        }
        let outcome = record.write(dir);
        if let (Err(error), false) = (&outcome, failed) {
            tracing::error!("cannot store the topology: {error}");
        }
        failed = outcome.is_err();
        tried.store(record.topology.as_ref().map_or(0, |topology| topology.epoch.0), SeqCst);
        mailbox.wake();
    }
}

impl Server {
    /// A new topology, once it has been stored.
    pub(crate) fn take_stored_topology(&mut self) -> Option<Topology> {
        let new = self.handle.take_new_topology();
        let Some(keeper) = &mut self.persistence.keeper else { return new };
        if let Some(topology) = new {
            keeper.news.send(topology.clone()).expect("the thread lives as long as its channel");
            let deadline =
                keeper.waiting.take().map_or_else(|| Instant::now() + MAX_DELAY, |waiting| waiting.1);
            keeper.waiting = Some((topology, deadline));
        }
        let is_due = |(topology, deadline): &mut (Topology, Instant)| {
            keeper.tried_epoch.load(SeqCst) >= topology.epoch.0 || Instant::now() >= *deadline
        };
        keeper.waiting.take_if(is_due).map(|waiting| waiting.0)
    }
}
