//! A proxy's settings.

use std::{net::SocketAddr, num::NonZeroUsize, time::Duration};

use codis_link::{Identity, Tls};

use crate::AccessFiles;

#[derive(Clone, Debug)]
pub struct Config {
    pub addr: SocketAddr,
    pub threads: NonZeroUsize,
    pub identity: Identity,
    /// `host:port` of servers' control ports, to fetch the first topology from.
    pub seeds: Vec<String>,
    /// Replicas there are preferred for reads.
    pub zone: Option<String>,
    pub access: AccessFiles,
    /// For clients.
    pub tls: Option<Tls>,
    pub max_clients: usize,
    /// For blocked and watching clients, which cannot share a link.
    pub max_dedicated_links: usize,
    /// For the requests and replies of all clients.
    pub max_buffer_bytes: usize,
    /// For those of one client, and so also the size of the largest request or reply.
    pub max_client_buffer_bytes: usize,
    /// How long a server may stay silent while it owes a reply.
    pub request_timeout: Duration,
    /// How long a request waits for its slot to have a server.
    pub hold_timeout: Duration,
    /// How long a worker lets work gather while many clients are busy. Zero turns that off.
    pub batch_window: Duration,
    pub drain_timeout: Duration,
    pub slowlog_threshold: Duration,
}

impl Config {
    pub const DEFAULT_MAX_CLIENTS: NonZeroUsize = NonZeroUsize::new(65_000).unwrap();
    pub const DEFAULT_MAX_DEDICATED_LINKS: NonZeroUsize = NonZeroUsize::new(4096).unwrap();
    pub const DEFAULT_REQUEST_TIMEOUT_MS: u32 = 10_000;
    pub const DEFAULT_HOLD_TIMEOUT_MS: u32 = 5000;
    pub const DEFAULT_BATCH_WINDOW_US: u32 = 100;
    pub const DEFAULT_DRAIN_TIMEOUT_MS: u32 = 15_000;
    pub const DEFAULT_SLOWLOG_THRESHOLD_US: u64 = 10_000;

    /// With a worker for each CPU, no seeds, no password, and the default limits.
    pub fn new(addr: SocketAddr, identity: Identity) -> Self {
        Self {
            addr,
            threads: std::thread::available_parallelism().unwrap_or(NonZeroUsize::MIN),
            identity,
            seeds: Vec::new(),
            zone: None,
            access: AccessFiles { password_overlap: Duration::from_secs(600), ..AccessFiles::default() },
            tls: None,
            max_clients: Self::DEFAULT_MAX_CLIENTS.get(),
            max_dedicated_links: Self::DEFAULT_MAX_DEDICATED_LINKS.get(),
            max_buffer_bytes: 1 << 30,
            max_client_buffer_bytes: 1 << 28,
            request_timeout: Duration::from_millis(Self::DEFAULT_REQUEST_TIMEOUT_MS.into()),
            hold_timeout: Duration::from_millis(Self::DEFAULT_HOLD_TIMEOUT_MS.into()),
            batch_window: Duration::from_micros(Self::DEFAULT_BATCH_WINDOW_US.into()),
            drain_timeout: Duration::from_millis(Self::DEFAULT_DRAIN_TIMEOUT_MS.into()),
            slowlog_threshold: Duration::from_micros(Self::DEFAULT_SLOWLOG_THRESHOLD_US),
        }
    }

    /// Keeps descriptors back from clients, so that a crowd of them cannot cut the proxy off from servers.
    pub(crate) fn fit_to_descriptors(&mut self, limit: u64) {
        const FOR_THE_PROCESS: usize = 16;
        const FOR_EACH_WORKER: usize = 256;
        let limit = usize::try_from(limit).unwrap_or(usize::MAX).saturating_sub(FOR_THE_PROCESS);
        let spare = limit - (self.threads.get() * FOR_EACH_WORKER).min(limit / 4);
        if self.max_clients.saturating_add(self.max_dedicated_links) > spare {
            self.max_dedicated_links = self.max_dedicated_links.min(spare / 4);
            self.max_clients = self.max_clients.min(spare - self.max_dedicated_links);
            tracing::warn!(
                max_clients = self.max_clients,
                max_dedicated_links = self.max_dedicated_links,
                "lowered the limits to fit the number of files that the process may open"
            );
        }
    }
}
