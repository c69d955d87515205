//! One process that speaks RESP: our stand-alone server, or Redis.

use std::{
    net::SocketAddr,
    ops::{Deref, DerefMut},
    path::Path,
    process::Command,
};

use codis_resp::Value;
use tempfile::TempDir;

use crate::{Client, Port, Process, binary};

pub(crate) const NO_PERSISTENCE: [&str; 4] = ["--appendonly", "no", "--save", ""];

/// `codis server`, with a port and a folder of its own. It has the methods of its [`Process`] too.
pub struct Server {
    // Dropped in this order, so that nothing writes to the folder while it is removed.
    process: Process,
    port: Port,
    dir: TempDir,
}

impl Server {
    /// With persistence off.
    pub fn start() -> Self {
        Self::with(&[])
    }

    /// With persistence off, and further flags such as `["--maxmemory", "1mb"]`.
    pub fn with(flags: &[&str]) -> Self {
        Self::persistent(&[&NO_PERSISTENCE, flags].concat())
    }

    /// With the server's own defaults for persistence, unless `flags` say otherwise.
    pub fn persistent(flags: &[&str]) -> Self {
        Self::prepare(flags).started()
    }

    /// Like [`persistent`](Self::persistent), but not started, so that the test can put files into
    /// [`dir`](Self::dir) first. Then call [`restart`](Self::restart), or [`refusal`](Self::refusal).
    pub fn prepare(flags: &[&str]) -> Self {
        let mut command = Command::new(binary());
        command.args(["server", "--stop-with-stdin"]);
        Self::of_program(command, flags)
    }

    /// Prepares any program that takes Redis's flags.
    pub fn of_program(command: Command, flags: &[&str]) -> Self {
        Self::custom(command, |command, port, dir| {
            command.args(["--port", &port.to_string(), "--bind", "127.0.0.1", "--dir"]).arg(dir).args(flags);
        })
    }

    /// Prepares any program that answers `PING` on the port that `configure` tells it.
    pub fn custom(mut command: Command, configure: impl FnOnce(&mut Command, &Port, &Path)) -> Self {
        let (port, dir) = (Port::reserve(), TempDir::with_prefix("codis-").expect("a temporary folder"));
        configure(&mut command, &port, dir.path());
        Self { process: Process::prepare(command), port, dir }
    }

    pub fn started(mut self) -> Self {
        self.restart();
        self
    }

    /// Kills it if it runs, starts it on the same port and folder, and waits until it has loaded its data.
    pub fn restart(&mut self) {
        self.process.restart();
        let addr = self.addr();
        self.process.wait_for("the server answers", || {
            let reply = Client::try_connect(addr).ok()?.try_run("PING").ok()?;
            (!matches!(reply, Value::Error(text) if text.starts_with("LOADING"))).then_some(())
        });
    }

    /// Starts a server that must refuse to start, and gives what it said.
    #[track_caller]
    pub fn refusal(&mut self) -> String {
        let earlier = self.log().len();
        self.process.restart();
        assert_eq!(self.wait().code(), Some(1), "the server should have refused to start");
        self.log().split_off(earlier)
    }

    pub fn addr(&self) -> SocketAddr {
        self.port.addr()
    }

    pub fn dir(&self) -> &Path {
        self.dir.path()
    }

    #[track_caller]
    pub fn client(&self) -> Client {
        Client::connect(self.addr())
    }
}

impl Deref for Server {
    type Target = Process;

    fn deref(&self) -> &Process {
        &self.process
    }
}

impl DerefMut for Server {
    fn deref_mut(&mut self) -> &mut Process {
        &mut self.process
    }
}

/// Starts the real `redis-server` from the `PATH`, as a [`Server`].
pub enum Redis {}

impl Redis {
    /// With persistence off.
    pub fn start() -> Server {
        Self::with(&[])
    }

    /// With persistence off, and further flags. It still loads a `dump.rdb` when it is restarted.
    pub fn with(flags: &[&str]) -> Server {
        Self::prepare(flags).started()
    }

    /// Not started yet; see [`Server::prepare`].
    pub fn prepare(flags: &[&str]) -> Server {
        Server::of_program(Command::new("redis-server"), &[&NO_PERSISTENCE, flags].concat())
    }
}
