//! A bounded ring of bytes between the thread that reads a source and the one that applies it.

use std::{
    fs::File,
    io,
    os::unix::fs::FileExt,
    path::PathBuf,
    sync::{Condvar, Mutex, MutexGuard},
    time::Duration,
};

use anyhow::{Context, Result};

const MEMORY_BYTES: usize = 4 << 20;
const WAIT: Duration = Duration::from_millis(100);

/// A file that takes up to `bytes` of what the target is not ready for.
#[derive(Clone)]
pub struct Spooling {
    pub path: PathBuf,
    pub bytes: u64,
}

pub(super) struct Spool {
    ring: Mutex<Ring>,
    changed: Condvar,
}

struct Ring {
    store: Store,
    capacity: u64,
    written: u64,
    read: u64,
    /// Why no more will come.
    closed: Option<String>,
}

enum Store {
    Memory(Vec<u8>),
    File(File),
}

impl Spool {
    pub(super) fn new(spooling: Option<&Spooling>) -> Result<Self> {
        let (store, capacity) = match spooling {
            None => (Store::Memory(vec![0; MEMORY_BYTES]), MEMORY_BYTES as u64),
            Some(Spooling { path, bytes }) => {
                // A name of its own, and at once none: no file is overwritten, and none outlives a crash.
                let mut path = path.clone().into_os_string();
                path.push(format!(".{:x}", fastrand::u64(..)));
                let file = File::options().read(true).write(true).create_new(true).open(&path);
                let file = file.with_context(|| format!("cannot create {}", path.display()))?;
                std::fs::remove_file(&path)?;
                (Store::File(file), (*bytes).max(1))
            }
        };
        let ring = Ring { store, capacity, written: 0, read: 0, closed: None };
        Ok(Self { ring: Mutex::new(ring), changed: Condvar::new() })
    }

    fn wait_while(&self, blocked: impl Fn(&Ring) -> bool) -> MutexGuard<'_, Ring> {
        let ring = self.ring.lock().expect("no holder panics");
        let waiting = |ring: &mut Ring| ring.closed.is_none() && blocked(ring);
        self.changed.wait_timeout_while(ring, WAIT, waiting).expect("no holder panics").0
    }

    /// How many bytes it took: none if it stays full for a moment.
    pub(super) fn put(&self, bytes: &[u8]) -> io::Result<usize> {
        let ring = &mut *self.wait_while(|ring| ring.written - ring.read == ring.capacity);
        if ring.closed.is_some() {
            return Err(io::ErrorKind::BrokenPipe.into());
        }
        let at = ring.written % ring.capacity;
        let room = (ring.capacity - (ring.written - ring.read)).min(ring.capacity - at);
        let bytes = &bytes[..room.min(bytes.len() as u64) as usize];
        match &mut ring.store {
            Store::Memory(memory) => memory[at as usize..][..bytes.len()].copy_from_slice(bytes),
            Store::File(file) => file.write_all_at(bytes, at)?,
        }
        ring.written += bytes.len() as u64;
        self.changed.notify_all();
        Ok(bytes.len())
    }

    /// How many bytes it gave: none if it stays empty for a moment.
    pub(super) fn take(&self, into: &mut [u8]) -> io::Result<usize> {
        let ring = &mut *self.wait_while(|ring| ring.written == ring.read);
        if let Some(cause) = ring.closed.as_ref().filter(|_| ring.written == ring.read) {
            return Err(io::Error::other(cause.clone()));
        }
        let at = ring.read % ring.capacity;
        let len = (ring.written - ring.read).min(ring.capacity - at).min(into.len() as u64) as usize;
        match &ring.store {
            Store::Memory(memory) => into[..len].copy_from_slice(&memory[at as usize..][..len]),
            Store::File(file) => file.read_exact_at(&mut into[..len], at)?,
        }
        ring.read += len as u64;
        self.changed.notify_all();
        Ok(len)
    }

    pub(super) fn is_empty(&self) -> bool {
        let ring = self.wait_while(|_| false);
        ring.written == ring.read
    }

    /// Waits for a moment until there is something to take, or to know.
    pub(super) fn is_ready(&self) -> bool {
        let ring = self.wait_while(|ring| ring.written == ring.read);
        ring.written > ring.read || ring.closed.is_some()
    }

    pub(super) fn close(&self, cause: String) {
        self.wait_while(|_| false).closed.get_or_insert(cause);
        self.changed.notify_all();
    }
}
