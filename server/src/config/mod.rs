//! The server's settings, under Redis's names.

use std::{
    net::{IpAddr, Ipv4Addr},
    path::PathBuf,
    time::Duration,
};

use codis_link::Secret;
use codis_resp::Limits;

use crate::{
    db::{AccessPolicy, Class, Settings},
    types::PackLimits,
};

#[derive(Clone, Debug)]
pub struct Config {
    pub(crate) bind: Vec<IpAddr>,
    pub(crate) port: u16,
    pub(crate) dir: PathBuf,
    pub(crate) databases: u8,
    pub(crate) password: Option<Secret>,
    pub(crate) max_clients: usize,
    pub(crate) keep_alive: Option<Duration>,
    pub(crate) limits: Limits,
    pub(crate) max_input_bytes: usize,
    pub(crate) max_pushed_bytes: usize,
    pub(crate) data: Settings,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            bind: vec![Ipv4Addr::LOCALHOST.into()],
            port: 6379,
            dir: ".".into(),
            databases: 16,
            password: None,
            max_clients: 10_000,
            keep_alive: Some(Duration::from_secs(300)),
            limits: Limits::default(),
            max_input_bytes: 1 << 30,
            max_pushed_bytes: 32 << 20,
            data: Settings {
                packing: PackLimits::default(),
                max_string_bytes: 512 << 20,
                notify: Class::empty(),
                access: AccessPolicy::Recency,
            },
        }
    }
}

impl Config {
    /// Reads arguments as `redis-server` does: each `--name` is followed by its values.
    pub fn from_arguments(arguments: &[String]) -> Result<Self, String> {
        let mut config = Self::default();
        for directive in arguments.chunk_by(|_, next| !next.starts_with("--")) {
            let words: Vec<_> = directive.iter().map(String::as_str).collect();
            let invalid = || format!("bad or unsupported setting: {}", directive.join(" "));
            match words[..] {
                ["--port", port] => config.port = port.parse().map_err(|_| invalid())?,
                ["--bind", ip] => config.bind = vec![ip.parse().map_err(|_| invalid())?],
                ["--dir", dir] => config.dir = dir.into(),
                ["--requirepass", password] => config.password = Some(Secret::new(password)),
                ["--notify-keyspace-events", letters] => {
                    config.data.notify = Class::parse(letters.as_bytes()).ok_or_else(invalid)?;
                }
                ["--appendonly", "no"] | ["--save", ""] => {}
                _ => return Err(invalid()),
            }
        }
        Ok(config)
    }

    /// The first address that the server listens on.
    pub fn ip(&self) -> IpAddr {
        self.bind[0]
    }
}
