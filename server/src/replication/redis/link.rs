//! The thread that follows a Redis primary. It waits for the network, and hands the command thread whole
//! snapshots and whole units, one job at a time.

use std::{
    io::{self, BufRead, BufReader, Read},
    sync::mpsc::{RecvTimeoutError, SyncSender, sync_channel},
    time::Duration,
};

use codis_resp::parse_i64;

use super::{
    TOKEN_BYTES,
    intake::{Intake, Position},
    source::{Address, SharedStatus, Stage},
    wire::Wire,
};
use crate::{
    clock,
    codec::Snapshot,
    commands::parse::decimal,
    mailbox::{Letter, Mailbox},
    replication::{feed::PULSE, wire::MAX_PAYLOAD_BYTES},
    server::Server,
};

const RETRY: Duration = Duration::from_millis(500);
const MAX_LINE_BYTES: u64 = 4096;

type Input<'a> = BufReader<Wire<'a>>;

enum Failure {
    Passing(String),
    /// Another try would cost the primary a snapshot, and end the same way.
    Lasting(String),
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::Passing(error.to_string())
    }
}

pub(super) struct Link {
    address: Address,
    status: SharedStatus,
    jobs: SyncSender<Letter>,
    mailbox: Mailbox,
}

impl Link {
    pub(super) fn new(
        address: Address,
        status: SharedStatus,
        jobs: SyncSender<Letter>,
        mailbox: Mailbox,
    ) -> Self {
        Self { address, status, jobs, mailbox }
    }

    pub(super) fn run(self) {
        let mut position = Position::default();
        while !self.status.is_abandoned() {
            let Err(failure) = self.follow(&mut position);
            let (stage, reason) = match failure {
                _ if self.status.is_abandoned() => return,
                Failure::Passing(reason) => (Stage::Connecting, reason),
                Failure::Lasting(reason) => (Stage::Stopped, reason),
            };
            let mut status = self.status.lock();
            if std::mem::replace(&mut status.stage, stage) == Stage::Streaming {
                status.down_since = Some(clock::monotonic());
            }
            let is_news = status.error.replace(reason.clone()).as_ref() != Some(&reason);
            drop(status);
            if stage == Stage::Stopped {
                return tracing::error!(
                    "stopped following {} until REPLICAOF is given again: {reason}",
                    self.address
                );
            } else if is_news {
                tracing::warn!("cannot follow {}, and will keep trying: {reason}", self.address);
            }
            std::thread::sleep(RETRY);
        }
    }

    fn follow(&self, position: &mut Position) -> Result<std::convert::Infallible, Failure> {
        let input =
            &mut BufReader::with_capacity(MAX_PAYLOAD_BYTES, Wire::connect(&self.address, &self.status)?);
        self.greet(input)?;
        let known = self.status.lock().name.clone();
        let answer = match &known {
            Some(name) => call(input, &[b"PSYNC", name.as_bytes(), &decimal(position.offset + 1)])?,
            None => call(input, &[b"PSYNC", b"?", b"-1"])?,
        };
        let odd = || Failure::Passing(format!("PSYNC was answered with {answer}"));
        let name = match (&answer.split(' ').collect::<Vec<_>>()[..], known) {
            (["+CONTINUE"], Some(name)) => name,
            (["+CONTINUE", name], Some(_)) => name.to_string(),
            (["+FULLRESYNC", name, offset], _) => {
                let offset =
                    parse_i64(offset.as_bytes()).and_then(|offset| offset.try_into().ok()).ok_or_else(odd)?;
                *position = Position { offset, db: self.load(input)? };
                name.to_string()
            }
            _ => return Err(odd()),
        };
        let mut status = self.status.lock();
        (status.stage, status.name, status.offset, status.error) =
            (Stage::Streaming, Some(name), position.offset, None);
        drop(status);
        tracing::info!(offset = position.offset, "in step with {}", self.address);
        input.get_mut().acknowledge()?;

        let mut intake = Intake::new(*position);
        loop {
            let batch = intake.take(input.fill_buf()?);
            input.consume(input.buffer().len());
            if !batch.units.is_empty() {
                self.ask(input, move |server| server.take_foreign_effects(&batch.units))?
                    .map_err(Failure::Lasting)?;
            }
            (*position, self.status.lock().offset) = (batch.end, batch.end.offset);
            if let Some(reason) = batch.obstacle {
                return Err(Failure::Lasting(reason));
            } else if batch.wants_acknowledgement {
                input.get_mut().acknowledge()?;
            }
        }
    }

    fn greet(&self, input: &mut Input) -> Result<(), Failure> {
        let (user, password, port) = self.ask(input, |Server { config, .. }| {
            (config.primary_user.clone(), config.primary_password.clone(), config.port)
        })?;
        if password.is_some() {
            let secrets = user.iter().chain(&password).map(|secret| secret.expose());
            let answer = call(input, &[&b"AUTH"[..]].into_iter().chain(secrets).collect::<Vec<_>>())?;
            if !answer.starts_with('+') {
                // The rest of the answer may repeat the password.
                let code = answer.split(' ').next().unwrap_or_default();
                return Err(Failure::Passing(format!("masterauth was refused with {code}")));
            }
        }
        // Neither is essential, and whatever is amiss shows in the answer to `PSYNC`.
        call(input, &[b"REPLCONF", b"listening-port", &decimal(port)])?;
        call(input, &[b"REPLCONF", b"capa", b"eof", b"capa", b"psync2"])?;
        Ok(())
    }

    /// Returns the database in which the stream goes on.
    fn load(&self, input: &mut Input) -> Result<u8, Failure> {
        self.status.lock().stage = Stage::Loading;
        let layout = self.ask(input, |server| server.layout())?;
        let header = read_line(input)?;
        let len = header.strip_prefix('$').and_then(|len| len.parse().ok());
        let loaded = match (len, header.strip_prefix("$EOF:")) {
            (Some(len), _) => {
                let mut file = input.by_ref().take(len);
                Snapshot::read(&mut file, layout)
                    .and_then(|snapshot| io::copy(&mut file, &mut io::sink()).map(|_| snapshot))
            }
            (_, Some(mark)) => Snapshot::read(&mut *input, layout).and_then(|snapshot| {
                let mut end = [0; TOKEN_BYTES];
                input.read_exact(&mut end)?;
                if end == mark.as_bytes() {
                    Ok(snapshot)
                } else {
                    Err(io::Error::other("its end mark is wrong"))
                }
            }),
            _ => return Err(Failure::Passing(format!("in place of a snapshot came {header}"))),
        };
        let snapshot = loaded.map_err(|error| match input.get_ref().is_broken {
            true => Failure::Passing(format!("the snapshot was cut off: {error}")),
            false => Failure::Lasting(format!("the snapshot cannot be loaded: {error}")),
        })?;
        // A primary that is itself a replica passes its stream on without a `SELECT`.
        let db = snapshot.aux.get(&b"repl-stream-db"[..]).and_then(|db| parse_i64(db)).unwrap_or(0).max(0);
        self.ask(input, |server| server.take_foreign_data(snapshot))?.map_err(Failure::Lasting)?;
        Ok(db.try_into().unwrap_or(u8::MAX))
    }

    /// Has the command thread run `job`. It fails only if the server no longer follows this link.
    fn ask<T: Send + 'static>(
        &self,
        input: &mut Input,
        job: impl FnOnce(&mut Server) -> T + Send + 'static,
    ) -> Result<T, Failure> {
        let ended = || Failure::Lasting("the link was given up".into());
        let (sender, result) = sync_channel(1);
        self.jobs.send(Box::new(move |server| drop(sender.send(job(server))))).map_err(|_| ended())?;
        self.mailbox.wake();
        loop {
            match result.recv_timeout(PULSE) {
                Ok(result) => return Ok(result),
                // The job will run even if the connection is lost, so that is left for the next read to find.
                Err(RecvTimeoutError::Timeout) => drop(input.get_mut().pulse()),
                Err(RecvTimeoutError::Disconnected) => return Err(ended()),
            }
        }
    }
}

fn call(input: &mut Input, words: &[&[u8]]) -> io::Result<String> {
    input.get_mut().send(words)?;
    read_line(input)
}

/// Passes over the empty lines that a primary sends while it prepares a snapshot.
fn read_line(input: &mut Input) -> io::Result<String> {
    loop {
        let mut line = Vec::new();
        input.by_ref().take(MAX_LINE_BYTES).read_until(b'\n', &mut line)?;
        if !line.ends_with(b"\n") {
            return Err(io::Error::other("the peer does not speak Redis's protocol"));
        } else if !line.trim_ascii().is_empty() {
            return Ok(String::from_utf8_lossy(line.trim_ascii()).replace(char::is_control, " "));
        }
    }
}
