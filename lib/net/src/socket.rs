//! A non-blocking TCP socket that remembers its readiness.

use std::{io, net::SocketAddr, time::Duration};

use mio::{Interest, Registry, Token, event::Event, net::TcpStream};
use rustix::{
    buffer::spare_capacity,
    io::Errno,
    net::{RecvFlags, SendFlags},
};
use socket2::{SockRef, TcpKeepalive};

use crate::Buffer;

const MIN_READ_BYTES: usize = 4096;

#[cfg(target_os = "linux")]
const SEND_FLAGS: SendFlags = SendFlags::NOSIGNAL;
#[cfg(not(target_os = "linux"))]
const SEND_FLAGS: SendFlags = SendFlags::empty();

#[derive(Debug)]
pub struct Socket {
    stream: TcpStream,
    readable: bool,
    writable: bool,
    hung_up: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Received {
    Bytes(usize),
    Nothing,
    /// The peer will send no more. It may still be reading.
    End,
}

impl Socket {
    pub(crate) fn new(stream: TcpStream, writable: bool) -> io::Result<Self> {
        stream.set_nodelay(true)?;
        Ok(Self { stream, readable: false, writable, hung_up: false })
    }

    /// Starts to connect. Bytes can be queued at once; a failure shows in `receive` or `send`.
    pub fn connect(addr: SocketAddr) -> io::Result<Self> {
        Self::new(TcpStream::connect(addr)?, false)
    }

    pub fn register(&mut self, registry: &Registry, token: Token) -> io::Result<()> {
        registry.register(&mut self.stream, token, Interest::READABLE | Interest::WRITABLE)
    }

    /// Probes a peer that has been silent for `idle`, and gives up on it after as long again.
    pub fn keep_alive(&self, idle: Duration) -> io::Result<()> {
        let interval = (idle / 3).max(Duration::from_secs(1));
        let probes = TcpKeepalive::new().with_time(idle).with_interval(interval).with_retries(3);
        SockRef::from(&self.stream).set_tcp_keepalive(&probes)
    }

    /// For addresses and socket options.
    pub fn stream(&self) -> &TcpStream {
        &self.stream
    }

    #[inline]
    pub fn note(&mut self, event: &Event) {
        self.hung_up |= event.is_read_closed() || event.is_error();
        self.readable |= event.is_readable() || self.hung_up;
        self.writable |= event.is_writable() || event.is_error();
    }

    /// While this holds no further event will come: the caller must return to the socket by itself.
    #[inline]
    pub fn is_readable(&self) -> bool {
        self.readable
    }

    /// Whether the peer has closed its side, even if some of its bytes are still unread.
    #[inline]
    pub fn has_hung_up(&self) -> bool {
        self.hung_up
    }

    /// Reads once, into the spare room of `buffer`.
    #[inline]
    pub fn receive(&mut self, buffer: &mut Buffer) -> io::Result<Received> {
        if !self.readable {
            return Ok(Received::Nothing);
        }
        buffer.compact();
        let bytes = buffer.tail();
        bytes.reserve(MIN_READ_BYTES);
        let room = bytes.capacity() - bytes.len();
        match rustix::net::recv(&self.stream, spare_capacity(bytes), RecvFlags::empty()) {
            Ok((0, _)) => Ok(Received::End),
            Ok((count, _)) => {
                // A short read drained the socket, which saves the read that would only say so. The end of
                // the stream may have come with the same event, and needs a read of its own.
                self.readable = count == room || self.hung_up;
                Ok(Received::Bytes(count))
            }
            Err(Errno::AGAIN) => {
                self.readable = false;
                Ok(Received::Nothing)
            }
            Err(Errno::INTR) => Ok(Received::Nothing),
            Err(error) => Err(error.into()),
        }
    }

    /// Writes as much of `bytes` as the socket takes. If that is not all, an event will say when to go on.
    #[inline]
    pub fn send(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut sent = 0;
        while self.writable && sent < bytes.len() {
            match rustix::net::send(&self.stream, &bytes[sent..], SEND_FLAGS) {
                Ok(count) => sent += count,
                Err(Errno::AGAIN) => self.writable = false,
                Err(Errno::INTR) => {}
                Err(error) => return Err(error.into()),
            }
        }
        Ok(sent)
    }

    /// Sends from `buffer`, and consumes what was sent.
    #[inline]
    pub fn flush(&mut self, buffer: &mut Buffer) -> io::Result<usize> {
        let sent = self.send(buffer)?;
        buffer.consume(sent);
        buffer.compact();
        Ok(sent)
    }
}
