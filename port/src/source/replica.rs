//! The link on which the importer poses as a replica.
//!
//! A thread of its own reads it and sends acknowledgements, so that the source hears from its replica
//! however slow the target is.

use std::{
    io::{self, BufRead, BufReader, ErrorKind, Read},
    net::{Shutdown, TcpStream},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail, ensure};

use super::{Spooling, spool::Spool};
use crate::{
    Address,
    connection::{Broken, Connection, Pipeline, SILENCE_TIMEOUT},
    target::Position,
};

const ACKNOWLEDGE_EVERY: Duration = Duration::from_millis(500);

pub(crate) enum Start {
    /// A snapshot comes first, and the stream goes on from here.
    Snapshot(Position),
    Resumed(Position),
}

pub(crate) struct Feed {
    pub(crate) input: BufReader<Spooled>,
    applied: Arc<AtomicU64>,
    socket: TcpStream,
}

/// It never ends cleanly: a closed link is an error.
pub(crate) struct Spooled(Arc<Spool>);

impl Read for Spooled {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        loop {
            match self.0.take(into)? {
                0 if !into.is_empty() => {}
                count => return Ok(count),
            }
        }
    }
}

/// How a snapshot ends.
pub(crate) enum Extent {
    Bytes(u64),
    Mark(Vec<u8>),
}

impl Extent {
    pub(crate) fn bytes(&self) -> Option<u64> {
        if let Self::Bytes(bytes) = self { Some(*bytes) } else { None }
    }
}

impl Feed {
    pub(crate) fn open(
        address: &Address,
        resume: Option<&Position>,
        spooling: Option<&Spooling>,
    ) -> Result<(Self, Start)> {
        let spool = Arc::new(Spool::new(spooling)?);
        let mut connection = Connection::open(address)?;
        connection.call(&["PING"])?;
        // Redis 2.8 refuses this, and does without.
        connection.ask(&["REPLCONF", "capa", "eof", "capa", "psync2"])?;
        let reply = match resume {
            Some(position) => {
                connection.call(&["PSYNC", &position.history, &(position.offset + 1).to_string()])
            }
            None => connection.call(&["PSYNC", "?", "-1"]),
        }?;
        let start = match (&Vec::from_iter(reply.as_str().unwrap_or("").split(' '))[..], resume.cloned()) {
            (&["FULLRESYNC", history, offset], _) => {
                let offset =
                    offset.parse::<u64>().ok().filter(|&offset| offset < 1 << 63).context("a bad offset")?;
                Start::Snapshot(Position { history: history.into(), offset, db: 0 })
            }
            (["CONTINUE"], Some(position)) => Start::Resumed(position),
            (&["CONTINUE", history], Some(position)) => {
                Start::Resumed(Position { history: history.into(), ..position })
            }
            _ => bail!("{address} answered PSYNC with {reply:?}"),
        };
        let (applied, socket) = (Arc::new(AtomicU64::new(0)), connection.socket.try_clone()?);
        socket.set_read_timeout(Some(Duration::from_millis(100)))?;
        let input = BufReader::with_capacity(64 << 10, Spooled(spool.clone()));
        let feed = Self { input, applied: applied.clone(), socket };
        thread::Builder::new().spawn(move || {
            let Err(error) = pump(&mut connection, &spool, &applied);
            spool.close(error.to_string());
        })?;
        Ok((feed, start))
    }

    /// The source's `WAIT` counts the importer as having all up to here.
    pub(crate) fn acknowledge(&self, offset: u64) {
        self.applied.store(offset, Relaxed);
    }

    /// Whether all that has arrived has been read.
    pub(crate) fn is_drained(&self) -> bool {
        self.input.buffer().is_empty() && self.input.get_ref().0.is_empty()
    }

    /// Waits for a moment until a read would not block.
    pub(crate) fn is_ready(&self) -> bool {
        !self.input.buffer().is_empty() || self.input.get_ref().0.is_ready()
    }

    pub(crate) fn begin_snapshot(&mut self) -> Result<Extent> {
        let mut line = Vec::new();
        while line.trim_ascii().is_empty() {
            line.clear();
            self.input.by_ref().take(1024).read_until(b'\n', &mut line).map_err(Self::lost)?;
        }
        let line = line.trim_ascii();
        if let Some(mark) = line.strip_prefix(b"$EOF:") {
            return Ok(Extent::Mark(mark.into()));
        }
        let bytes =
            line.strip_prefix(b"$").and_then(codis_resp::parse_i64).and_then(|len| len.try_into().ok());
        bytes
            .map(Extent::Bytes)
            .with_context(|| format!("{} came in place of a snapshot", crate::quoted(line)))
    }

    pub(crate) fn end_snapshot(&mut self, extent: &Extent, read_bytes: u64) -> Result<()> {
        let whole = match extent {
            Extent::Bytes(bytes) => *bytes == read_bytes,
            Extent::Mark(mark) => {
                let mut found = vec![0; mark.len()];
                self.input.read_exact(&mut found).map_err(Self::lost)?;
                found == *mark
            }
        };
        ensure!(whole, "the snapshot does not end where the source said it would");
        Ok(())
    }

    pub(crate) fn lost(cause: impl std::fmt::Display) -> anyhow::Error {
        Broken(format!("lost the link: {cause}")).into()
    }
}

impl Drop for Feed {
    fn drop(&mut self) {
        self.input.get_ref().0.close(String::new());
        // It fails only if the source has closed it.
        let _ = self.socket.shutdown(Shutdown::Both);
    }
}

fn pump(connection: &mut Connection, spool: &Spool, applied: &AtomicU64) -> Result<std::convert::Infallible> {
    let (mut heard_at, mut acknowledged) = (Instant::now(), None::<(Instant, u64)>);
    loop {
        let offset = applied.load(Relaxed);
        if acknowledged.is_none_or(|(at, earlier)| earlier != offset || at.elapsed() >= ACKNOWLEDGE_EVERY) {
            let mut request = Pipeline::default();
            request.push(&["REPLCONF", "ACK", &offset.to_string()]);
            connection.send(&request.bytes)?;
            acknowledged = Some((Instant::now(), offset));
        }
        match connection.stream.fill_buf() {
            Ok([]) => bail!("the source closed it"),
            Ok(bytes) => {
                let taken = spool.put(bytes)?;
                connection.stream.consume(taken);
                heard_at = Instant::now();
            }
            Err(error)
                if matches!(
                    error.kind(),
                    ErrorKind::WouldBlock | ErrorKind::TimedOut | ErrorKind::Interrupted
                ) =>
            {
                ensure!(heard_at.elapsed() < SILENCE_TIMEOUT, "the source has been silent for a minute");
            }
            Err(error) => return Err(error.into()),
        }
    }
}
