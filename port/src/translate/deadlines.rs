//! Commands that set a deadline. It becomes absolute, and is held.

use anyhow::Result;

use super::{Translator, number};
use crate::{deadline::now_ms, is_word, target::Sink};

impl Translator<'_> {
    /// Gives `false` if the command sets none.
    pub(super) fn with_deadline(&mut self, db: u8, name: &str, args: &[&[u8]]) -> Result<bool> {
        let unit = match name {
            "expire" | "setex" => "ex",
            "pexpire" | "psetex" => "px",
            "expireat" => "exat",
            _ => "pxat",
        };
        match (name, args) {
            // It is passed on only if its condition held.
            ("expire" | "pexpire" | "expireat" | "pexpireat", [_, key, time, ..]) => {
                self.write(db, &[b"PEXPIREAT", key, &self.deadline(unit, time)?])?;
            }
            ("setex" | "psetex", [_, key, time, value]) => {
                self.write(db, &[b"SET", key, value, b"PXAT", &self.deadline(unit, time)?])?;
            }
            ("set", [_, key, value, options @ ..]) => {
                let timed = options.windows(2).find_map(|pair| {
                    let unit =
                        ["ex", "px", "exat", "pxat"].into_iter().find(|unit| is_word(pair[0], unit))?;
                    Some(self.deadline(unit, pair[1]))
                });
                match timed.transpose()? {
                    Some(deadline) => self.write(db, &[b"SET", key, value, b"PXAT", &deadline]),
                    None if options.iter().any(|option| is_word(option, "keepttl")) => {
                        self.write(db, &[b"SET", key, value, b"KEEPTTL"])
                    }
                    None => self.write(db, &[b"SET", key, value]),
                }?;
            }
            ("restore", [_, key, time, payload, options @ ..]) => {
                let absolute = options.iter().any(|option| is_word(option, "absttl"));
                self.restore(db, key, if absolute { "pxat" } else { "px" }, time, payload)?;
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    /// A `time` of 0 stands for no deadline.
    pub(super) fn restore(
        &mut self,
        db: u8,
        key: &[u8],
        unit: &str,
        time: &[u8],
        payload: &[u8],
    ) -> Result<()> {
        let deadline = if time == b"0" { time.into() } else { self.deadline(unit, time)? };
        self.write(db, &[b"RESTORE", key, &deadline, payload, b"REPLACE", b"ABSTTL"])
    }

    /// `unit` is one of the options of `SET`.
    pub(super) fn deadline(&self, unit: &str, time: &[u8]) -> Result<Vec<u8>> {
        let ms = number(time)?.saturating_mul(if unit.starts_with('p') { 1 } else { 1000 });
        let deadline = if unit.ends_with("at") { self.shift.apply(ms) } else { now_ms().saturating_add(ms) };
        Ok(self.journal.deadline(deadline).to_string().into())
    }
}
