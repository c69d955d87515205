//! What an import keeps in the target until it is finished. The names carry the format's version.
//!
//! | Key | Holds |
//! |---|---|
//! | `sources` | The names of the sources that have a record |
//! | `record:SOURCE` | Where in its stream to resume. All before that is applied |
//! | `{TAG}:checkpoint:SOURCE` | For one database and slot, the offset of the last command applied |
//! | `{TAG}:keys:SOURCE` | The keys there that came from that source |

use std::sync::OnceLock;

use anyhow::{Context, Result};
use codis_resp::Value;
use codis_topology::DATABASES;

use super::{Cell, Target};
use crate::{connection::Pipeline, deadline::HELD};

pub(crate) const OWN_PREFIX: &str = "codis-port:1:";
pub(super) const SOURCES: &[u8] = b"codis-port:1:sources";
const FINISHING: &str = "finishing";

/// The digests of `apply.lua` and `release.lua`.
static SCRIPTS: OnceLock<[String; 2]> = OnceLock::new();

/// A checkpoint is not what this importer last made it.
#[derive(Debug, thiserror::Error)]
#[error("something else has changed the import's checkpoints")]
pub(crate) struct Fenced;

/// A place in a source's stream.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Position {
    pub(crate) history: String,
    pub(crate) offset: u64,
    pub(crate) db: u32,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Record {
    Absent,
    /// What was imported is of no use.
    StartOver,
    /// With a digest of what is taken from the source, since a change of that needs a new snapshot.
    Resume(Position, u32),
    Finishing,
}

impl Record {
    /// If there are fewer `checkpoints` than there were, the target has lost data.
    pub(super) fn parse(text: &str, checkpoints: usize) -> Self {
        let resume = || {
            let ["resume", history, offset, db, scope, saved, _] = Vec::from_iter(text.split(' '))[..] else {
                return None;
            };
            let position =
                Position { history: history.into(), offset: offset.parse().ok()?, db: db.parse().ok()? };
            (checkpoints >= saved.parse().ok()?).then_some(Self::Resume(position, scope.parse().ok()?))
        };
        match text {
            "" => Self::Absent,
            FINISHING => Self::Finishing,
            _ => resume().unwrap_or(Self::StartOver),
        }
    }

    pub(super) fn text(&self, checkpoints: usize) -> String {
        match self {
            Self::Resume(Position { history, offset, db }, scope) => {
                unique(format_args!("resume {history} {offset} {db} {scope} {checkpoints}"))
            }
            _ => unique("start-over"),
        }
    }
}

/// No two batches leave the same value, so a repeat of one can be told from somebody else's.
pub(super) fn unique(text: impl std::fmt::Display) -> String {
    format!("{text} {:x}", fastrand::u64(..))
}

pub(super) fn record_key(source: &str) -> String {
    format!("{OWN_PREFIX}record:{source}")
}

impl Target {
    pub(crate) fn own_key(&self, cell: Cell, kind: &str, name: &str) -> String {
        format!("{OWN_PREFIX}{{{}}}:{kind}:{name}", self.tags[usize::from(cell.slot)])
    }
}

pub(super) fn load_scripts(target: &mut Target) -> Result<&'static [String; 2]> {
    let mut load = |code: &str| {
        let digest = target.call(0, &[b"SCRIPT", b"LOAD", code.as_bytes()])?;
        digest.as_str().map(String::from).context("the target gave no digest for a script")
    };
    let digests = [load(include_str!("apply.lua"))?, load(include_str!("release.lua"))?];
    Ok(SCRIPTS.get_or_init(|| digests))
}

/// The sources whose imports are not finished.
pub(crate) fn sources(target: &mut Target) -> Result<Vec<String>> {
    let reply = target.call(0, &[b"SMEMBERS", SOURCES])?;
    Ok(reply.as_items().unwrap_or_default().iter().filter_map(Value::as_str).map(String::from).collect())
}

pub(super) fn checkpoints(target: &mut Target, source: &str) -> Result<Vec<(Cell, String)>> {
    let mut found = Vec::new();
    for db in 0..DATABASES {
        let cells = (0..target.sharding(db).map_or(1, u16::from)).map(|slot| Cell { db, slot });
        let keys = Vec::from_iter(cells.clone().map(|cell| target.own_key(cell, "checkpoint", source)));
        let request =
            Vec::from_iter(["MGET"].into_iter().chain(keys.iter().map(|key| &**key)).map(str::as_bytes));
        let reply = target.call(db, &request)?;
        let values = cells.zip(reply.as_items().unwrap_or_default());
        found.extend(values.filter_map(|(cell, value)| Some((cell, value.as_str()?.to_owned()))));
    }
    Ok(found)
}

pub(crate) fn mark_finishing(target: &mut Target, source: &str) -> Result<()> {
    // Another that is finishing it may have removed the name just now.
    target.call(0, &[b"SADD", SOURCES, source.as_bytes()])?;
    target.call(0, &[b"SET", record_key(source).as_bytes(), FINISHING.as_bytes()]).map(drop)
}

/// Gives a source's keys their true deadlines and removes its part of the ledger. It is safe to repeat.
pub(crate) fn finish(target: &mut Target, source: &str) -> Result<()> {
    let [_, release] = load_scripts(target)?;
    mark_finishing(target, source)?;
    let window = [HELD.start, HELD.end].map(|bound| bound.to_string());
    let cells = Vec::from_iter(checkpoints(target, source)?.into_iter().map(|(cell, _)| cell));
    // Few at a time, since the application may be using the target by now.
    for some in cells.chunk_by(|a, b| a.db == b.db).flat_map(|cells| cells.chunks(32)) {
        let mut left = some.to_vec();
        while !left.is_empty() {
            let mut pipeline = Pipeline::default();
            for &cell in &left {
                let [checkpoint, keys] =
                    ["checkpoint", "keys"].map(|kind| target.own_key(cell, kind, source));
                pipeline.push(&["EVALSHA", release, "2", &checkpoint, &keys, &window[0], &window[1]]);
            }
            let mut counts = target.run(some[0].db, &pipeline)?.into_iter();
            left.retain(|_| counts.next() != Some(Value::Int(0)));
        }
    }
    target.call(0, &[b"DEL", record_key(source).as_bytes()])?;
    target.call(0, &[b"SREM", SOURCES, source.as_bytes()]).map(drop)
}
