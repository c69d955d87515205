//! A non-blocking socket, with or without TLS, that remembers its readiness.

use std::{
    io,
    net::{Shutdown, SocketAddr},
    time::Duration,
};

use mio::{Interest, Registry, Token, event::Event, net::TcpStream};
use socket2::{SockRef, TcpKeepalive};

use crate::{Buffer, Cipher, Received, Tls, session::Session, tcp::Tcp};

#[derive(Debug)]
pub struct Socket {
    tcp: Tcp,
    session: Option<Box<Session>>,
}

impl Socket {
    pub(crate) fn new(stream: TcpStream, writable: bool, cipher: Option<Cipher>) -> io::Result<Self> {
        stream.set_nodelay(true)?;
        let tcp = Tcp { stream, readable: false, writable, hung_up: false };
        Ok(Self { tcp, session: cipher.map(Session::new) })
    }

    /// Starts to connect. Bytes can be queued at once; a failure shows in `receive` or `send`.
    pub fn connect(addr: SocketAddr, tls: Option<&Tls>) -> io::Result<Self> {
        Self::new(TcpStream::connect(addr)?, false, tls.map(|tls| tls.dial(addr.ip())).transpose()?)
    }

    pub fn register(&mut self, registry: &Registry, token: Token) -> io::Result<()> {
        registry.register(&mut self.tcp.stream, token, Interest::READABLE | Interest::WRITABLE)
    }

    /// Probes a peer that has been silent for `idle`, and gives up on it after as long again.
    pub fn keep_alive(&self, idle: Duration) -> io::Result<()> {
        let interval = (idle / 3).max(Duration::from_secs(1));
        let probes = TcpKeepalive::new().with_time(idle).with_interval(interval).with_retries(3);
        SockRef::from(&self.tcp.stream).set_tcp_keepalive(&probes)
    }

    /// For addresses and socket options.
    pub fn stream(&self) -> &TcpStream {
        &self.tcp.stream
    }

    #[inline]
    pub fn note(&mut self, event: &Event) {
        self.tcp.note(event);
        if let Some(session) = &mut self.session {
            session.advance(&mut self.tcp);
        }
    }

    /// While this holds no further event will come: the caller must return to the socket by itself.
    #[inline]
    pub fn is_readable(&self) -> bool {
        self.tcp.readable
    }

    /// Whether the peer has closed its side, even if some of its bytes are still unread.
    #[inline]
    pub fn has_hung_up(&self) -> bool {
        self.tcp.hung_up
    }

    /// Reads once, into the spare room of `buffer`.
    #[inline]
    pub fn receive(&mut self, buffer: &mut Buffer) -> io::Result<Received> {
        match &mut self.session {
            None => self.tcp.receive(buffer),
            Some(session) => session.receive(&mut self.tcp, buffer),
        }
    }

    /// Writes as much of `bytes` as the socket takes. If that is not all, an event will say when to go on,
    /// and the next call must begin with the rest.
    #[inline]
    pub fn send(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match &mut self.session {
            None => self.tcp.send(bytes),
            Some(session) => session.send(&mut self.tcp, bytes),
        }
    }

    /// Writes what one system call takes of `parts`, which with TLS is nothing. The rest must go to
    /// [`send`](Self::send), which also finds any failure.
    pub fn offer(&mut self, parts: &[io::IoSlice]) -> usize {
        if self.session.is_some() { 0 } else { self.tcp.offer(parts) }
    }

    /// Sends from `buffer`, and consumes what was sent.
    #[inline]
    pub fn flush(&mut self, buffer: &mut Buffer) -> io::Result<usize> {
        let sent = self.send(buffer)?;
        buffer.consume(sent);
        buffer.compact();
        Ok(sent)
    }

    /// Tells the peer that nothing more will be sent. Reading goes on.
    pub fn finish_sending(&mut self) -> io::Result<()> {
        self.close_session();
        self.tcp.stream.shutdown(Shutdown::Write)
    }

    fn close_session(&mut self) {
        if let Some(session) = &mut self.session {
            session.close(&mut self.tcp);
        }
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        self.close_session();
    }
}
