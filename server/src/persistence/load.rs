//! Loads the newest data in the directory, whichever mode wrote it.

use std::{
    fs::{self, File},
    io::{self, BufReader, Read},
    path::Path,
    time::Instant,
};

use super::{
    files::{Folder, UNFINISHED_SUFFIX, about},
    frame::{self, Found, Kind},
    layout::{self, Generations, Part, Replayed, Role},
    log::{Loaded, tidy},
};
use crate::{
    codec::Snapshot,
    server::{Busy, Server},
};

/// Clients are answered each time this much has been read.
const STEP_BYTES: usize = 128 << 10;

/// A file whose reading lets the server tell clients that it is loading.
struct Attended<'a> {
    file: File,
    server: &'a mut Server,
}

impl Read for Attended<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.server.serve_while_busy(Busy::Loading);
        if self.server.handle.take_stop_request() {
            // Nothing has been written yet, so there is nothing to finish.
            super::stop::exit();
        }
        let len = buffer.len().min(STEP_BYTES);
        self.file.read(&mut buffer[..len])
    }
}

impl Server {
    /// Runs before anything is served. An error leaves the files as they are.
    pub(crate) fn load(&mut self) -> io::Result<()> {
        let (started, generations) = (Instant::now(), Generations::of(&self.config.dir));
        let (generation, dump) =
            (generations.current()?, self.config.dir.join(&self.config.persistence.snapshot_file));
        let has_dump = dump.try_exists().map_err(about(&dump))?;
        let stores = self.config.persistence.stores_anything();
        let mut resumable = None;
        match generation {
            None if !has_dump => {}
            // They would be older at each restart, and yet be taken for the member's data.
            _ if !stores && self.membership.is_some() => {
                tracing::warn!(dir = %self.config.dir.display(), "persistence is off, so the data files are left unread");
            }
            Some(folder) => {
                self.claim_directory()?;
                if has_dump {
                    tracing::info!("loading the log, which takes precedence over {}", dump.display());
                }
                resumable = Some(self.load_log(folder)?);
            }
            None => _ = self.load_snapshot(&dump)?,
        }
        if stores {
            self.persistence.stopped_cleanly = self.take_stop_mark();
            let unfinished = format!("{}{UNFINISHED_SUFFIX}", self.config.persistence.snapshot_file);
            tidy(self.claim_directory()?.remove(&unfinished));
            let current = resumable.as_ref().map(|loaded| &loaded.folder.path);
            tidy(generations.discard(|_, path| current.is_none_or(|current| current != path)));
        }
        self.persistence.saved_changes = self.db.counts.changes;
        self.persistence.promised = self.config.persistence.log;
        if let Some(loaded) = resumable.filter(|_| self.config.persistence.log) {
            tidy(layout::prune(&loaded.folder, loaded.base_offset));
            self.resume_log(loaded)?;
        }
        self.tend_persistence();

        self.db.now_ms = crate::clock::now_us() / 1000;
        while !self.db.sweep_expired(Instant::now() + std::time::Duration::from_millis(5)) {
            self.end_request();
            self.serve_while_busy(Busy::Loading);
        }
        self.end_request();
        let keyspace = &self.db.keyspace;
        let keys: usize = (0..keyspace.database_count())
            .flat_map(|db| keyspace.tables(db))
            .map(|(_, table)| table.len())
            .sum();
        self.persistence.loaded_keys = keys;
        if keys > 0 {
            tracing::info!(keys, duration = ?started.elapsed(), "loaded the data");
        }
        Ok(())
    }

    fn attend(&mut self, path: &Path) -> io::Result<BufReader<Attended<'_>>> {
        Ok(BufReader::with_capacity(STEP_BYTES, Attended { file: File::open(path)?, server: self }))
    }

    /// Returns the size of the file.
    fn load_snapshot(&mut self, path: &Path) -> io::Result<u64> {
        let layout = self.layout();
        let snapshot = self.attend(path).and_then(|file| Snapshot::read(file, layout));
        snapshot
            .and_then(|snapshot| self.replace_data(snapshot).map_err(io::Error::other))
            .map_err(about(path))?;
        Ok(fs::metadata(path)?.len())
    }

    fn load_log(&mut self, folder: Folder) -> io::Result<Loaded> {
        let parts = Part::all_in(&folder)?;
        let base = parts.iter().rposition(|part| part.role == Role::Base);
        let base =
            base.ok_or_else(|| about(&folder.path)(io::Error::other("the log's base file is missing")))?;
        let base_path = folder.path.join(parts[base].name());
        let base_bytes = self.load_snapshot(&base_path)?;
        if self.db.effects.offset() != parts[base].offset {
            return Err(about(&base_path)(io::Error::other("it is not of the offset that its name gives")));
        }
        let (mut replayed, mut torn) = (Replayed::default(), None);
        for &part in &parts[base + 1..] {
            let (path, reached) = (folder.path.join(part.name()), self.db.effects.offset());
            if part.offset == reached && replayed.dropped.is_empty() {
                let whole_bytes = self.replay_file(&path).map_err(about(&path))?;
                replayed.kept.push((part, whole_bytes));
                let excess = fs::metadata(&path)?.len().saturating_sub(whole_bytes);
                torn = (excess > 0).then(|| {
                    format!("{}: its last {excess} bytes, from offset {whole_bytes}", path.display())
                });
            } else if part.role == Role::Next {
                tracing::warn!(
                    "dropped {}: the end of the file before it never reached the disk",
                    path.display()
                );
                replayed.dropped.push(part);
            } else {
                let cut = torn.map_or_else(String::new, |torn| format!("; unreadable is {torn}"));
                let gap = format!(
                    "it starts at {} in the stream, but the files before it end at {reached}{cut}",
                    part.offset
                );
                return Err(about(&path)(io::Error::other(gap)));
            }
        }
        if let Some(torn) = torn {
            tracing::warn!("dropped the torn tail of {torn}");
        }
        Ok(Loaded { folder, base_offset: parts[base].offset, base_bytes, replayed })
    }

    /// Returns the length of its whole frames.
    fn replay_file(&mut self, path: &Path) -> io::Result<u64> {
        let (mut file, mut body, mut position) = (self.attend(path)?, Vec::new(), 0);
        loop {
            let damage = |reason: &str| io::Error::other(format!("damaged at offset {position}: {reason}"));
            let (kind, offset, file_bytes) = match frame::read(&mut file, &mut body)? {
                Found::Frame { kind, offset, file_bytes } => (kind, offset, file_bytes),
                Found::End | Found::Torn => return Ok(position),
                Found::Damage(reason) => return Err(damage(reason)),
            };
            let server = &mut *file.get_mut().server;
            if offset != server.db.effects.offset() {
                return Err(damage("a frame is out of sequence"));
            }
            match kind {
                Kind::History => server.persistence.history.clone_from(&body),
                Kind::Effects => {
                    let failed =
                        |error| io::Error::other(format!("in the frame at offset {position}, {error}"));
                    server.apply_effects(&body).map_err(failed)?;
                    server.db.effects.restart_at(offset + body.len() as u64);
                    server.db.events.clear();
                }
            }
            position += file_bytes;
        }
    }
}
