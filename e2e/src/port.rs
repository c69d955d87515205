//! Loopback ports that stay ours while a process is restarted, however many tests run at once.

use std::{
    fmt,
    fs::{self, File},
    io,
    net::{Ipv4Addr, SocketAddr},
    ops::Range,
};

use socket2::{Domain, Socket, Type};

/// Below the ports that the kernel hands out by itself, which anybody's next connection could take.
const PORTS: Range<u16> = 20_000..30_000;

/// A free port, reserved by a lock file until it is dropped. It displays as its number.
pub struct Port {
    number: u16,
    _lock: File,
}

impl Port {
    pub fn reserve() -> Self {
        let mut attempts = std::iter::repeat_with(|| Self::try_reserve(fastrand::u16(PORTS)));
        let found = attempts.by_ref().take(1000).find(Result::is_ok).or_else(|| attempts.next());
        found.expect("the attempts never end").expect("cannot reserve a port")
    }

    pub fn try_reserve(number: u16) -> io::Result<Self> {
        let locks = std::env::temp_dir().join(format!("codis-ports-{}", rustix::process::getuid().as_raw()));
        fs::create_dir_all(&locks)?;
        let lock = File::create(locks.join(number.to_string()))?;
        lock.try_lock()?;
        let port = Self { number, _lock: lock };
        // It does not listen, so a child that inherits it on its way to `exec` stands in nobody's way.
        let probe = Socket::new(Domain::IPV4, Type::STREAM, None)?;
        probe.set_reuse_address(true)?;
        probe.bind(&port.addr().into())?;
        Ok(port)
    }

    pub fn addr(&self) -> SocketAddr {
        (Ipv4Addr::LOCALHOST, self.number).into()
    }
}

impl fmt::Display for Port {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.number.fmt(f)
    }
}
