//! A blocking connection to a Redis primary, which shows signs of life while it waits.

use std::{
    io::{self, ErrorKind, Read, Write},
    net::{TcpStream, ToSocketAddrs},
    time::Duration,
};

use codis_resp::write_command;

use super::source::{Address, SharedStatus, Stage};
use crate::{clock, commands::parse::decimal, replication::feed::PULSE};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// Redis's default `repl-timeout`.
const SILENCE: Duration = Duration::from_secs(60);

pub(super) struct Wire<'a> {
    socket: TcpStream,
    status: &'a SharedStatus,
    spoke_at: Duration,
    /// Tells a snapshot that was cut off from one that is bad.
    pub(super) is_broken: bool,
}

impl<'a> Wire<'a> {
    pub(super) fn connect(address: &Address, status: &'a SharedStatus) -> io::Result<Self> {
        let mut outcome = Err(io::Error::other("the name has no address"));
        for addr in (address.host.as_str(), address.port).to_socket_addrs()? {
            outcome = outcome.or_else(|_| TcpStream::connect_timeout(&addr, CONNECT_TIMEOUT));
        }
        let socket = outcome?;
        socket.set_nodelay(true)?;
        socket.set_read_timeout(Some(PULSE / 4))?;
        socket.set_write_timeout(Some(SILENCE))?;
        Ok(Self { socket, status, spoke_at: clock::monotonic(), is_broken: false })
    }

    pub(super) fn send(&mut self, words: &[&[u8]]) -> io::Result<()> {
        let mut request = Vec::new();
        write_command(&mut request, words);
        self.spoke_at = clock::monotonic();
        self.socket.write_all(&request)
    }

    pub(super) fn acknowledge(&mut self) -> io::Result<()> {
        let offset = self.status.lock().offset;
        self.send(&[b"REPLCONF", b"ACK", &decimal(offset)])
    }

    pub(super) fn pulse(&mut self) -> io::Result<()> {
        let (now, stage) = (clock::monotonic(), self.status.lock().stage);
        match stage {
            _ if now < self.spoke_at + PULSE => Ok(()),
            Stage::Streaming => self.acknowledge(),
            Stage::Loading => {
                self.spoke_at = now;
                self.socket.write_all(b"\n")
            }
            Stage::Connecting | Stage::Stopped => Ok(()),
        }
    }

    fn receive(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let deadline = clock::monotonic() + SILENCE;
        while !self.status.is_abandoned() && clock::monotonic() < deadline {
            self.pulse()?;
            match self.socket.read(buffer).map_err(|error| (error.kind(), error)) {
                Ok(0) => return Err(io::Error::other("the connection was closed")),
                Ok(len) => {
                    self.status.lock().heard_at = clock::monotonic();
                    return Ok(len);
                }
                Err((ErrorKind::WouldBlock | ErrorKind::TimedOut | ErrorKind::Interrupted, _)) => {}
                Err((_, error)) => return Err(error),
            }
        }
        Err(io::Error::other("no answer in time"))
    }
}

/// The end of the connection is an error, since a primary never means to end it.
impl Read for Wire<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.receive(buffer).inspect_err(|_| self.is_broken = true)
    }
}
