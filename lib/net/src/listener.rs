//! Accepts clients, and turns them away politely when descriptors run out.

use std::{
    fs::File,
    io::{self, Write},
    net::SocketAddr,
};

use mio::{Interest, Registry, Token, net::TcpListener};
use rustix::{
    io::Errno,
    process::{Resource, Rlimit, getrlimit, setrlimit},
};
use socket2::{Domain, Type};

use crate::{Socket, Tls};

const BACKLOG: i32 = 4096;

/// Lifts the limit on open files as far as the process may, and returns it.
pub fn raise_descriptor_limit() -> u64 {
    let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
    let raised = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }).is_ok();
    if raised { maximum } else { current }.unwrap_or(u64::MAX)
}

#[derive(Debug)]
pub struct Listener {
    listener: TcpListener,
    /// Given up for a moment to accept a client only to refuse it; it would otherwise wait forever.
    spare_descriptor: Option<File>,
    tls: Option<Tls>,
}

impl Listener {
    /// The reply to a client that there is no room for.
    pub const FULL: &[u8] = b"-ERR max number of clients reached\r\n";

    /// An IPv6 address takes IPv6 clients only, so that both families can be bound on one port.
    pub fn bind(addr: SocketAddr) -> io::Result<Self> {
        let listen = || {
            let socket = socket2::Socket::new(Domain::for_address(addr), Type::STREAM, None)?;
            if addr.is_ipv6() {
                socket.set_only_v6(true)?;
            }
            socket.set_reuse_address(true)?;
            socket.set_nonblocking(true)?;
            socket.bind(&addr.into())?;
            socket.listen(BACKLOG)?;
            Ok(TcpListener::from_std(socket.into()))
        };
        let listener = listen().map_err(|error: io::Error| {
            io::Error::new(error.kind(), format!("cannot listen on {addr}: {error}"))
        })?;
        Ok(Self { listener, spare_descriptor: File::open("/dev/null").ok(), tls: None })
    }

    pub fn require_tls(&mut self, tls: &Tls) {
        self.tls = Some(tls.clone());
    }

    pub fn local_addr(&self) -> io::Result<SocketAddr> {
        self.listener.local_addr()
    }

    pub fn register(&mut self, registry: &Registry, token: Token) -> io::Result<()> {
        registry.register(&mut self.listener, token, Interest::READABLE)
    }

    /// The next waiting client. No further event comes until this has returned `None`.
    pub fn accept(&mut self) -> Option<(Socket, SocketAddr)> {
        loop {
            match self.listener.accept() {
                Ok((stream, peer)) => {
                    let cipher = self.tls.as_ref().map(Tls::accept).transpose();
                    if let Ok(socket) = cipher.and_then(|cipher| Socket::new(stream, true, cipher)) {
                        return Some((socket, peer));
                    }
                }
                Err(error) => match Errno::from_io_error(&error) {
                    Some(Errno::AGAIN) => return None,
                    Some(Errno::INTR | Errno::CONNABORTED) => {}
                    Some(Errno::MFILE | Errno::NFILE) => self.refuse_one()?,
                    _ => {
                        tracing::warn!(%error, "cannot accept a client");
                        return None;
                    }
                },
            }
        }
    }

    fn refuse_one(&mut self) -> Option<()> {
        self.spare_descriptor = None;
        let refused = self.listener.accept().map(|(mut stream, _)| drop(stream.write(Self::FULL)));
        self.spare_descriptor = File::open("/dev/null").ok();
        refused.ok()
    }
}
