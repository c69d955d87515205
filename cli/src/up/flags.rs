//! The flags of `codis up`.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::PathBuf,
    time::Duration,
};

use anyhow::{Context, Result, bail, ensure};
use clap::value_parser;
use codis_control::{Failover, Persistence, ServerSettings, Spec};
use codis_link::{Secret, random_token};
use codis_topology::{ClusterId, DATABASES, Durability, GroupId, SlotCount};

use super::directory::Layout;

#[derive(clap::Args)]
pub(crate) struct Flags {
    /// How many groups share the slots; remembered in DIR [default: 2]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=i64::from(Spec::MAX_GROUPS)))]
    pub(super) groups: Option<u32>,
    /// Replicas in each group, besides the primary; remembered in DIR [default: 1]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(..=i64::from(Spec::MAX_REPLICAS)))]
    pub(super) replicas: Option<u32>,
    /// replicated: a reply waits until the replicas have the write. async: it does not, and a failover may lose it.
    #[arg(long, value_name = "MODE", default_value = "replicated", value_parser = parse_durability)]
    pub(super) durability: Durability,
    /// Let in-sync replicas answer commands that only read. Their answers may be a little stale.
    #[arg(long)]
    pub(super) replica_reads: bool,
    /// How long a primary may be silent before it is replaced, as in 500ms or 5s.
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = parse_failover_timeout)]
    pub(super) failover_timeout: Duration,
    /// Replace a failed primary only by `codis promote`.
    #[arg(long)]
    pub(super) manual_failover: bool,
    /// A group's share of the slots when scaling or rebalancing, relative to the default of 1. Repeatable.
    #[arg(long, value_name = "GROUP=N", value_parser = parse_weight)]
    pub(super) weight: Vec<(GroupId, u32)>,
    /// How many proxies to run, on ports that count up from --port.
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u16).range(1..=64))]
    pub(super) proxies: u16,
    /// Worker threads in each proxy [default: one for each CPU]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..))]
    pub(super) proxy_threads: Option<u16>,
    /// The port for clients; 0 picks a free one.
    #[arg(long, default_value_t = 19000)]
    pub(super) port: u16,
    /// The dashboard's port; 0 picks a free one [default: 18080, or a free one if that is taken or --port is 0]
    #[arg(long, value_name = "PORT")]
    pub(super) dashboard_port: Option<u16>,
    /// 1024, 2048 or 4096; fixed once DIR holds a cluster [default: 1024]
    #[arg(long, value_name = "N", value_parser = parse_slot_count)]
    pub(super) slots: Option<SlotCount>,
    /// log, snapshot or none; fixed once DIR holds a cluster [default: log]
    #[arg(long, value_name = "MODE")]
    pub(super) persistence: Option<Persistence>,
    /// Keep all of this database's keys in one slot, from now on. It must be empty. Repeatable.
    #[arg(long, value_name = "N", value_parser = value_parser!(u8).range(..i64::from(DATABASES)))]
    pub(super) pin_db: Vec<u8>,
    /// Shard a pinned database again. It must be empty. Repeatable.
    #[arg(long, value_name = "N", value_parser = value_parser!(u8).range(..i64::from(DATABASES)))]
    pub(super) unpin_db: Vec<u8>,
    /// A directive for all servers, such as maxmemory, maxmemory-policy or appendfsync. Repeatable.
    #[arg(long, value_name = "NAME=VALUE", value_parser = parse_setting)]
    pub(super) server_config: Vec<(String, String)>,
    /// A file with the password that clients and the dashboard's users must give [default: no password]
    #[arg(long, value_name = "FILE")]
    pub(super) password_file: Option<PathBuf>,
    /// Where the cluster keeps its data, and resumes from.
    #[arg(long, default_value = "codis-data")]
    pub(super) dir: PathBuf,
}

fn parse_slot_count(text: &str) -> Result<SlotCount> {
    Ok(SlotCount::try_from(text.parse::<i64>()?)?)
}

fn parse_durability(text: &str) -> Result<Durability> {
    match &*text.to_ascii_lowercase() {
        "replicated" => Ok(Durability::Replicated),
        "async" => Ok(Durability::Async),
        _ => bail!("it must be replicated or async"),
    }
}

fn parse_failover_timeout(text: &str) -> Result<Duration> {
    // A number alone could be meant in either unit.
    let time = crate::units::time(text).ok().filter(|_| text.ends_with(char::is_alphabetic));
    let (min, max) = (Failover::MIN_TIMEOUT, Failover::MAX_TIMEOUT);
    time.filter(|time| (min..=max).contains(time))
        .with_context(|| format!("it must be from {min:?} to {max:?}"))
}

fn parse_weight(text: &str) -> Result<(GroupId, u32)> {
    let (group, weight) = text.split_once('=').context("write it as GROUP=N")?;
    Ok((GroupId(group.parse()?), weight.parse()?))
}

fn parse_setting(text: &str) -> Result<(String, String)> {
    let (name, value) = text.split_once('=').context("write it as NAME=VALUE")?;
    Ok((name.to_owned(), value.to_owned()))
}

impl Flags {
    /// Refuses what is wrong whatever the directory holds.
    pub(super) fn check(&self) -> Result<()> {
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

    pub(super) fn settings(&self, persistence: Persistence) -> Result<ServerSettings> {
        let config: BTreeMap<_, _> = self.server_config.iter().cloned().collect();
        ServerSettings::new(persistence, config).context("bad --server-config")
    }

    pub(super) fn new_layout(&self) -> Layout {
        Layout {
            cluster: ClusterId(random_token()),
            slot_count: self.slots.unwrap_or_default(),
            persistence: self.persistence.unwrap_or_default(),
            pinned_databases: BTreeSet::new(),
        }
    }

    pub(super) fn check_fits(&self, layout: &Layout) -> Result<()> {
        let fixed = [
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
