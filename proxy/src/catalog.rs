//! Gives a group that is new, or has lost its memory, the scripts and functions that the others have.
//!
//! This runs on a thread of its own whenever a link to a group opens. Every proxy does it, so each step is
//! safe to repeat.

use std::{
    collections::BTreeSet,
    io::{self, Read, Write},
    net::{Shutdown, TcpStream},
    sync::{
        Arc,
        mpsc::{Receiver, RecvTimeoutError},
    },
    time::Duration,
};

use codis_link::{Credentials, data, handshake::Dial};
use codis_net::Cipher;
use codis_resp::{OwnedArgs, ReplyFramer, Value};
use codis_topology::{Group, GroupId, Topology};

use crate::shared::Shared;

const TIMEOUT: Duration = Duration::from_secs(3);
const RETRY_PAUSE: Duration = Duration::from_millis(250);
/// Scripts beyond this are left to their clients, which load them again on `NOSCRIPT`.
const MAX_SCRIPT_BYTES: usize = 16 << 20;

pub(crate) fn spawn(shared: Arc<Shared>, opened: Receiver<GroupId>) -> io::Result<()> {
    let work = move || {
        let mut unchecked = BTreeSet::new();
        loop {
            match opened.recv_timeout(if unchecked.is_empty() { Duration::MAX } else { RETRY_PAUSE }) {
                Err(RecvTimeoutError::Disconnected) => return,
                first => unchecked.extend(first.into_iter().chain(opened.try_iter())),
            }
            if let Some(routes) = shared.routes() {
                supply(&shared.config.identity.credentials, routes.topology(), &mut unchecked);
            }
        }
    };
    std::thread::Builder::new().name("catalog".into()).spawn(work).map(drop)
}

/// Leaves in `unchecked` the groups to come back to. One that is down is listed again when it returns.
fn supply(credentials: &Credentials, topology: &Topology, unchecked: &mut BTreeSet<GroupId>) {
    if topology.groups.len() == 1 {
        return unchecked.clear();
    }
    let mut catalogs: Vec<_> =
        topology.groups.iter().filter_map(|group| Catalog::open(credentials, group).ok()).collect();
    unchecked.retain(|&id| {
        let Some(target) = catalogs.iter().position(|catalog| catalog.group.id == id) else { return false };
        let mut target = catalogs.swap_remove(target);
        let outcome = target.take_from(&mut catalogs);
        catalogs.push(target);
        outcome
            .inspect_err(|error| tracing::debug!(group = %id, %error, "cannot copy scripts and functions"))
            .is_err()
    });
}

/// One group's scripts and functions, over a blocking link.
struct Catalog<'a> {
    group: &'a Group,
    stream: TcpStream,
    cipher: Option<Cipher>,
}

impl<'a> Catalog<'a> {
    fn open(credentials: &Credentials, group: &'a Group) -> io::Result<Self> {
        let primary = group.primary.as_ref().ok_or(io::ErrorKind::NotFound)?;
        let stream = TcpStream::connect_timeout(&primary.addr, TIMEOUT)?;
        stream.set_read_timeout(Some(TIMEOUT))?;
        stream.set_write_timeout(Some(TIMEOUT))?;
        let cipher = credentials.tls.as_ref().map(|tls| tls.dial(primary.addr.ip())).transpose()?;
        let (mut catalog, dial) =
            (Self { group, stream, cipher }, Dial::new(credentials, Some(&primary.member)));
        let proof = dial.prove(&catalog.exchange(dial.hello())?).map_err(io::Error::other)?;
        catalog.exchange(proof.args().request())?;
        Ok(catalog)
    }

    fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        let Some(cipher) = &mut self.cipher else { return self.stream.write_all(bytes) };
        let mut records = Vec::new();
        cipher.encrypt(bytes, &mut records)?;
        self.stream.write_all(&records)
    }

    fn exchange(&mut self, request: &[u8]) -> io::Result<Value> {
        self.send(request)?;
        let (mut input, mut framer, mut chunk) = (Vec::new(), ReplyFramer::default(), [0; 16 * 1024]);
        while framer.frame(&input).map_err(io::Error::other)?.is_none() {
            match (self.stream.read(&mut chunk)?, &mut self.cipher) {
                (0, _) => return Err(io::ErrorKind::UnexpectedEof.into()),
                (count, None) => input.extend_from_slice(&chunk[..count]),
                (count, Some(cipher)) => {
                    cipher.decrypt(&chunk[..count], &mut input)?;
                    self.send(&[])?;
                }
            }
        }
        match Value::decode(&input).map_err(io::Error::other)? {
            refusal @ (Value::Error(_) | Value::Push(_)) => Err(io::Error::other(format!("{refusal:?}"))),
            reply => Ok(reply),
        }
    }

    /// After a failure the link is ended, so that a late reply cannot answer a later call.
    fn call(&mut self, args: &[impl AsRef<[u8]>]) -> io::Result<Value> {
        let reply = self.exchange(OwnedArgs::new(args).args().request());
        reply.inspect_err(|_| drop(self.stream.shutdown(Shutdown::Both)))
    }

    fn take_from(&mut self, others: &mut [Self]) -> io::Result<()> {
        let mut donors: Vec<_> = others.iter_mut().filter(|other| !other.group.slots.is_empty()).collect();
        // A group that serves slots and has functions got every change, or its client got an error.
        if (self.group.slots.is_empty() || !self.has_functions()?)
            && let Some(donor) =
                donors.iter_mut().find_map(|donor| donor.has_functions().ok()?.then_some(donor))
        {
            self.take_functions(donor)?;
        }
        let counted = donors.into_iter().filter_map(|donor| Some((donor.script_count().ok()?, donor)));
        match counted.max_by_key(|(count, _)| *count) {
            Some((count, donor)) if count > self.script_count()? => self.take_scripts(donor),
            _ => Ok(()),
        }
    }

    fn has_functions(&mut self) -> io::Result<bool> {
        Ok(self.call(&["FUNCTION", "LIST"])?.as_items().is_some_and(|libraries| !libraries.is_empty()))
    }

    /// A client may change the functions meanwhile, so the copy is checked against the donor afterwards.
    fn take_functions(&mut self, donor: &mut Self) -> io::Result<()> {
        for _ in 0..5 {
            let dump = donor.call(&["FUNCTION", "DUMP"])?;
            if self.call(&["FUNCTION", "DUMP"])? == dump {
                return Ok(());
            }
            self.call(&[b"FUNCTION", &b"RESTORE"[..], dump.as_bytes().unwrap_or_default(), b"FLUSH"])?;
            tracing::info!(from = %donor.group.id, to = %self.group.id, "copied the functions");
        }
        Err(io::Error::other("the functions keep changing"))
    }

    fn script_count(&mut self) -> io::Result<i64> {
        let listing = self.call(&[data::SCRIPTS, "0"])?;
        Ok(listing.as_items().and_then(|fields| fields.first()?.as_int()).unwrap_or_default())
    }

    fn take_scripts(&mut self, donor: &mut Self) -> io::Result<()> {
        let listing = donor.call(&[data::SCRIPTS, &MAX_SCRIPT_BYTES.to_string()])?;
        let Some([_, kept, evictable]) = listing.as_items() else { return Ok(()) };
        for source in kept.as_items().into_iter().flatten().filter_map(Value::as_bytes) {
            self.call(&[b"SCRIPT", &b"LOAD"[..], source])?;
        }
        for source in evictable.as_items().into_iter().flatten().filter_map(Value::as_bytes) {
            self.call(&[data::CACHE.as_bytes(), source])?;
        }
        Ok(())
    }
}
