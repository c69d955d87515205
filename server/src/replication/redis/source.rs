//! `REPLICAOF`: the command thread's side of following a Redis primary.

use std::{
    fmt,
    sync::{
        Arc, Mutex, MutexGuard,
        mpsc::{Receiver, sync_channel},
    },
    time::Duration,
};

use codis_resp::{Args, Reply, parse_i64};

use super::link::Link;
use crate::{
    clock,
    codec::Snapshot,
    commands::{Error, Outcome},
    db::{
        Expiry,
        effects::{Effect, write_unit},
    },
    info::Fields,
    mailbox::Letter,
    net::ClientId,
    replay::whole_units_len,
    server::Server,
};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Address {
    pub(crate) host: String,
    pub(crate) port: u16,
}

impl Address {
    /// `None` for `NO ONE`.
    pub(crate) fn parse(host: &[u8], port: &[u8]) -> Result<Option<Self>, &'static str> {
        if host.eq_ignore_ascii_case(b"no") && port.eq_ignore_ascii_case(b"one") {
            return Ok(None);
        }
        let port = parse_i64(port).and_then(|port| port.try_into().ok()).ok_or("Invalid master port")?;
        if !(1..=255).contains(&host.len()) || !host.iter().all(u8::is_ascii_graphic) {
            return Err("Invalid master host");
        }
        Ok(Some(Self { host: String::from_utf8_lossy(host).into(), port }))
    }
}

impl fmt::Display for Address {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}:{}", self.host, self.port)
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Stage {
    #[default]
    Connecting,
    Loading,
    Streaming,
    /// Until `REPLICAOF` is given again.
    Stopped,
}

/// What the link's thread tells of itself.
#[derive(Default)]
pub(super) struct Status {
    pub(super) stage: Stage,
    /// The name of the primary's stream, once the data is a prefix of it.
    pub(super) name: Option<String>,
    pub(super) offset: u64,
    pub(super) heard_at: Duration,
    pub(super) down_since: Option<Duration>,
    pub(super) error: Option<String>,
}

#[derive(Clone, Default)]
pub(super) struct SharedStatus(Arc<Mutex<Status>>);

impl SharedStatus {
    pub(super) fn lock(&self) -> MutexGuard<'_, Status> {
        self.0.lock().expect("a panic ends the process")
    }

    /// Whether the other side has let go.
    pub(super) fn is_abandoned(&self) -> bool {
        Arc::strong_count(&self.0) == 1
    }
}

/// Dropping it ends the link, and nothing more of it is applied.
pub(crate) struct Source {
    address: Address,
    status: SharedStatus,
    jobs: Receiver<Letter>,
}

impl Source {
    fn start(address: Address, server: &Server) -> Self {
        let (status, (sender, jobs)) = (SharedStatus::default(), sync_channel(1));
        let link = Link::new(address.clone(), status.clone(), sender, server.handle.mailbox.clone());
        if let Err(error) = std::thread::Builder::new().name("replicaof".into()).spawn(|| link.run()) {
            tracing::error!(%error, "cannot follow {address}");
            *status.lock() =
                Status { stage: Stage::Stopped, error: Some(error.to_string()), ..Status::default() };
        }
        Self { address, status, jobs }
    }

    pub(super) fn is_streaming(&self) -> bool {
        self.status.lock().stage == Stage::Streaming
    }

    /// The name of the primary's stream, and how much of it has been applied.
    pub(crate) fn position(&self) -> (Option<String>, u64) {
        let status = self.status.lock();
        (status.name.clone(), status.offset)
    }

    pub(crate) fn write_info(&self, fields: &mut Fields) {
        let (status, now) = (self.status.lock(), clock::monotonic());
        let is_up = status.stage == Stage::Streaming;
        let age_s =
            |since: Option<Duration>| since.map_or(-1, |since| now.saturating_sub(since).as_secs() as i64);
        fields.add("master_host", &self.address.host);
        fields.add("master_port", self.address.port);
        fields.add("master_link_status", if is_up { "up" } else { "down" });
        fields.add("master_last_io_seconds_ago", age_s(is_up.then_some(status.heard_at)));
        fields.add("master_sync_in_progress", u8::from(status.stage == Stage::Loading));
        fields.add("slave_repl_offset", status.offset);
        if !is_up {
            fields.add("master_link_down_since_seconds", age_s(status.down_since));
        }
        fields.add("master_link_stopped", u8::from(status.stage == Stage::Stopped));
        if let Some(error) = &status.error {
            fields.add("master_link_error", error.replace(char::is_control, " "));
        }
        fields.add("slave_read_only", 1);
    }

    pub(crate) fn write_role(&self, reply: &mut Reply) {
        let status = self.status.lock();
        reply.array(5);
        reply.bulk("slave");
        reply.bulk(&self.address.host);
        reply.int(self.address.port.into());
        reply.bulk(match status.stage {
            Stage::Connecting => "connect",
            Stage::Loading => "sync",
            Stage::Streaming => "connected",
            Stage::Stopped => "none",
        });
        reply.int(if status.stage == Stage::Streaming { status.offset as i64 } else { -1 });
    }
}

pub(super) fn replica_of(server: &mut Server, _: ClientId, args: Args, reply: &mut Reply) -> Outcome {
    if server.membership.is_some() {
        return Err(Error::new("ERR REPLICAOF not allowed in cluster mode."));
    }
    let address = Address::parse(&args[1], &args[2]).map_err(|reason| format!("ERR {reason}"))?;
    let current =
        server.replication.source.as_ref().filter(|source| source.status.lock().stage != Stage::Stopped);
    if current.is_some_and(|source| Some(&source.address) == address.as_ref()) {
        reply.simple("OK Already connected to specified master");
        return Ok(());
    }
    server.config.primary = address;
    server.change_source();
    reply.ok();
    Ok(())
}

impl Server {
    /// The part of admission for a write.
    #[inline]
    pub(crate) fn check_writable(&self) -> Outcome {
        match self.replication.source {
            Some(_) => Err(Error::new("READONLY You can't write against a read only replica.")),
            None => Ok(()),
        }
    }

    fn change_source(&mut self) {
        let source = self.config.primary.clone().map(|address| Source::start(address, self));
        let Some(source) = source else {
            if self.replication.source.take().is_some() {
                tracing::info!("no longer following a primary");
                self.db.expiry = Expiry::Delete;
            }
            return;
        };
        tracing::info!("following {}", source.address);
        self.replication.source = Some(source);
        // They would take elements that are the primary's to give.
        let ids: Vec<_> = self.clients.iter().map(|(id, _)| id).collect();
        for id in ids {
            if self.unblock(id).is_some() {
                let error = "UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)";
                self.clients.answer(id, |reply| reply.error(error));
            }
        }
    }

    /// Runs at most one of the link's jobs, so that clients are served in between.
    pub(crate) fn tend_source(&mut self) {
        if self.replication.source.is_none() && self.config.primary.is_some() {
            self.change_source();
        }
        let Some(source) = &self.replication.source else { return };
        // Not sooner, because the transaction that gave `REPLICAOF` may go on writing.
        self.db.expiry = Expiry::Hide;
        if self.pause.is_none()
            && self.log_has_room()
            && let Ok(job) = source.jobs.try_recv()
        {
            job(self);
            self.end_request();
        }
    }

    pub(super) fn take_foreign_data(&mut self, mut snapshot: Snapshot) -> Result<(), String> {
        (snapshot.offset, snapshot.history) = (self.db.effects.offset(), Vec::new());
        self.install(snapshot)?;
        // What they hold is a copy of the old data.
        self.end_feeds(|_| true);
        Ok(())
    }

    /// Whatever was applied is logged too, even if the rest fails.
    pub(super) fn take_foreign_effects(&mut self, units: &[u8]) -> Result<(), String> {
        let Err(failed) = self.follow_effects(units) else { return Ok(()) };
        let applied = &units[..failed.position];
        let (whole, mut rest) = applied.split_at(whole_units_len(applied));
        let (mut records, is_torn) = (whole.to_vec(), !rest.is_empty());
        while let Some(effect) = Effect::split_off(&mut rest) {
            write_unit(&mut records, effect.db, None, |out| out.extend_from_slice(effect.command));
        }
        self.db.effects.append_units(&records);
        let torn = if is_torn { ", in the middle of a transaction" } else { "" };
        Err(format!("a command failed here{torn}: {}", failed.reason))
    }
}
