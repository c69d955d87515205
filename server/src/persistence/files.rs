//! Folders whose files change all at once or not at all.

use std::{
    fs::File,
    io::{self, Write},
    path::{Path, PathBuf},
    sync::atomic::{AtomicBool, Ordering::Relaxed},
};

use rustix::fs::{AtFlags, Dir, Mode, OFlags, openat, renameat, unlinkat};

/// Syncing a large file as it grows keeps the log's own syncs from queueing behind all of it.
const SYNC_EVERY_BYTES: u64 = 16 << 20;
pub(super) const UNFINISHED_SUFFIX: &str = ".unfinished";

/// Puts the file's name in front of an error.
pub(super) fn about(path: &Path) -> impl Fn(io::Error) -> io::Error {
    move |error| io::Error::new(error.kind(), format!("{}: {error}", path.display()))
}

pub(super) fn unless_missing<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        other => other.map(Some),
    }
}

/// It stays the same folder when it is renamed.
pub(super) struct Folder {
    handle: File,
    /// Where it was when it was opened.
    pub(super) path: PathBuf,
}

impl Folder {
    pub(super) fn open(path: &Path) -> io::Result<Self> {
        Ok(Self { handle: File::open(path).map_err(about(path))?, path: path.into() })
    }

    /// Until the folder is dropped or the process ends, however it does.
    pub(super) fn lock(&self) -> io::Result<()> {
        let locked = self.handle.try_lock().map_err(|error| match error {
            std::fs::TryLockError::WouldBlock => io::Error::other("another server is using this directory"),
            std::fs::TryLockError::Error(error) => error,
        });
        locked.map_err(about(&self.path))
    }

    pub(super) fn names(&self) -> io::Result<Vec<String>> {
        let entries = Dir::read_from(&self.handle)?;
        entries.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned())).collect()
    }

    /// Creates the file if it is missing.
    pub(super) fn append_to(&self, name: &str) -> io::Result<File> {
        self.open_file(name, OFlags::APPEND)
    }

    fn open_file(&self, name: &str, flags: OFlags) -> io::Result<File> {
        let flags = flags | OFlags::WRONLY | OFlags::CREATE | OFlags::CLOEXEC;
        Ok(openat(&self.handle, name, flags, Mode::from_raw_mode(0o666))?.into())
    }

    pub(super) fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        renameat(&self.handle, from, &self.handle, to)?;
        self.sync()
    }

    pub(super) fn remove(&self, name: &str) -> io::Result<()> {
        unless_missing(unlinkat(&self.handle, name, AtFlags::empty()).map_err(Into::into)).map(drop)
    }

    pub(super) fn sync(&self) -> io::Result<()> {
        self.handle.sync_all()
    }

    /// Gives `name` what `fill` writes, durably, and returns its size. A failure leaves the old file.
    pub(super) fn replace(
        &self,
        name: &str,
        cancelled: &AtomicBool,
        fill: impl FnOnce(&mut Sink) -> io::Result<()>,
    ) -> io::Result<u64> {
        let unfinished = format!("{name}{UNFINISHED_SUFFIX}");
        let written = self.open_file(&unfinished, OFlags::TRUNC).and_then(|file| {
            let mut sink = Sink { file, cancelled, bytes: 0, synced_bytes: 0 };
            fill(&mut sink)?;
            sink.file.sync_all()?;
            sink.check()?;
            self.rename(&unfinished, name).map(|()| sink.bytes)
        });
        if written.is_err() {
            // The first error says more than one from tidying up would.
            let _ = self.remove(&unfinished);
        }
        written.map_err(about(&self.path.join(name)))
    }

    pub(super) fn replace_with(&self, name: &str, contents: &[u8]) -> io::Result<()> {
        self.replace(name, &AtomicBool::new(false), |sink| sink.write_all(contents)).map(drop)
    }
}

pub(super) struct Sink<'a> {
    file: File,
    cancelled: &'a AtomicBool,
    bytes: u64,
    synced_bytes: u64,
}

impl Sink<'_> {
    fn check(&self) -> io::Result<()> {
        if self.cancelled.load(Relaxed) { Err(io::Error::other("cancelled")) } else { Ok(()) }
    }
}

impl Write for Sink<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.check()?;
        if self.bytes - self.synced_bytes >= SYNC_EVERY_BYTES {
            self.file.sync_data()?;
            self.synced_bytes = self.bytes;
        }
        self.file.write(bytes).inspect(|&count| self.bytes += count as u64)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
