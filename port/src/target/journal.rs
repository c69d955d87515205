//! Applies one source's writes exactly once, whatever breaks.
//!
//! No commit spans slots, so each cell has a checkpoint that `apply.lua` compares and moves together with
//! the writes. A batch can therefore be sent again, one from a killed importer cannot land behind its
//! successor's, and a stream can be read again from the record's position: each cell skips what it has.

use std::collections::BTreeMap;

use anyhow::Result;
use codis_resp::{write_array_header, write_bulk};

use super::{
    Cell, Record, Sink, Target,
    ledger::{self, SOURCES, record_key, unique},
};
use crate::{
    connection::{Pipeline, scan_page},
    deadline,
};

const BATCH_BYTES: usize = 4 << 20;
/// Keeps a script short, since it holds up its server.
const CELL_BATCH_ARGS: usize = 4096;

pub(crate) struct Journal {
    target: Target,
    source: String,
    other_sources: String,
    script: &'static str,
    record: String,
    checkpoints: BTreeMap<Cell, Checkpoint>,
    batch: BTreeMap<Cell, Writes>,
    batch_bytes: usize,
    is_full: bool,
    /// The end of the command that the next writes stand for. Those of a snapshot or a purge have none.
    pub(crate) offset: Option<u64>,
    /// Keys that were in the target before.
    pub(crate) replaced_keys: u64,
}

#[derive(Default)]
struct Checkpoint {
    text: String,
    /// `None` if a batch failed there.
    offset: Option<u64>,
}

#[derive(Default)]
struct Writes {
    /// Arguments of the script, and how many they are.
    args: Pipeline,
    offset: u64,
}

impl Journal {
    /// `peers` are the other sources of this run.
    pub(crate) fn open(mut target: Target, source: &str, peers: &[String]) -> Result<Self> {
        let [script, _] = ledger::load_scripts(&mut target)?;
        let mut others = [ledger::sources(&mut target)?, peers.to_vec()].concat();
        others.sort();
        others.dedup();
        others.retain(|other| other != source);
        let record = target.call(0, &[b"GET", record_key(source).as_bytes()])?.as_str().unwrap_or("").into();
        let checkpoints = ledger::checkpoints(&mut target, source)?.into_iter().map(|(cell, text)| {
            (
                cell,
                Checkpoint { offset: text.split_once(' ').and_then(|(offset, _)| offset.parse().ok()), text },
            )
        });
        Ok(Self {
            checkpoints: checkpoints.collect(),
            target,
            source: source.into(),
            other_sources: others.join(" "),
            script,
            record,
            batch: BTreeMap::new(),
            batch_bytes: 0,
            is_full: false,
            offset: None,
            replaced_keys: 0,
        })
    }

    pub(crate) fn record(&self) -> Record {
        let is_sound = self.checkpoints.values().all(|checkpoint| checkpoint.offset.is_some());
        match Record::parse(&self.record, self.checkpoints.len()) {
            Record::Resume(..) if !is_sound => Record::StartOver,
            record => record,
        }
    }

    /// Whether the target has lost writes that it had confirmed to an `earlier` journal.
    pub(crate) fn is_behind(&self, earlier: &Self) -> bool {
        let offset = |cell| self.checkpoints.get(cell).and_then(|checkpoint| checkpoint.offset);
        earlier.checkpoints.iter().any(|(cell, confirmed)| offset(cell) < confirmed.offset)
    }

    /// Commits the batch, then the record.
    pub(crate) fn save(&mut self, record: &Record) -> Result<()> {
        self.commit()?;
        self.write_record(record)
    }

    /// Drops the batch, and makes sure that nobody resumes.
    pub(crate) fn abandon(&mut self) -> Result<()> {
        self.batch.clear();
        self.write_record(&Record::StartOver)
    }

    fn write_record(&mut self, record: &Record) -> Result<()> {
        let (key, text, mut pipeline) =
            (record_key(&self.source), record.text(self.checkpoints.len()), Pipeline::default());
        if self.record.is_empty() {
            self.target.call(0, &[b"SADD", SOURCES, self.source.as_bytes()])?;
        }
        pipeline.push(&["EVALSHA", self.script, "1", &key, &self.record, &text]);
        self.target.run(0, &pipeline)?;
        self.record = text;
        Ok(())
    }

    /// Removes all that came from this source, to make room for a new snapshot.
    pub(crate) fn start_over(&mut self) -> Result<()> {
        self.abandon()?;
        self.batch = self.checkpoints.keys().map(|&cell| (cell, Writes::default())).collect();
        self.commit()?;
        self.purge(None, |_| true)
    }

    /// Deletes those of this source's keys, in one database or in all, that are `doomed`.
    pub(crate) fn purge(&mut self, db: Option<u8>, doomed: impl Fn(&[u8]) -> bool) -> Result<()> {
        self.commit()?;
        self.offset = None;
        let cells = self.checkpoints.keys().filter(|cell| db.is_none_or(|db| db == cell.db));
        let mut cursors = Vec::from_iter(cells.map(|&cell| (cell, b"0".to_vec())));
        while let Some(&(Cell { db, .. }, _)) = cursors.last() {
            let count = cursors.iter().rev().take(128).take_while(|(cell, _)| cell.db == db).count();
            let (some, mut pipeline) = (cursors.split_off(cursors.len() - count), Pipeline::default());
            for (cell, cursor) in &some {
                let keys = self.target.own_key(*cell, "keys", &self.source);
                pipeline.push(&[b"SSCAN", keys.as_bytes(), cursor, b"COUNT", b"200"]);
            }
            for ((cell, _), reply) in some.iter().zip(self.target.run(db, &pipeline)?) {
                let (cursor, keys) = scan_page(&reply)?;
                keys.iter()
                    .filter(|key| doomed(key))
                    .try_for_each(|key| self.write(db, 1, &[b"UNLINK", key]))?;
                cursors.extend((cursor != b"0").then_some((*cell, cursor)));
            }
        }
        self.commit()
    }

    /// Whether the current command has had its effect on this key's cell.
    pub(crate) fn has_applied(&self, db: u8, key: &[u8]) -> bool {
        self.offset.is_some_and(|offset| offset <= self.offset_of(self.target.cell(db, key)))
    }

    /// Whether a key came from this source, as of the last commit.
    pub(crate) fn owns(&mut self, db: u8, key: &[u8]) -> Result<bool> {
        let keys = self.target.own_key(self.target.cell(db, key), "keys", &self.source);
        Ok(self.target.call(db, &[b"SISMEMBER", keys.as_bytes(), key])?.as_int() == Some(1))
    }

    fn offset_of(&self, cell: Cell) -> u64 {
        self.checkpoints.get(&cell).and_then(|checkpoint| checkpoint.offset).unwrap_or(0)
    }

    pub(crate) fn is_full(&self) -> bool {
        self.is_full
    }

    /// All of a command's writes to one cell must be in one commit.
    pub(crate) fn commit(&mut self) -> Result<()> {
        let batch = Vec::from_iter(std::mem::take(&mut self.batch));
        (self.batch_bytes, self.is_full) = (0, false);
        for cells in batch.chunk_by(|(a, _), (b, _)| a.db == b.db) {
            let (mut pipeline, mut moved) = (Pipeline::default(), Vec::new());
            for (cell, Writes { args, offset }) in cells {
                let (key, keys) = (
                    self.target.own_key(*cell, "checkpoint", &self.source),
                    self.target.own_key(*cell, "keys", ""),
                );
                let (expected, text) = (self.checkpoints.get(cell).map_or("", |at| &at.text), unique(offset));
                let own_keys = format!("{keys}{}", self.source);
                let head = [
                    "EVALSHA",
                    self.script,
                    "2",
                    &key,
                    &own_keys,
                    expected,
                    &text,
                    &keys,
                    &self.other_sources,
                ];
                write_array_header(&mut pipeline.bytes, head.len() + args.count);
                head.iter().for_each(|arg| write_bulk(&mut pipeline.bytes, arg.as_bytes()));
                pipeline.bytes.extend_from_slice(&args.bytes);
                pipeline.count += 1;
                moved.push((*cell, Checkpoint { text, offset: Some(*offset) }));
            }
            let replies = self.target.run(cells[0].0.db, &pipeline)?;
            self.replaced_keys += replies.iter().filter_map(|reply| reply.as_int()).sum::<i64>() as u64;
            self.checkpoints.extend(moved);
        }
        Ok(())
    }
}

impl Sink for Journal {
    fn write(&mut self, db: u8, key_at: usize, args: &[&[u8]]) -> Result<()> {
        let cell = self.target.cell(db, args[key_at]);
        let applied = self.offset_of(cell);
        if self.offset.is_some_and(|offset| offset <= applied) {
            return Ok(());
        }
        let writes = self.batch.entry(cell).or_default();
        writes.offset = self.offset.unwrap_or(applied);
        let Pipeline { bytes, count } = &mut writes.args;
        let earlier_bytes = bytes.len();
        [args.len(), key_at].iter().for_each(|number| write_bulk(bytes, number.to_string().as_bytes()));
        args.iter().for_each(|arg| write_bulk(bytes, arg));
        *count += 2 + args.len();
        self.batch_bytes += bytes.len() - earlier_bytes;
        self.is_full |= self.batch_bytes >= BATCH_BYTES || *count >= CELL_BATCH_ARGS;
        if self.is_full && self.offset.is_none() { self.commit() } else { Ok(()) }
    }

    fn deadline(&self, deadline_ms: i64) -> i64 {
        deadline::hold(deadline_ms)
    }

    fn target(&mut self) -> &mut Target {
        &mut self.target
    }
}
