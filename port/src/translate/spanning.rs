//! Commands with several keys, which may lie in different slots of the target.
//!
//! What such a command reads, it reads from the target, with all earlier writes committed. Its destination
//! is committed before anything else is written. So after a crash either the destination's checkpoint covers
//! the command, or its inputs are still as they were.

use anyhow::{Context, Result, bail, ensure};
use codis_resp::Value;

use super::{Translator, number};
use crate::{
    is_word,
    target::{Sink, database},
};

/// A key and its database.
type Place<'a> = (u8, &'a [u8]);

impl Translator<'_> {
    /// `keys` are the positions of the keys in `args`.
    pub(super) fn spanning(&mut self, db: u8, name: &str, args: &[&[u8]], keys: &[usize]) -> Result<()> {
        keys.iter().try_for_each(|&at| self.filter.check_slot(args[at]))?;
        let (from, to) = (args[keys[0]], args[keys[1]]);
        let target = self.journal.target();
        let together = keys.iter().all(|&at| target.cell(db, args[at]) == target.cell(db, from));
        match name {
            "rename" | "renamenx" | "rpoplpush" | "brpoplpush" | "lmove" if together => {
                self.write_at(db, 2, args)?;
                // Lets the journal see whether it is gone.
                self.write(db, &[b"EXISTS", from])
            }
            "rename" | "renamenx" => {
                self.copy((db, from), (db, to))?;
                self.delete(db, from)
            }
            "rpoplpush" | "brpoplpush" | "lmove" => {
                let from_left = args.get(3).is_some_and(|side| is_word(side, "left"));
                let to_left = args.get(4).is_none_or(|side| is_word(side, "left"));
                self.with_inputs((db, to), |this| {
                    let item = this.read(db, &[b"LINDEX", from, if from_left { b"0" } else { b"-1" }])?;
                    let item = item.context("the target does not have the list")?;
                    this.write(db, &[if to_left { b"LPUSH" } else { b"RPUSH" }, to, &item])
                })?;
                self.write(db, &[if from_left { b"LPOP" } else { b"RPOP" }, from])
            }
            "smove" => {
                // In this order, a set of one member keeps its deadline if it is both keys.
                self.write(db, &[b"SADD", to, args[3]])?;
                if from == to { Ok(()) } else { self.write(db, &[b"SREM", from, args[3]]) }
            }
            "sort" | "georadius" | "georadiusbymember" => {
                let has_pattern = name == "sort"
                    && args[2..].windows(2).any(|pair| {
                        (is_word(pair[0], "by") || is_word(pair[0], "get")) && pair[1].contains(&b'*')
                    });
                ensure!(
                    !has_pattern || target.sharding(db).is_none(),
                    "its patterns name keys in other slots; pin the database"
                );
                self.store(db, args, keys, keys[keys.len() - 1])
            }
            "bitop" | "pfmerge" => self.store(db, args, keys, keys[0]),
            _ if name.ends_with("store") => self.store(db, args, keys, keys[0]),
            _ => bail!("it is not known which of its keys it writes"),
        }
    }

    pub(super) fn copy_or_move(&mut self, name: &str, args: &[&[u8]]) -> Result<()> {
        let (to, to_db) = match name {
            "move" => (args[1], Some(args[2])),
            _ => (args[2], args[3..].windows(2).rfind(|pair| is_word(pair[0], "db")).map(|pair| pair[1])),
        };
        let to_db = to_db.map_or(Ok(self.db), |db| anyhow::Ok(number(db)?.try_into()?))?;
        let takes_origin = self.filter.takes_database(self.db);
        if self.filter.takes_database(to_db) {
            ensure!(takes_origin, "it takes a key from a database that --db leaves out");
            self.copy((database(self.db)?, args[1]), (database(to_db)?, to))?;
        }
        if name == "move" && takes_origin { self.delete(database(self.db)?, args[1]) } else { Ok(()) }
    }

    /// Runs the command in its destination's slot, on passing copies of the keys that lie elsewhere.
    fn store(&mut self, db: u8, args: &[&[u8]], keys: &[usize], destination_at: usize) -> Result<()> {
        let target = self.journal.target();
        let cell = target.cell(db, args[destination_at]);
        let elsewhere = keys.iter().filter(|&&at| target.cell(db, args[at]) != cell);
        let copies = Vec::from_iter(elsewhere.map(|&at| (at, target.own_key(cell, "copy", &at.to_string()))));
        let nearby = Vec::from_iter(
            keys.iter().filter(|&&at| at != destination_at && target.cell(db, args[at]) == cell),
        );
        let run = |this: &mut Self, local: &[&[u8]]| {
            nearby.iter().try_for_each(|&&at| this.journal.write(db, 1, &[b"INPUT", args[at]]))?;
            this.write_at(db, destination_at, local)
        };
        if copies.is_empty() {
            return run(self, args);
        }
        self.with_inputs((db, args[destination_at]), |this| {
            let mut local = args.to_vec();
            for (at, copy) in &copies {
                local[*at] = copy.as_bytes();
                // The source may lack a key that the target has from elsewhere.
                if this.journal.owns(db, args[*at])?
                    && let Some(payload) = this.read(db, &[b"DUMP", args[*at]])?
                {
                    this.journal.write(db, 1, &[b"RESTORE", copy.as_bytes(), b"0", &payload])?;
                }
            }
            run(this, &local)?;
            copies.iter().try_for_each(|(_, copy)| this.delete(db, copy.as_bytes()))
        })
    }

    fn copy(&mut self, (from_db, from): Place, (to_db, to): Place) -> Result<()> {
        self.with_inputs((to_db, to), |this| {
            let payload =
                this.read(from_db, &[b"DUMP", from])?.context("the target does not have the key")?;
            let deadline = this.journal.target().call(from_db, &[b"PEXPIRETIME", from])?;
            let deadline = deadline.as_int().unwrap_or(0).max(0).to_string();
            this.write(to_db, &[b"RESTORE", to, deadline.as_bytes(), &payload, b"REPLACE", b"ABSTTL"])
        })
    }

    fn with_inputs(&mut self, (db, key): Place, write: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        if self.journal.has_applied(db, key) {
            return Ok(());
        }
        self.journal.commit()?;
        write(self)?;
        self.journal.commit()
    }

    fn read(&mut self, db: u8, args: &[&[u8]]) -> Result<Option<Vec<u8>>> {
        Ok(if let Value::Bulk(bytes) = self.journal.target().call(db, args)? { Some(bytes) } else { None })
    }
}
