//! A whole cluster, run by `codis up`.

use std::{
    net::SocketAddr,
    path::Path,
    process::{Command, Output},
    time::Duration,
};

use codis_resp::Value;
use serde_json::Value as Json;
use tempfile::TempDir;

use crate::{Client, Process, binary};

pub struct Cluster {
    /// `codis up` itself.
    pub process: Process,
    dir: TempDir,
    proxies: Vec<SocketAddr>,
}

impl Cluster {
    /// With persistence off. There are no replicas, here or below, unless the flags ask for them.
    pub fn start(groups: u32) -> Self {
        Self::with(groups, &[])
    }

    /// With persistence off, and further flags of `codis up` such as `["--pin-db", "1"]`.
    pub fn with(groups: u32, flags: &[&str]) -> Self {
        Self::persistent(groups, &[&["--persistence", "none"], flags].concat())
    }

    /// With the default persistence, unless `flags` say otherwise.
    pub fn persistent(groups: u32, flags: &[&str]) -> Self {
        let dir = TempDir::with_prefix("codis-").expect("a temporary folder");
        let mut up = Command::new(binary());
        up.args(["up", "--port", "0", "--groups", &groups.to_string(), "--dir"]).arg(dir.path()).args(flags);
        if !flags.contains(&"--replicas") {
            up.args(["--replicas", "0"]);
        }
        let mut cluster = Self { process: Process::prepare(up), dir, proxies: Vec::new() };
        cluster.restart();
        cluster
    }

    /// Kills `codis up` if it runs, runs it again on the same folder, and waits until every proxy serves.
    pub fn restart(&mut self) {
        let earlier = if self.proxies.is_empty() { None } else { status(self.dir.path()) };
        self.process.restart();
        self.proxies = self.process.wait_for("the cluster serves", || {
            let status = status(self.dir.path())?;
            let fresh = earlier.as_ref().is_none_or(|earlier| earlier["proxies"] != status["proxies"]);
            serving_proxies(&status).filter(|_| fresh)
        });
    }

    /// The first proxy's address.
    pub fn addr(&self) -> SocketAddr {
        self.proxies[0]
    }

    pub fn proxies(&self) -> &[SocketAddr] {
        &self.proxies
    }

    pub fn dashboard(&self) -> SocketAddr {
        let file =
            std::fs::read(self.dir().join("dashboard.json")).expect("codis up says where its dashboard is");
        let json: Json = serde_json::from_slice(&file).expect("it is JSON");
        let url = json["url"].as_str().unwrap_or_default();
        url.trim_start_matches("http://").trim_end_matches('/').parse().expect("an address")
    }

    pub fn dir(&self) -> &Path {
        self.dir.path()
    }

    /// A connection to the first proxy.
    #[track_caller]
    pub fn client(&self) -> Client {
        Client::connect(self.addr())
    }

    /// What `codis status --json` prints.
    #[track_caller]
    pub fn status(&self) -> Json {
        status(self.dir()).expect("codis status works")
    }

    /// Runs an admin verb on this cluster, as in `cluster.admin(&["status"])`.
    pub fn admin(&self, args: &[&str]) -> Output {
        admin(self.dir(), args)
    }

    /// Runs an admin verb that must succeed, as in `cluster.order("promote 1")`, and gives what it printed.
    #[track_caller]
    pub fn order(&self, line: &str) -> String {
        let output = self.admin(&line.split(' ').collect::<Vec<_>>());
        assert!(output.status.success(), "codis {line}: {}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8_lossy(&output.stdout).into_owned()
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        self.process.ask_to_stop(Duration::from_secs(30));
    }
}

/// That of a server or a proxy in [`Cluster::status`].
#[track_caller]
pub fn pid_of(member: &Json) -> u32 {
    member["pid"].as_u64().expect("a process id") as u32
}

fn admin(dir: &Path, args: &[&str]) -> Output {
    Command::new(binary()).args(args).arg("--dir").arg(dir).output().expect("cannot run codis")
}

fn status(dir: &Path) -> Option<Json> {
    serde_json::from_slice(&admin(dir, &["status", "--json"]).stdout).ok()
}

/// The proxies' addresses, once each of them reaches every group.
fn serving_proxies(status: &Json) -> Option<Vec<SocketAddr>> {
    let serving = |proxy: &Json| {
        let addr = proxy["addr"].as_str()?.parse().ok()?;
        match Client::try_connect(addr).ok()?.try_run("DBSIZE").ok()? {
            Value::Int(_) => Some(addr),
            Value::Error(text) if text.starts_with("NOAUTH") => Some(addr),
            _ => None,
        }
    };
    status["proxies"].as_array().filter(|_| status["ready"] == true)?.iter().map(serving).collect()
}
