//! The thread that serialises entries and hands them to another server.

use std::{
    io::{self, BufRead, BufReader, Read, Write},
    net::{Shutdown, TcpStream, ToSocketAddrs},
    sync::{
        Arc, Mutex, MutexGuard,
        mpsc::{self, Receiver, RecvTimeoutError, Sender},
    },
    time::Duration,
};

use codis_resp::{write_array_header, write_bulk, write_command};

use crate::{clock, codec, commands::parse::decimal, mailbox::Mailbox, store::Entry};

const IDLE_LINK_LIFE: Duration = Duration::from_secs(10);
const SEND_BYTES: usize = 64 << 10;
const MAX_REPLY_BYTES: u64 = 4096;

pub(super) struct Destination {
    pub(super) host: String,
    pub(super) port: u16,
    /// For each step, not for the whole delivery.
    pub(super) timeout: Duration,
    /// The arguments of `AUTH`, if it is needed.
    pub(super) credentials: Vec<Vec<u8>>,
    pub(super) db: i64,
}

#[derive(Clone, Copy)]
pub(super) enum Wire {
    /// A command for each key, which the target takes or refuses by itself.
    Restore { replace: bool },
    /// One command for all.
    SlotsRestore,
}

pub(super) struct Delivery {
    pub(super) destination: Destination,
    pub(super) entries: Vec<Entry>,
    pub(super) wire: Wire,
}

#[derive(Clone, Copy)]
pub(super) enum Step {
    Auth,
    Select,
    Restore,
}

pub(super) enum Failure {
    /// With the address.
    Connect(String, io::Error),
    Write(io::Error),
    Read(io::Error),
    /// With the target's error.
    Refused(Step, String),
    Cancelled,
}

pub(super) struct Receipt {
    pub(super) confirmed: Vec<Entry>,
    /// The first, if there were several.
    pub(super) failure: Option<Failure>,
}

#[derive(Clone)]
pub(super) struct LinkStatus {
    pub(super) host: String,
    pub(super) port: u16,
    pub(super) timeout: Duration,
    pub(super) deliveries: u64,
    pub(super) used_at_ms: u64,
}

#[derive(Default)]
struct Shared {
    link: Option<(Arc<TcpStream>, LinkStatus)>,
    cancelled: bool,
}

#[derive(Clone, Default)]
struct State(Arc<Mutex<Shared>>);

pub(super) struct Courier {
    deliveries: Sender<Delivery>,
    state: State,
}

impl Courier {
    pub(super) fn start(mailbox: Mailbox) -> io::Result<Self> {
        let ((deliveries, inbox), state) = (mpsc::channel(), State::default());
        let own = state.clone();
        std::thread::Builder::new().name("courier".into()).spawn(move || own.serve(&inbox, &mailbox))?;
        Ok(Self { deliveries, state })
    }

    /// The receipt comes to [`Server::end_move`](crate::Server).
    pub(super) fn send(&self, delivery: Delivery) {
        self.state.lock().cancelled = false;
        self.deliveries.send(delivery).expect("the thread lives as long as its channel");
    }

    /// Fails the delivery that is under way, and closes the link. Returns whether there was one.
    pub(super) fn cancel(&self) -> bool {
        let mut shared = self.state.lock();
        shared.cancelled = true;
        // If that fails, it is closed already.
        shared.link.take().map(|(stream, _)| stream.shutdown(Shutdown::Both)).is_some()
    }

    pub(super) fn status(&self) -> Option<LinkStatus> {
        self.state.lock().link.as_ref().map(|(_, status)| status.clone())
    }
}

impl State {
    fn lock(&self) -> MutexGuard<'_, Shared> {
        self.0.lock().expect("a panic ends the process")
    }

    fn serve(&self, inbox: &Receiver<Delivery>, mailbox: &Mailbox) {
        loop {
            match inbox.recv_timeout(IDLE_LINK_LIFE) {
                Ok(delivery) => {
                    let mut confirmed = Vec::new();
                    let outcome = self
                        .open(&delivery.destination)
                        .and_then(|mut link| link.deliver(delivery, &mut confirmed));
                    let failure = outcome.err().map(|failure| {
                        // Replies may still be on their way, which the next delivery must not take for its own.
                        let mut shared = self.lock();
                        shared.link = None;
                        if shared.cancelled { Failure::Cancelled } else { failure }
                    });
                    mailbox.post(|server| server.end_move(Receipt { confirmed, failure }));
                }
                Err(RecvTimeoutError::Timeout) => self.lock().link = None,
                Err(RecvTimeoutError::Disconnected) => return,
            }
        }
    }

    /// A link on which the destination's database is selected.
    fn open(&self, to: &Destination) -> Result<Link, Failure> {
        let kept =
            self.lock().link.take().filter(|(_, status)| status.host == to.host && status.port == to.port);
        if let Some((stream, status)) = kept {
            match self.greet(stream, to, status.deliveries) {
                // The target may have closed it while it was idle.
                Err(Failure::Write(error) | Failure::Read(error)) if !is_timeout(&error) => {}
                outcome => return outcome,
            }
        }
        let stream =
            connect(to).map_err(|error| Failure::Connect(format!("{}:{}", to.host, to.port), error))?;
        self.greet(Arc::new(stream), to, 0)
    }

    fn greet(&self, stream: Arc<TcpStream>, to: &Destination, deliveries: u64) -> Result<Link, Failure> {
        let &Destination { port, timeout, .. } = to;
        let used_at_ms = clock::now_us() / 1000;
        let status =
            LinkStatus { host: to.host.clone(), port, timeout, deliveries: deliveries + 1, used_at_ms };
        match &mut *self.lock() {
            shared if shared.cancelled => return Err(Failure::Cancelled),
            shared => shared.link = Some((stream.clone(), status)),
        }
        stream.set_write_timeout(Some(timeout)).map_err(Failure::Write)?;
        stream.set_read_timeout(Some(timeout)).map_err(Failure::Read)?;
        let mut link = Link { stream: BufReader::new(Stream(stream)), output: Vec::new() };
        if !to.credentials.is_empty() {
            write_command(&mut link.output, [&[b"AUTH".to_vec()], &to.credentials[..]].concat());
            link.confirm(Step::Auth)?;
        }
        // Keys must not be sent before the answer, or a refusal would put them into another database.
        write_command(&mut link.output, [&b"SELECT"[..], &decimal(to.db)]);
        link.confirm(Step::Select).map(|()| link)
    }
}

pub(super) fn is_timeout(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::TimedOut | io::ErrorKind::WouldBlock)
}

fn connect(to: &Destination) -> io::Result<TcpStream> {
    let mut outcome = Err(io::Error::other("the name has no address"));
    for addr in (&*to.host, to.port).to_socket_addrs()? {
        outcome = outcome.or_else(|_| TcpStream::connect_timeout(&addr, to.timeout));
    }
    outcome.and_then(|stream| stream.set_nodelay(true).map(|()| stream))
}

struct Stream(Arc<TcpStream>);

impl Read for Stream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        (&*self.0).read(buffer)
    }
}

struct Link {
    stream: BufReader<Stream>,
    output: Vec<u8>,
}

impl Link {
    fn deliver(
        &mut self,
        Delivery { entries, wire, .. }: Delivery,
        confirmed: &mut Vec<Entry>,
    ) -> Result<(), Failure> {
        let Wire::Restore { replace } = wire else {
            write_array_header(&mut self.output, 1 + 3 * entries.len());
            write_bulk(&mut self.output, b"SLOTSRESTORE");
            entries.iter().try_for_each(|entry| self.write_entry(entry))?;
            return self.confirm(Step::Restore).map(|()| *confirmed = entries);
        };
        for entry in &entries {
            write_array_header(&mut self.output, 4 + usize::from(replace));
            write_bulk(&mut self.output, b"RESTORE");
            self.write_entry(entry)?;
            if replace {
                write_bulk(&mut self.output, b"REPLACE");
            }
        }
        let mut outcome = Ok(());
        for entry in entries {
            match self.confirm(Step::Restore) {
                Ok(()) => confirmed.push(entry),
                Err(refusal @ Failure::Refused(..)) => outcome = outcome.and(Err(refusal)),
                Err(failure) => return Err(failure),
            }
        }
        outcome
    }

    /// Its key, time to live and payload.
    fn write_entry(&mut self, entry: &Entry) -> Result<(), Failure> {
        let payload = codec::dump(entry).map_err(Failure::Write)?;
        let now_ms = clock::now_us() / 1000;
        let ttl_ms = entry.deadline_ms().map_or(0, |deadline_ms| deadline_ms.saturating_sub(now_ms).max(1));
        [entry.key(), &decimal(ttl_ms), &payload].iter().for_each(|arg| write_bulk(&mut self.output, arg));
        if self.output.len() >= SEND_BYTES { self.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> Result<(), Failure> {
        (&*self.stream.get_ref().0).write_all(&self.output).map_err(Failure::Write)?;
        self.output.clear();
        Ok(())
    }

    /// Sends what is left, and reads one reply.
    fn confirm(&mut self, step: Step) -> Result<(), Failure> {
        self.flush()?;
        let mut line = Vec::new();
        (&mut self.stream).take(MAX_REPLY_BYTES).read_until(b'\n', &mut line).map_err(Failure::Read)?;
        match &line[..] {
            b"+OK\r\n" => Ok(()),
            [b'-', error @ .., b'\r', b'\n'] => {
                Err(Failure::Refused(step, String::from_utf8_lossy(error).into()))
            }
            _ => Err(Failure::Read(io::ErrorKind::InvalidData.into())),
        }
    }
}
