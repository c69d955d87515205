//! The flags that name sources and a target.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::{Args, ValueEnum};
use codis_port::{Address, ExistingKeys, SlotTable, Source};

/// Addresses are parsed later, because an error of clap's would repeat the password in one.
#[derive(Args)]
pub(super) struct SourceFlags {
    /// A source: [PASSWORD@]HOST:PORT, or a redis:// or rediss:// URL. Repeat it, or separate HOST:PORTs by commas.
    #[arg(short, long, visible_alias = "master", visible_short_alias = 'm', value_name = "ADDRESS")]
    from: Vec<String>,
    /// The same as --from.
    addresses: Vec<String>,
    /// Take the servers of a pool in this twemproxy configuration.
    #[arg(long, value_name = "FILE")]
    twemproxy: Option<PathBuf>,
    /// The pool, if there are several.
    #[arg(long, value_name = "NAME", requires = "twemproxy")]
    pool: Option<String>,
    /// Take the masters in this output of `codis-admin --config-dump`, each for its own slots.
    #[arg(long, value_name = "FILE")]
    config_dump: Option<PathBuf>,
    /// For the sources that come with none.
    #[arg(short = 'P', long, env = "CODIS_SOURCE_PASSWORD", hide_env_values = true)]
    password: Option<String>,
}

#[derive(Args)]
pub(super) struct TargetFlags {
    /// The proxy or server to write to: [PASSWORD@]HOST:PORT, or a redis:// or rediss:// URL.
    #[arg(short, long, value_name = "ADDRESS")]
    target: String,
    /// The target's password.
    #[arg(short = 'A', long, env = "CODIS_TARGET_PASSWORD", hide_env_values = true, value_name = "PASSWORD")]
    auth: Option<String>,
}

#[derive(Args)]
pub(super) struct WriteFlags {
    #[command(flatten)]
    pub(super) target: TargetFlags,
    /// Only this database.
    #[arg(long, visible_alias = "filterdb")]
    pub(super) db: Option<u32>,
    /// What to do if the target has keys when the import begins.
    #[arg(long, value_name = "POLICY", default_value = "replace")]
    pub(super) existing_keys: Policy,
    /// The target is a single Redis. That is found out anyway.
    #[arg(long, hide = true)]
    redis: bool,
    /// The target is a proxy. That is found out anyway.
    #[arg(long, hide = true, conflicts_with = "redis")]
    codis: bool,
}

#[derive(Clone, Copy, ValueEnum)]
pub(super) enum Policy {
    /// Say so, replace keys of the same name, and keep the others.
    Replace,
    /// Stop before anything is written.
    Refuse,
}

fn completed(mut address: Address, password: &Option<String>, cacert: &Option<PathBuf>) -> Address {
    address.password = address.password.or(password.clone().filter(|text| !text.is_empty()).map(Vec::from));
    address.authorities.clone_from(cacert);
    address
}

impl TargetFlags {
    pub(super) fn address(&self, cacert: &Option<PathBuf>) -> Result<Address> {
        Ok(completed(self.target.parse().context("--target")?, &self.auth, cacert))
    }
}

impl SourceFlags {
    pub(super) fn sources(&self, cacert: &Option<PathBuf>, db: Option<u32>) -> Result<Vec<Source>> {
        let mut sources = Vec::new();
        for list in self.from.iter().chain(&self.addresses) {
            // A password may have a comma.
            let whole =
                list.matches('@').count() == 1 && !list.rsplit('@').next().unwrap_or("").contains(',');
            for text in list.split(|char| char == ',' && !whole) {
                sources.push(Source { address: text.parse().context("--from")?, slots: None });
            }
        }
        if let Some(path) = &self.twemproxy {
            let (servers, pool_db) = codis_port::twemproxy_servers(path, self.pool.as_deref())?;
            ensure!(
                pool_db == 0 || db.is_some(),
                "the pool uses database {pool_db}, and keys keep their database: give --db {pool_db}, and select it in the clients"
            );
            sources.extend(servers);
        }
        if let Some(path) = &self.config_dump {
            sources.extend(SlotTable::read(path)?.sources()?);
        }
        ensure!(!sources.is_empty(), "name a source with --from, --twemproxy or --config-dump");
        let complete =
            |source: Source| Source { address: completed(source.address, &self.password, cacert), ..source };
        Ok(sources.into_iter().map(complete).collect())
    }
}

impl From<Policy> for ExistingKeys {
    fn from(policy: Policy) -> Self {
        match policy {
            Policy::Replace => Self::Replace,
            Policy::Refuse => Self::Refuse,
        }
    }
}
