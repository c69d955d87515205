//! `codis proxy`.

use std::{
    net::{IpAddr, Ipv4Addr, SocketAddr},
    num::NonZeroUsize,
    path::PathBuf,
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use clap::value_parser;
use codis_link::Identity;
use codis_proxy::{AccessFiles, Config, Proxy};

use crate::member::MemberFlags;

const MIN_BUFFER_BYTES: usize = 1 << 20;

#[derive(clap::Args)]
pub(crate) struct Flags {
    /// The port for clients.
    #[arg(long, default_value_t = 19000)]
    port: u16,
    /// The address to listen on.
    #[arg(long, value_name = "IP", default_value = "127.0.0.1")]
    bind: IpAddr,
    /// Worker threads [default: one for each CPU that the process may use]
    #[arg(long, value_name = "N")]
    threads: Option<NonZeroUsize>,
    /// A server's control port, to fetch the topology from. Repeatable; a name may stand for many servers.
    #[arg(long = "seed", value_name = "HOST:PORT", value_parser = parse_seed)]
    seeds: Vec<String>,
    /// Where the proxy runs. In a cluster that reads from replicas, it prefers the servers there.
    #[arg(long, value_name = "NAME")]
    zone: Option<String>,
    /// A file with the password that clients must give. It is followed as it changes [default: no password]
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
    /// A file with further passwords, one a line, for a rotation. It may be missing.
    #[arg(long, value_name = "FILE", requires = "password_file")]
    previous_password_file: Option<PathBuf>,
    /// How long a password stays good after it is replaced, such as 90s, 10m or 1h [default: 10m]
    #[arg(long, value_name = "TIME", value_parser = crate::units::time)]
    password_overlap: Option<Duration>,
    /// A file with named users, in the form of Redis's ACL file. It is followed as it changes.
    #[arg(long, value_name = "FILE")]
    users_file: Option<PathBuf>,
    /// Further clients are refused.
    #[arg(long, value_name = "N", default_value_t = Config::DEFAULT_MAX_CLIENTS)]
    max_clients: NonZeroUsize,
    /// How many links to servers blocked and watching clients may hold.
    #[arg(long, value_name = "N", default_value_t = Config::DEFAULT_MAX_DEDICATED_LINKS)]
    max_dedicated_links: NonZeroUsize,
    /// The budget for all requests and replies [default: 1gb, or half the container's memory if that is less]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    max_buffer_memory: Option<usize>,
    /// The budget of one client, and so the largest request or reply [default: a quarter of the whole]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    max_client_buffer: Option<usize>,
    /// How long a server may stay silent while it owes a reply.
    #[arg(long, value_name = "MS", default_value_t = Config::DEFAULT_REQUEST_TIMEOUT_MS)]
    #[arg(value_parser = value_parser!(u32).range(1..))]
    request_timeout_ms: u32,
    /// How long a request waits for its slot to have a server.
    #[arg(long, value_name = "MS", default_value_t = Config::DEFAULT_HOLD_TIMEOUT_MS)]
    hold_timeout_ms: u32,
    /// How long a worker lets requests gather while many clients are busy, which saves CPU. 0 turns it off.
    #[arg(long, value_name = "MICROSECONDS", default_value_t = Config::DEFAULT_BATCH_WINDOW_US)]
    #[arg(value_parser = value_parser!(u32).range(..=1000))]
    batch_window_us: u32,
    /// How long a stopping proxy waits for the last replies to be sent.
    #[arg(long, value_name = "MS", default_value_t = Config::DEFAULT_DRAIN_TIMEOUT_MS)]
    drain_timeout_ms: u32,
    /// Requests that take this long go to the proxy's SLOWLOG.
    #[arg(long, value_name = "MICROSECONDS", default_value_t = Config::DEFAULT_SLOWLOG_THRESHOLD_US)]
    slowlog_log_slower_than: u64,
    #[command(flatten)]
    member: MemberFlags,
}

fn parse_seed(seed: &str) -> Result<String, &'static str> {
    let is_valid =
        seed.rsplit_once(':').is_some_and(|(host, port)| !host.is_empty() && port.parse::<u16>().is_ok());
    is_valid.then(|| seed.into()).ok_or("expected HOST:PORT")
}

fn parse_size(size: &str) -> Result<usize, &'static str> {
    let bytes = crate::units::size(size)?.try_into().ok();
    bytes.filter(|&bytes| bytes >= MIN_BUFFER_BYTES).ok_or("it must be at least 1mb")
}

fn container_memory_bytes() -> Option<usize> {
    let files = ["/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"];
    files.iter().find_map(|file| std::fs::read_to_string(file).ok()?.trim().parse().ok())
}

pub(crate) fn run(flags: Flags) -> Result<()> {
    let identity =
        flags.member.identity()?.context("a proxy needs --cluster-id; `codis up` runs a whole cluster")?;
    let proxy = bind(&flags, identity.clone())?;
    flags.member.attend(flags.bind, Some(identity), proxy.member())?;
    Ok(proxy.run()?)
}

/// Starts a proxy on loopback for this process's own use. It ends with the process.
pub(crate) fn start_private(identity: Identity, seeds: Vec<String>, password: PathBuf) -> Result<SocketAddr> {
    let defaults = Config::new((Ipv4Addr::LOCALHOST, 0).into(), identity);
    // Its client has few requests in flight, but they may be as large as a server takes, and can wait.
    let proxy = Proxy::bind(Config {
        threads: NonZeroUsize::MIN,
        seeds,
        access: AccessFiles { password: Some(password), ..defaults.access },
        max_clients: 64,
        max_dedicated_links: 1,
        max_buffer_bytes: 4 << 30,
        max_client_buffer_bytes: 1 << 30,
        request_timeout: Duration::from_secs(30),
        hold_timeout: Duration::from_secs(30),
        ..defaults
    })?;
    let addr = proxy.addr();
    let serve = || proxy.run().inspect_err(|error| tracing::error!(%error, "the proxy has stopped"));
    std::thread::Builder::new().name("proxy".into()).spawn(serve)?;
    Ok(addr)
}

fn bind(flags: &Flags, identity: Identity) -> Result<Proxy> {
    let defaults = Config::new(SocketAddr::new(flags.bind, flags.port), identity);
    let by_container = || defaults.max_buffer_bytes.min(container_memory_bytes().unwrap_or(usize::MAX) / 2);
    let max_buffer_bytes = flags.max_buffer_memory.unwrap_or_else(by_container);
    let max_client_buffer_bytes = flags.max_client_buffer.unwrap_or(max_buffer_bytes / 4);
    ensure!(
        max_client_buffer_bytes <= max_buffer_bytes,
        "--max-client-buffer is more than --max-buffer-memory, which is {max_buffer_bytes} bytes"
    );
    let milliseconds = |count: u32| Duration::from_millis(count.into());
    Ok(Proxy::bind(Config {
        threads: flags.threads.unwrap_or(defaults.threads),
        seeds: flags.seeds.clone(),
        zone: flags.zone.clone().filter(|zone| !zone.is_empty()),
        access: AccessFiles {
            password: flags.password_file.clone(),
            previous_password: flags.previous_password_file.clone(),
            password_overlap: flags.password_overlap.unwrap_or(defaults.access.password_overlap),
            users: flags.users_file.clone(),
        },
        tls: flags.member.client_tls()?,
        max_clients: flags.max_clients.get(),
        max_dedicated_links: flags.max_dedicated_links.get(),
        max_buffer_bytes,
        max_client_buffer_bytes,
        request_timeout: milliseconds(flags.request_timeout_ms),
        hold_timeout: milliseconds(flags.hold_timeout_ms),
        batch_window: Duration::from_micros(flags.batch_window_us.into()),
        drain_timeout: milliseconds(flags.drain_timeout_ms),
        slowlog_threshold: Duration::from_micros(flags.slowlog_log_slower_than),
        ..defaults
    })?)
}
