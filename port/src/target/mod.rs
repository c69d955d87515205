//! The cluster or server that is written to.

mod bulk;
mod journal;
mod ledger;

use std::{
    thread::sleep,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail};
pub(crate) use bulk::Bulk;
use codis_resp::Value;
use codis_topology::{DATABASES, SlotCount};
pub(crate) use journal::Journal;
pub(crate) use ledger::{Fenced, OWN_PREFIX, Position, Record, finish, mark_finishing, sources};

use crate::{
    Address,
    connection::{Broken, Connection, Pipeline, passes},
    progress::say,
};

const OUTAGE_PATIENCE: Duration = Duration::from_secs(30);

/// Takes writes of one key each.
pub(crate) trait Sink {
    fn write(&mut self, db: u8, key_at: usize, args: &[&[u8]]) -> Result<()>;

    fn set(&mut self, db: u8, key: &[u8], value: &[u8]) -> Result<()> {
        self.write(db, 1, &[b"SET", key, value])
    }

    /// What to write for a deadline.
    fn deadline(&self, deadline_ms: i64) -> i64;

    fn target(&mut self) -> &mut Target;
}

/// What to do if the target has keys when an import begins.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ExistingKeys {
    Replace,
    Refuse,
}

pub(crate) fn database(number: u32) -> Result<u8> {
    u8::try_from(number).ok().filter(|&db| db < DATABASES).with_context(|| {
        format!("database {number} cannot be imported: a cluster has {DATABASES}; choose one with --db")
    })
}

/// The keys that one script may touch: those of one database and slot.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Cell {
    db: u8,
    slot: u16,
}

pub(crate) struct Target {
    address: Address,
    /// With the database that it has selected.
    connection: Option<(Connection, u8)>,
    /// `None` for a single server.
    slots: Option<SlotCount>,
    pinned: Vec<u8>,
    /// For each slot, the lowest number that is a tag of it.
    tags: Vec<u32>,
}

impl Target {
    pub(crate) fn open(address: &Address) -> Result<Self> {
        let mut connection = Connection::open(address)?;
        let info = connection.info("codis")?;
        let slots =
            info.get("codis_slots").map(|count| anyhow::Ok(SlotCount::try_from(count.parse::<i64>()?)?));
        let slots = slots.transpose()?;
        let pinned = info.get("codis_pinned_databases").unwrap_or_default().split(',').flat_map(str::parse);
        Ok(Self {
            address: address.clone(),
            connection: Some((connection, 0)),
            slots,
            pinned: pinned.collect(),
            tags: slots.map_or(vec![0], tags),
        })
    }

    pub(crate) fn cell(&self, db: u8, key: &[u8]) -> Cell {
        Cell { db, slot: self.sharding(db).map_or(0, |slots| slots.slot_of(key).0) }
    }

    pub(crate) fn sharding(&self, db: u8) -> Option<SlotCount> {
        self.slots.filter(|_| !self.pinned.contains(&db))
    }

    /// Applies the policy, and says what it found.
    pub(crate) fn check(&mut self, policy: ExistingKeys) -> Result<()> {
        let mut keys = 0;
        for db in 0..DATABASES {
            keys += self.call(db, &[b"DBSIZE"])?.as_int().unwrap_or(0);
        }
        match policy {
            _ if keys == 0 => {}
            ExistingKeys::Refuse => {
                bail!("the target has {keys} keys already, and --existing-keys is refuse")
            }
            ExistingKeys::Replace => say(&format!(
                "the target has {keys} keys already: imported keys replace those of the same name, and the rest stay"
            )),
        }
        Ok(())
    }

    /// Sends commands that are safe to repeat, as often as an outage requires. An error reply is an error.
    pub(crate) fn run(&mut self, db: u8, pipeline: &Pipeline) -> Result<Vec<Value>> {
        let started = Instant::now();
        loop {
            match self.attempt(db, pipeline) {
                Err(error) if error.is::<Broken>() && started.elapsed() < OUTAGE_PATIENCE => {
                    self.connection = None;
                    sleep(Duration::from_millis(200));
                }
                outcome => return outcome,
            }
        }
    }

    pub(crate) fn call(&mut self, db: u8, args: &[&[u8]]) -> Result<Value> {
        let mut pipeline = Pipeline::default();
        pipeline.push(args);
        Ok(self.run(db, &pipeline)?.remove(0))
    }

    fn attempt(&mut self, db: u8, pipeline: &Pipeline) -> Result<Vec<Value>> {
        // After a failure it may owe replies, so it is put back only when it has given them all.
        let (mut connection, selected) = match self.connection.take() {
            Some(open) => open,
            None => (Connection::open(&self.address)?, 0),
        };
        if selected != db {
            connection.call(&["SELECT", &db.to_string()])?;
        }
        let replies = connection.exchange(pipeline)?;
        self.connection = Some((connection, db));
        let errors =
            replies.iter().filter_map(|reply| if let Value::Error(text) = reply { Some(text) } else { None });
        // The gravest one counts.
        match errors
            .min_by_key(|text| (passes(text), text.starts_with("NOSCRIPT"), text.starts_with("FENCED")))
        {
            None => Ok(replies),
            Some(text) if text.starts_with("FENCED") => Err(Fenced.into()),
            Some(text) if text.starts_with("NOSCRIPT") => {
                ledger::load_scripts(self)?;
                Err(Broken("the target has lost its scripts".into()).into())
            }
            Some(text) if passes(text) => Err(Broken(format!("the target answered {text}")).into()),
            Some(text) => bail!("the target answered {text}"),
        }
    }
}

fn tags(slots: SlotCount) -> Vec<u32> {
    let (mut tags, mut missing, mut number) = (vec![u32::MAX; slots.get()], slots.get(), 0u32);
    while missing > 0 {
        let tag = &mut tags[slots.slot_of(number.to_string().as_bytes()).index()];
        if *tag == u32::MAX {
            (*tag, missing) = (number, missing - 1);
        }
        number += 1;
    }
    tags
}
