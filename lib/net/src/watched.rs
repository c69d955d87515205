//! A value that is made from files, and made again when they change.

use std::{
    fs::File,
    io::{self, Read},
    path::{Path, PathBuf},
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

/// Contents are compared, which sees a swapped symbolic link as surely as a write, on any file system.
const PERIOD: Duration = Duration::from_millis(250);
const MAX_FILE_BYTES: u64 = 4 << 20;

/// Clones follow the same files.
pub struct Watched<T>(Arc<Mutex<Arc<T>>>);

/// What was found at a path.
#[derive(PartialEq, Eq)]
pub struct Contents {
    path: PathBuf,
    bytes: Result<Vec<u8>, io::ErrorKind>,
}

impl Contents {
    fn read(path: &Path) -> Self {
        let mut bytes = Vec::new();
        let bytes =
            match File::open(path).and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)) {
                Ok(len) if len as u64 > MAX_FILE_BYTES => Err(io::ErrorKind::FileTooLarge),
                outcome => outcome.map(|_| bytes).map_err(|error| error.kind()),
            };
        Self { path: path.into(), bytes }
    }

    pub fn is_missing(&self) -> bool {
        self.bytes == Err(io::ErrorKind::NotFound)
    }

    /// An error names the file.
    pub fn parse<'a, T>(&'a self, parse: impl FnOnce(&'a [u8]) -> Result<T, String>) -> Result<T, String> {
        let bytes = self.bytes.as_deref().map_err(ToString::to_string);
        bytes.and_then(parse).map_err(|cause| format!("{}: {cause}", self.path.display()))
    }
}

impl<T: Send + Sync + 'static> Watched<T> {
    pub fn fixed(value: T) -> Self {
        Self(Arc::new(Mutex::new(Arc::new(value))))
    }

    /// Fails if `make` does at first. Later failures are logged, and leave the last value in force.
    pub fn start(
        what: &'static str,
        paths: Vec<PathBuf>,
        mut make: impl FnMut(&[Contents]) -> Result<T, String> + Send + 'static,
    ) -> io::Result<Self> {
        let read = move || paths.iter().map(|path| Contents::read(path)).collect::<Vec<_>>();
        let mut seen = read();
        let first = make(&seen).map_err(|cause| io::Error::other(format!("cannot load {what}: {cause}")))?;
        let watched = Self::fixed(first);
        let shared = Arc::downgrade(&watched.0);
        std::thread::Builder::new().name("reloader".into()).spawn(move || {
            while let Some(watched) = shared.upgrade().map(Self) {
                std::thread::sleep(PERIOD);
                let contents = read();
                // The second reading shows that the files were not caught halfway through a change.
                if contents == seen || contents != read() {
                    continue;
                }
                seen = contents;
                match make(&seen) {
                    Ok(value) => {
                        watched.set(value);
                        tracing::info!("reloaded {what}");
                    }
                    Err(cause) => tracing::warn!("cannot reload {what}, so nothing changes: {cause}"),
                }
            }
        })?;
        Ok(watched)
    }

    pub fn get(&self) -> Arc<T> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub fn set(&self, value: T) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Arc::new(value);
    }
}

impl<T> Clone for Watched<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> std::fmt::Debug for Watched<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Watched(..)")
    }
}
