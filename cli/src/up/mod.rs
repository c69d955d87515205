//! `codis up`: a whole cluster on loopback, run by the same control loop as on Kubernetes.

mod child;
pub(crate) mod directory;
mod platform;
mod port;

use std::{
    collections::{BTreeMap, BTreeSet},
    io::Write,
    path::PathBuf,
};

use anyhow::{Context, Result, bail, ensure};
use clap::value_parser;
use codis_control::{Persistence, ServerSettings, Spec, Status, drive};
use codis_link::{Credentials, Secret, random_token};
use codis_topology::{ClusterId, DATABASES, SlotCount};
use tokio::sync::mpsc;

use self::{
    directory::{Directory, Layout},
    platform::{Local, Notice, Plan},
};
use crate::signals::StopSignals;

const DEFAULT_GROUPS: u32 = 2;

#[derive(clap::Args)]
pub(crate) struct Flags {
    /// How many groups share the slots; fixed once DIR holds a cluster [default: 2]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=256))]
    groups: Option<u32>,
    /// Replicas in each group, besides the primary. Only 0 is supported.
    #[arg(long, value_name = "N", default_value_t = 0)]
    replicas: u32,
    /// How many proxies to run, on ports that count up from --port.
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u16).range(1..=64))]
    proxies: u16,
    /// Worker threads in each proxy [default: one for each CPU]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..))]
    proxy_threads: Option<u16>,
    /// The port for clients; 0 picks a free one.
    #[arg(long, default_value_t = 19000)]
    port: u16,
    /// 1024, 2048 or 4096; fixed once DIR holds a cluster [default: 1024]
    #[arg(long, value_name = "N", value_parser = parse_slot_count)]
    slots: Option<SlotCount>,
    /// log, snapshot or none; fixed once DIR holds a cluster [default: log]
    #[arg(long, value_name = "MODE")]
    persistence: Option<Persistence>,
    /// Keep all of this database's keys in one slot, from now on. It must be empty. Repeatable.
    #[arg(long, value_name = "N", value_parser = value_parser!(u8).range(..i64::from(DATABASES)))]
    pin_db: Vec<u8>,
    /// Shard a pinned database again. It must be empty. Repeatable.
    #[arg(long, value_name = "N", value_parser = value_parser!(u8).range(..i64::from(DATABASES)))]
    unpin_db: Vec<u8>,
    /// A setting for all servers: appendfsync, maxmemory, maxmemory-policy or notify-keyspace-events. Repeatable.
    #[arg(long, value_name = "NAME=VALUE", value_parser = parse_setting)]
    server_config: Vec<(String, String)>,
    /// A file with the password that clients must give [default: no password]
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
    /// Where the cluster keeps its data, and resumes from.
    #[arg(long, default_value = "codis-data")]
    dir: PathBuf,
}

fn parse_slot_count(text: &str) -> Result<SlotCount> {
    Ok(SlotCount::try_from(text.parse::<i64>()?)?)
}

fn parse_setting(text: &str) -> Result<(String, String)> {
    let (name, value) = text.split_once('=').context("write it as NAME=VALUE")?;
    Ok((name.to_owned(), value.to_owned()))
}

impl Flags {
    /// Refuses what is wrong whatever the directory holds.
    fn check(&self) -> Result<()> {
        ensure!(self.replicas == 0, "--replicas must be 0: replicas are not supported yet");
        ensure!(
            self.port.checked_add(self.proxies - 1).is_some(),
            "--port leaves no room for {} proxies below port 65536",
            self.proxies
        );
        if let Some(db) = self.pin_db.iter().find(|db| self.unpin_db.contains(db)) {
            bail!("--pin-db and --unpin-db both name database {db}");
        }
        if let Some(file) = &self.password_file {
            Secret::read(file).context("cannot read --password-file")?;
        }
        self.settings(self.persistence.unwrap_or_default()).map(drop)
    }

    fn settings(&self, persistence: Persistence) -> Result<ServerSettings> {
        let config: BTreeMap<_, _> = self.server_config.iter().cloned().collect();
        ServerSettings::new(persistence, config).context("bad --server-config")
    }

    fn new_layout(&self) -> Layout {
        Layout {
            cluster: ClusterId(random_token()),
            groups: self.groups.unwrap_or(DEFAULT_GROUPS),
            slot_count: self.slots.unwrap_or_default(),
            persistence: self.persistence.unwrap_or_default(),
            pinned_databases: BTreeSet::new(),
        }
    }

    fn check_fits(&self, layout: &Layout) -> Result<()> {
        let fixed = [
            ("--groups", self.groups.map(|n| n.to_string()), layout.groups.to_string()),
            ("--slots", self.slots.map(|n| n.get().to_string()), layout.slot_count.get().to_string()),
            ("--persistence", self.persistence.map(|mode| mode.to_string()), layout.persistence.to_string()),
        ];
        for (flag, asked, held) in fixed {
            ensure!(
                asked.is_none_or(|asked| asked == held),
                "{} holds a cluster made with {flag} {held}, which cannot change; leave {flag} out or use another --dir",
                self.dir.display()
            );
        }
        Ok(())
    }
}

pub(crate) fn run(flags: Flags) -> Result<()> {
    flags.check()?;
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(serve(flags))
}

async fn serve(flags: Flags) -> Result<()> {
    let directory = Directory::claim(&flags.dir)?;
    let proxy_ports = port::for_proxies(flags.port, flags.proxies)?;
    let layout = directory.layout_or(|| flags.new_layout())?;
    flags.check_fits(&layout)?;
    let record = directory.record(&layout)?;
    let pinned = record.as_ref().map_or(&layout.pinned_databases, |record| &record.topology.pinned_databases);
    let pinned = pinned.iter().chain(&flags.pin_db).filter(|db| !flags.unpin_db.contains(db));
    let plan = Plan {
        spec: Spec {
            cluster: layout.cluster.clone(),
            groups: layout.groups,
            proxies: flags.proxies.into(),
            slot_count: layout.slot_count,
            pinned_databases: pinned.copied().collect(),
            persistent: layout.persistence != Persistence::None,
        },
        credentials: Credentials { cluster: layout.cluster.clone(), secret: directory.renew_secret()? },
        settings: flags.settings(layout.persistence)?,
        proxy_ports,
        proxy_threads: flags.proxy_threads,
        password_file: flags.password_file.clone(),
    };
    let mut signals = StopSignals::new()?;
    let (notify, mut notices) = mpsc::unbounded_channel();
    let mut local = Local::new(directory, layout, record, plan, notify)?;
    let outcome = tokio::select! {
        never = drive(&mut local) => match never {},
        () = signals.next() => Ok(()),
        failure = watch_start(&mut notices, &flags) => Err(failure),
    };
    tracing::info!("stopping; press Ctrl-C again to kill the members");
    let stopped = tokio::select! {
        stopped = local.stop() => stopped,
        () = signals.next() => Err(anyhow::anyhow!("the members were killed before they had stopped")),
    };
    outcome.and(stopped)
}

/// Ends with the reason if the cluster cannot start. Once it has, members that fail are started again.
async fn watch_start(notices: &mut mpsc::UnboundedReceiver<Notice>, flags: &Flags) -> anyhow::Error {
    match notices.recv().await {
        Some(Notice::Failed(cause)) => return anyhow::anyhow!(cause),
        Some(Notice::Ready(status)) => greet(&status, flags),
        None => {}
    }
    notices.close();
    std::future::pending().await
}

fn greet(status: &Status, flags: &Flags) {
    let mut ports: Vec<_> = status.proxies.iter().map(|proxy| proxy.addr.port()).collect();
    ports.sort_unstable();
    let password = if flags.password_file.is_some() { " --askpass" } else { "" };
    let commands: String = ports.iter().map(|port| format!("  redis-cli -p {port}{password}\n")).collect();
    let (groups, dir) = (status.groups.len(), flags.dir.display());
    // Nobody need be reading: the cluster runs all the same.
    let _ = writeln!(
        std::io::stdout(),
        "Codis is ready: {groups} group(s), in {dir}. Connect with\n{commands}Press Ctrl-C to stop."
    );
}
