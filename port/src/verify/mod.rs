//! Compares the values and deadlines of sources and a target, in both directions.

mod summary;

use std::{collections::BTreeSet, io::Write, thread::sleep, time::Duration};

use anyhow::{Result, ensure};
use codis_resp::Value;
use codis_topology::DATABASES;

use self::summary::{Side, Summary};
use crate::{
    Address, Source,
    connection::{Pipeline, scan_page},
    deadline::now_ms,
    progress::{Meter, say},
    quoted,
    source::Filter,
    target::{OWN_PREFIX, database},
};

/// A key that is being written differs until the import has passed the write on, so it is read again.
const SECOND_LOOKS: [Duration; 3] =
    [Duration::from_millis(100), Duration::from_millis(400), Duration::from_secs(1)];
const MAX_SUSPECTS: usize = 10_000;
const PAGE_KEYS: usize = 100;
/// A server before Redis 7 only tells the time left, and passes on deadlines as such.
const INEXACT_TOLERANCE_MS: u64 = 2000;

pub struct Verify {
    pub sources: Vec<Source>,
    pub target: Address,
    pub db: Option<u32>,
    pub tolerance_ms: Option<u64>,
}

struct Comparison<W> {
    sources: Vec<(Side, Filter)>,
    target: Side,
    tolerance_ms: u64,
    db: u32,
    out: W,
    meter: Meter,
    keys: u64,
    differences: u64,
}

impl Verify {
    /// Writes a line for each key that differs, and fails if there is one.
    pub fn run(&self, out: impl Write) -> Result<()> {
        let open = |source: &Source| Ok((Side::open(&source.address)?, source.filter(self.db)));
        let mut sources: Vec<_> = self.sources.iter().map(open).collect::<Result<_>>()?;
        let target = Side::open(&self.target)?;
        let mut databases = BTreeSet::from_iter(0..u32::from(DATABASES));
        for (source, _) in &mut sources {
            databases.extend(source.databases()?);
        }
        let exact = target.tells_deadlines && sources.iter().all(|(source, _)| source.tells_deadlines);
        let tolerance_ms = self.tolerance_ms.unwrap_or(if exact { 0 } else { INEXACT_TOLERANCE_MS });
        let mut comparison = Comparison {
            sources,
            target,
            tolerance_ms,
            db: 0,
            out,
            meter: Meter::new(),
            keys: 0,
            differences: 0,
        };
        for db in databases.into_iter().filter(|&db| self.db.is_none_or(|only| only == db)) {
            database(db)?;
            comparison.database(db)?;
        }
        let Comparison { keys, differences, .. } = comparison;
        ensure!(differences == 0, "keys that differ: {differences}; the sources have {keys}");
        say(&format!("no difference in {keys} keys"));
        Ok(())
    }
}

impl<W: Write> Comparison<W> {
    fn database(&mut self, db: u32) -> Result<()> {
        self.db = db;
        self.target.connection.call(&["SELECT", &db.to_string()])?;
        let mut present = Vec::new();
        for (index, (source, _)) in self.sources.iter_mut().enumerate() {
            if source.databases()?.contains(&db) {
                source.connection.call(&["SELECT", &db.to_string()])?;
                present.push(index);
            }
        }
        for &index in &present {
            self.scan(Some(index), |this, keys| this.compare(index, keys))?;
        }
        self.scan(None, |this, keys| this.find_strays(&present, keys))
    }

    /// Checks every key of a source, or else of the target. `check` gives those that differ, and how.
    fn scan(
        &mut self,
        source: Option<usize>,
        check: impl Fn(&mut Self, &[Vec<u8>]) -> Result<Vec<(Vec<u8>, String)>>,
    ) -> Result<()> {
        let (mut cursor, mut suspects) = (b"0".to_vec(), Vec::new());
        loop {
            let side = source.map_or(&mut self.target, |index| &mut self.sources[index].0);
            let mut keys;
            (cursor, keys) = scan_page(&side.connection.call(&[b"SCAN", &cursor[..], b"COUNT", b"500"])?)?;
            match source {
                Some(index) => {
                    keys.retain(|key| self.sources[index].1.takes(self.db, key));
                    self.keys += keys.len() as u64;
                }
                None => keys.retain(|key| !key.starts_with(OWN_PREFIX.as_bytes())),
            }
            for page in keys.chunks(PAGE_KEYS) {
                suspects.extend(check(self, page)?);
            }
            self.meter.update(|| format!("{} keys compared, {} differ", self.keys, self.differences));
            if cursor == b"0" || suspects.len() >= MAX_SUSPECTS {
                for pause in SECOND_LOOKS {
                    let keys = Vec::from_iter(suspects.drain(..).map(|(key, _)| key));
                    if !keys.is_empty() {
                        sleep(pause);
                    }
                    for page in keys.chunks(PAGE_KEYS) {
                        suspects.extend(check(self, page)?);
                    }
                }
                for (key, difference) in suspects.drain(..) {
                    writeln!(self.out, "db {} key {}: {difference}", self.db, quoted(&key))?;
                    self.differences += 1;
                }
            }
            if cursor == b"0" {
                return Ok(());
            }
        }
    }

    fn compare(&mut self, index: usize, keys: &[Vec<u8>]) -> Result<Vec<(Vec<u8>, String)>> {
        let (theirs, ours) = (self.sources[index].0.summarize(keys)?, self.target.summarize(keys)?);
        let differences = keys.iter().zip(theirs.iter().zip(&ours)).filter_map(|(key, (theirs, ours))| {
            Some((key.clone(), difference(theirs, ours, self.tolerance_ms)?))
        });
        Ok(differences.collect())
    }

    fn find_strays(&mut self, sources: &[usize], keys: &[Vec<u8>]) -> Result<Vec<(Vec<u8>, String)>> {
        let mut strays = keys.to_vec();
        for &index in sources {
            let ((source, filter), mut pipeline) = (&mut self.sources[index], Pipeline::default());
            strays.iter().for_each(|key| pipeline.push(&[&b"EXISTS"[..], key]));
            let mut replies = source.connection.exchange(&pipeline)?.into_iter();
            strays.retain(|key| replies.next() != Some(Value::Int(1)) || !filter.takes(self.db, key));
        }
        let summaries = self.target.summarize(&strays)?;
        let strays = strays.into_iter().zip(summaries);
        Ok(strays
            .filter_map(|(key, ours)| Some((key, difference(&Summary::absent(), &ours, self.tolerance_ms)?)))
            .collect())
    }
}

fn difference(theirs: &Summary, ours: &Summary, tolerance_ms: u64) -> Option<String> {
    // A held key outlives its deadline until the source notices that it has expired.
    let now = now_ms();
    let is_gone =
        |side: &Summary| side.kind == "none" || side.deadline_ms.is_some_and(|deadline| deadline <= now);
    let deadline = |side: &Summary| side.deadline_ms.map_or("none".into(), |ms| ms.to_string());
    let deadlines_agree = match (theirs.deadline_ms, ours.deadline_ms) {
        (Some(theirs), Some(ours)) => theirs.abs_diff(ours) <= tolerance_ms,
        (theirs, ours) => theirs == ours,
    };
    Some(match (is_gone(theirs), is_gone(ours)) {
        (true, true) => return None,
        (true, false) => "only in the target".into(),
        (false, true) => "missing from the target".into(),
        _ if theirs.kind != ours.kind => {
            format!("a {} in the source, a {} in the target", theirs.kind, ours.kind)
        }
        _ if (theirs.len, theirs.digest) != (ours.len, ours.digest) => {
            format!(
                "the {} differs (length {} in the source, {} in the target)",
                ours.kind, theirs.len, ours.len
            )
        }
        _ if deadlines_agree => return None,
        _ => format!("the deadline is {} in the source, {} in the target", deadline(theirs), deadline(ours)),
    })
}
