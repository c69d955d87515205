//! Where the log's files are, and what their names say.
//!
//! ```text
//! codis-log/7/                          a generation: one unbroken run of the effect stream
//!     00000000000000001200.rdb          the base: the data at offset 1200
//!     00000000000000001200.log          the effects from there on
//!     00000000000000005600.next         the same, but the file before it may not be on the disk yet
//! codis-log/8.new/                      a generation that has no base yet, and counts for nothing
//! ```
//!
//! The newest base of the newest generation counts, so one rename commits a compaction or a generation.

use std::{
    fs, io,
    path::{Path, PathBuf},
};

use super::files::{Folder, about, unless_missing};

const LOG_FOLDER: &str = "codis-log";

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Role {
    Base,
    Log,
    Next,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Part {
    pub(super) offset: u64,
    pub(super) role: Role,
}

impl Part {
    pub(super) fn name(self) -> String {
        let extension = match self.role {
            Role::Base => "rdb",
            Role::Log => "log",
            Role::Next => "next",
        };
        format!("{:020}.{extension}", self.offset)
    }

    fn parse(name: &str) -> Option<Self> {
        let offset = name.split_once('.')?.0.parse().ok()?;
        [Role::Base, Role::Log, Role::Next]
            .map(|role| Self { offset, role })
            .into_iter()
            .find(|part| part.name() == name)
    }

    /// In the order of the stream.
    pub(super) fn all_in(generation: &Folder) -> io::Result<Vec<Self>> {
        let mut parts: Vec<_> = generation.names()?.iter().filter_map(|name| Self::parse(name)).collect();
        parts.sort();
        Ok(parts)
    }
}

/// The log files that were replayed, each with the length of its whole frames, and those that were not.
#[derive(Default)]
pub(super) struct Replayed {
    pub(super) kept: Vec<(Part, u64)>,
    pub(super) dropped: Vec<Part>,
}

impl Replayed {
    /// Makes the files hold just what was replayed, durably, so that more can follow. It can be repeated.
    pub(super) fn repair(&self, generation: &Folder) -> io::Result<()> {
        self.dropped.iter().try_for_each(|part| generation.remove(&part.name()))?;
        for &(part, whole_bytes) in &self.kept {
            let name = Part { role: Role::Log, ..part }.name();
            unless_missing(generation.rename(&part.name(), &name))?;
            let file = generation.append_to(&name)?;
            file.set_len(whole_bytes)?;
            file.sync_all()?;
        }
        Ok(())
    }
}

/// The generations of a data directory.
#[derive(Clone)]
pub(super) struct Generations(PathBuf);

impl Generations {
    pub(super) fn of(dir: &Path) -> Self {
        Self(dir.join(LOG_FOLDER))
    }

    /// Oldest first, each with its folder's name.
    fn list(&self) -> io::Result<Vec<(u64, String)>> {
        let Some(folder) = unless_missing(Folder::open(&self.0))? else { return Ok(Vec::new()) };
        let numbered = |name: String| Some((name.split('.').next()?.parse().ok()?, name));
        let mut all: Vec<_> = folder.names()?.into_iter().filter_map(numbered).collect();
        all.sort();
        Ok(all)
    }

    /// The one that counts.
    pub(super) fn current(&self) -> io::Result<Option<Folder>> {
        let newest = self.list()?.into_iter().rfind(|(_, name)| !name.contains('.'));
        newest.map(|(_, name)| Folder::open(&self.0.join(name))).transpose()
    }

    pub(super) fn next_number(&self) -> io::Result<u64> {
        Ok(self.list()?.last().map_or(1, |(number, _)| number.saturating_add(1)))
    }

    pub(super) fn begin(&self, number: u64) -> io::Result<Folder> {
        let path = self.0.join(format!("{number}.new"));
        fs::create_dir_all(&path).map_err(about(&path))?;
        Folder::open(&path)
    }

    pub(super) fn commit(&self, number: u64) -> io::Result<()> {
        Folder::open(&self.0)?.rename(&format!("{number}.new"), &number.to_string())?;
        Folder::open(&self.0.join(".."))?.sync()
    }

    /// Oldest first and each by a rename, so that a crash never uncovers an older one or leaves half of one.
    pub(super) fn discard(&self, unwanted: impl Fn(u64, &Path) -> bool) -> io::Result<()> {
        for (number, mut name) in self.list()? {
            if !unwanted(number, &self.0.join(&name)) {
                continue;
            }
            if !name.contains('.') {
                let retired = format!("{number}.old");
                Folder::open(&self.0)?.rename(&name, &retired)?;
                name = retired;
            }
            let path = self.0.join(name);
            fs::remove_dir_all(&path).map_err(about(&path))?;
        }
        Ok(())
    }
}

/// Removes what the base at `offset` has made needless, and what a crash left unfinished.
pub(super) fn prune(generation: &Folder, offset: u64) -> io::Result<()> {
    let needless = |name: &&String| {
        name.ends_with(super::files::UNFINISHED_SUFFIX)
            || Part::parse(name).is_some_and(|part| part.offset < offset)
    };
    generation.names()?.iter().filter(needless).try_for_each(|name| generation.remove(name))
}
