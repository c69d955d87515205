//! Asks for and grants the primary's lease, on control links, so that a busy command thread does not lose it.

use std::{
    sync::{Arc, Mutex, Weak, atomic::Ordering::Relaxed},
    time::Duration,
};

use codis_link::{ControlClient, Credentials, LeaseRequest};
use codis_topology::{Endpoint, Incarnation, MemberId, Promise, Term, Topology};

use crate::{clock, handle::Handle};

const RENEWALS_PER_LEASE: u32 = 8;
const FIRST_RETRY: Duration = Duration::from_millis(2);
/// A replica cannot be made to put off its own promotion for longer.
const MAX_LEASE: Duration = Duration::from_secs(600);

/// A granted lease: by which data, and when it was asked for.
type Grant = Option<(Incarnation, Duration)>;

/// Keeps asking one replica until it is dropped.
pub(super) struct Asker {
    pub(super) replica: Endpoint,
    pub(super) length: Duration,
    latest: Arc<Mutex<Grant>>,
}

impl Asker {
    pub(super) fn start(
        replica: Endpoint,
        credentials: Credentials,
        term: Term,
        length: Duration,
        handle: Arc<Handle>,
    ) -> std::io::Result<Self> {
        let client =
            ControlClient::new(credentials, Some(replica.member.clone()), replica.control_addr, length / 2);
        let asker = Self { replica, length, latest: Arc::default() };
        let (latest, runtime) = (
            Arc::downgrade(&asker.latest),
            tokio::runtime::Builder::new_current_thread().enable_all().build()?,
        );
        std::thread::Builder::new()
            .name("lease".into())
            .spawn(move || runtime.block_on(ask(client, term, length, &handle, latest)))?;
        Ok(asker)
    }

    pub(super) fn latest(&self) -> Grant {
        self.latest.lock().expect("a panic ends the process").clone()
    }
}

async fn ask(
    mut client: ControlClient,
    term: Term,
    length: Duration,
    handle: &Handle,
    latest: Weak<Mutex<Grant>>,
) {
    let (interval, mut retry) = (length / RENEWALS_PER_LEASE, FIRST_RETRY);
    while let Some(latest) = latest.upgrade() {
        let request =
            LeaseRequest { term, length_ms: length.as_millis() as u32, offset: handle.offset.load(Relaxed) };
        let asked_at = clock::monotonic();
        let pause = match client.ask_lease(&request).await {
            Ok(Some(incarnation)) => {
                *latest.lock().expect("a panic ends the process") = Some((incarnation, asked_at));
                interval
            }
            Ok(None) | Err(_) => {
                retry = (retry * 3 / 2).min(interval);
                retry
            }
        };
        drop(latest);
        tokio::time::sleep(pause).await;
    }
}

/// The replica's side.
#[derive(Default)]
pub(crate) struct Grantor {
    promise: Promise,
    /// Since when it has been a replica that no primary has asked.
    silent_since: Option<Duration>,
    /// Where the primary's stream ended when it last asked.
    pub(crate) primary_offset: u64,
}

impl Grantor {
    pub(crate) fn after_restart(lease_ms: u32) -> Self {
        Self {
            promise: Promise::after_restart(clock::monotonic(), Duration::from_millis(lease_ms.into())),
            ..Self::default()
        }
    }

    pub(crate) fn learn(&mut self, topology: &Topology, member: &MemberId) {
        let group = topology.group_of(member);
        group.inspect(|group| self.promise.learn(group));
        let is_replica = group.is_some_and(|group| group.replica(member).is_some());
        self.silent_since = is_replica.then(|| self.silent_since.unwrap_or_else(clock::monotonic));
    }

    pub(crate) fn grant(&mut self, request: &LeaseRequest) -> bool {
        let (now, length) = (clock::monotonic(), Duration::from_millis(request.length_ms.into()));
        let granted = self.silent_since.is_some()
            && length <= MAX_LEASE
            && self.promise.grant(request.term, length, now);
        if granted {
            (self.silent_since, self.primary_offset) = (Some(now), request.offset);
        }
        granted
    }

    pub(crate) fn silence(&self) -> Option<Duration> {
        self.silent_since.map(|since| clock::monotonic().saturating_sub(since))
    }

    pub(crate) fn kept_at(&self) -> Duration {
        self.promise.kept_at()
    }
}
