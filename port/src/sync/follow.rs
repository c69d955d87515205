//! Keeps the target in step with one source, across broken links and restarts.

use std::{
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    thread::sleep,
    time::{Duration, Instant},
};

use anyhow::{Result, bail, ensure};

use super::{Phase, Shared, Sync};
use crate::{
    Shift, Source,
    commands::Commands,
    connection::Broken,
    load::load,
    progress::say,
    source::{Feed, Filter, Start},
    target::{Fenced, Journal, Position, Record, Target},
    translate::{Translator, is_purge},
};

const SAVE_EVERY: Duration = Duration::from_secs(1);

pub(super) struct Follower<'a> {
    sync: &'a Sync,
    source: &'a Source,
    peers: &'a [String],
    state: &'a Shared,
    stop: &'a AtomicBool,
    filter: Filter,
}

impl<'a> Follower<'a> {
    pub(super) fn new(
        sync: &'a Sync,
        source: &'a Source,
        peers: &'a [String],
        state: &'a Shared,
        stop: &'a AtomicBool,
    ) -> Self {
        Self { sync, source, peers, state, stop, filter: source.filter(sync.db) }
    }

    /// Runs until it is stopped, or finds that `codis port finish` has run, which it tells.
    pub(super) fn run(&self) -> Result<bool> {
        let (mut journal, mut last_failure) = (None, String::new());
        while !self.stop.load(Relaxed) {
            let error = match self.attempt(&mut journal) {
                Ok(finished) => return Ok(finished),
                Err(error) => error,
            };
            let link_failed = error
                .downcast_ref()
                .is_some_and(|error: &codis_rdb::Error| matches!(error.cause, codis_rdb::Cause::Io(_)));
            if !(link_failed || error.is::<Broken>() || error.is::<Fenced>()) {
                return Err(error);
            }
            let was = std::mem::take(&mut self.state.lock().phase);
            // A killed importer's last batch, or `finish`: the next attempt finds out which.
            if error.is::<Fenced>() {
                continue;
            }
            let failure = error.root_cause().to_string();
            if !self.stop.load(Relaxed) && (failure != last_failure || !matches!(was, Phase::Connecting)) {
                self.say(&format!("{failure}; trying again"));
            }
            last_failure = failure;
            sleep(Duration::from_millis(500));
        }
        Ok(false)
    }

    fn say(&self, news: &str) {
        say(&format!("{}: {news}", self.source.address));
    }

    /// `latest` is the journal of the attempt before, and then of this one.
    fn attempt(&self, latest: &mut Option<Journal>) -> Result<bool> {
        let name = self.source.address.to_string();
        let mut journal = Journal::open(Target::open(&self.sync.target)?, &name, self.peers)?;
        let resume = match (journal.record(), &latest) {
            (Record::Finishing, Some(_)) => return Ok(true),
            (Record::Finishing, None) => {
                bail!("its import was being finished; run `codis port finish` again")
            }
            (Record::Absent, Some(earlier)) if earlier.record() != Record::Absent => {
                bail!("the import's record is gone: it has been finished, or the target has lost data")
            }
            (Record::Resume(..), Some(earlier)) if journal.is_behind(earlier) => {
                self.say("the target has lost writes that it had confirmed");
                journal.abandon()?;
                None
            }
            (Record::Resume(position, scope), _) if scope == self.filter.digest() => Some(position),
            _ => None,
        };
        let journal = latest.insert(journal);
        let (mut feed, start) =
            Feed::open(&self.source.address, resume.as_ref(), self.sync.spooling.as_ref())?;
        let position = match start {
            Start::Resumed(position) => {
                self.say(&format!("resuming at offset {}", position.offset));
                position
            }
            Start::Snapshot(position) => Position { db: self.load(journal, &mut feed)?, ..position },
        };
        let outcome = self.follow(journal, &mut feed, position);
        if outcome.as_ref().is_err_and(|error| !error.is::<Broken>() && !error.is::<Fenced>()) {
            // A run that resumed would only meet the same command again.
            if let Err(error) = journal.abandon() {
                self.say(&format!("cannot record that the next run must start over: {error:#}"));
            }
        }
        outcome.map(|()| false)
    }

    /// Gives the database that the stream starts in.
    fn load(&self, journal: &mut Journal, feed: &mut Feed) -> Result<u32> {
        if journal.record() != Record::Absent {
            self.say("cannot resume; starting over, and removing the keys that came from it");
        }
        journal.start_over()?;
        let extent = feed.begin_snapshot()?;
        let loaded = load(&mut feed.input, journal, &self.filter, Shift::default(), |bytes, keys| {
            self.state.lock().phase = Phase::Loading { bytes, total_bytes: extent.bytes(), keys };
            ensure!(!self.stop.load(Relaxed), Broken("stopped".into()));
            Ok(())
        })?;
        feed.end_snapshot(&extent, loaded.bytes)?;
        journal.commit()?;
        self.say(&format!(
            "loaded {} keys; {} of them replaced keys of the target",
            loaded.keys, journal.replaced_keys
        ));
        Ok(loaded.stream_db)
    }

    fn follow(&self, journal: &mut Journal, feed: &mut Feed, start: Position) -> Result<()> {
        let mut commands = Commands::after(start.offset);
        let mut translator =
            Translator { journal, filter: &self.filter, shift: Shift::default(), db: start.db, origin: 0 };
        let save = |translator: &mut Translator, offset| {
            let position = Position { history: start.history.clone(), offset, db: translator.db };
            translator.journal.save(&Record::Resume(position, self.filter.digest()))
        };
        let mut saved_at = None::<Instant>;
        loop {
            let stopping = self.stop.load(Relaxed);
            let is_due = stopping || saved_at.is_none_or(|at| at.elapsed() >= SAVE_EVERY);
            if is_due {
                save(&mut translator, commands.offset)?;
                saved_at = Some(Instant::now());
            }
            if is_due || feed.is_drained() {
                translator.journal.commit()?;
                feed.acknowledge(commands.offset);
                self.state.lock().phase = Phase::Following { offset: commands.offset };
            }
            if stopping {
                return Ok(());
            }
            if !feed.is_ready() {
                continue;
            }
            if let Err(error) = commands.fill(&mut feed.input) {
                save(&mut translator, commands.offset)?;
                return Err(Feed::lost(error));
            }
            while let Some((args, end)) = commands.next()? {
                if is_purge(args) {
                    save(&mut translator, end - args.request().len() as u64)?;
                    translator.apply(args, end)?;
                    save(&mut translator, end)?;
                } else {
                    translator.apply(args, end)?;
                }
            }
        }
    }
}
