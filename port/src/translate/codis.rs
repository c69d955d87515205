//! The commands that only the original Codis passes on.

use anyhow::{Context, Result, bail};
use codis_resp::FloatText;
use codis_topology::SlotCount;

use super::{PIECE_ARGS, Translator, number};

impl Translator<'_> {
    pub(super) fn codis(&mut self, db: u8, name: &str, args: &[&[u8]]) -> Result<()> {
        match (name, args, args.as_chunks()) {
            ("slotsdel", slots, _) => {
                let slots = slots.iter().map(|slot| number(slot)).collect::<Result<Vec<_>>>()?;
                self.journal
                    .purge(Some(db), |key| slots.contains(&SlotCount::default().slot_of(key).0.into()))
            }
            ("slotsrestore", _, (triples, [])) => {
                triples.iter().try_for_each(|[key, ttl, payload]| self.restore(db, key, "px", ttl, payload))
            }
            ("slotsrestore-async", [kind, key, rest @ ..], _) => {
                self.piece(db, &kind.to_ascii_lowercase(), key, rest)
            }
            _ => bail!("it has a wrong number of arguments"),
        }
    }

    fn piece(&mut self, db: u8, kind: &[u8], key: &[u8], rest: &[&[u8]]) -> Result<()> {
        match (kind, rest) {
            (b"delete", []) => return self.delete(db, key),
            (b"object", [ttl, payload]) => return self.restore(db, key, "px", ttl, payload),
            (b"string", [_, value]) => self.write(db, &[b"SET", key, value])?,
            (b"expire", [_]) => {}
            (b"list", [_, _, items @ ..]) => self.append(db, b"RPUSH", key, items)?,
            (b"dict", [_, _, items @ ..]) => self.append(db, b"SADD", key, items)?,
            (b"hash", [_, _, items @ ..]) => self.append(db, b"HSET", key, items)?,
            (b"zset", [_, _, items @ ..]) if items.len().is_multiple_of(2) => {
                let score =
                    |pair: &[&[u8]]| Some(FloatText::new(f64::from_le_bytes(pair[1].try_into().ok()?)));
                let scores: Vec<_> =
                    items.chunks(2).map(score).collect::<Option<_>>().context("a score is not 8 bytes")?;
                let pairs =
                    scores.iter().zip(items.chunks(2)).flat_map(|(score, pair)| [score.as_ref(), pair[0]]);
                self.append(db, b"ZADD", key, &Vec::from_iter(pairs))?;
            }
            _ => bail!("it has an unknown form"),
        }
        match rest[0] {
            b"0" => self.write(db, &[b"PERSIST", key]),
            ttl => self.write(db, &[b"PEXPIREAT", key, &self.deadline("px", ttl)?]),
        }
    }

    fn append(&mut self, db: u8, command: &[u8], key: &[u8], items: &[&[u8]]) -> Result<()> {
        items.chunks(PIECE_ARGS).try_for_each(|items| self.write(db, &[&[command, key], items].concat()))
    }
}
