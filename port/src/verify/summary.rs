//! Reads keys piece by piece into digests that do not depend on a server's encodings.

use std::hash::{DefaultHasher, Hash, Hasher};

use anyhow::{Result, bail};
use codis_resp::{Value, parse_f64};

use crate::{
    Address,
    connection::{Connection, Pipeline, scan_page},
    deadline::{now_ms, release},
    quoted,
};

const PIECE_BYTES: u64 = 256 << 10;
const PIECE_ITEMS: u64 = 256;

pub(super) struct Summary {
    pub(super) kind: String,
    pub(super) deadline_ms: Option<i64>,
    pub(super) len: u64,
    /// A sum, so that the order of the parts does not count. Parts that have an order include their place.
    pub(super) digest: u64,
    /// Where reading goes on, if it does.
    cursor: Option<Vec<u8>>,
}

pub(super) struct Side {
    pub(super) connection: Connection,
    pub(super) tells_deadlines: bool,
}

impl Side {
    pub(super) fn open(address: &Address) -> Result<Self> {
        let mut connection = Connection::open(address)?;
        let tells_deadlines = connection.ask(&["PEXPIRETIME", "any"])?.as_int().is_some();
        Ok(Self { connection, tells_deadlines })
    }

    /// Those that have keys.
    pub(super) fn databases(&mut self) -> Result<Vec<u32>> {
        Ok(self
            .connection
            .info("keyspace")?
            .fields()
            .filter_map(|(name, _)| name.strip_prefix("db")?.parse().ok())
            .collect())
    }

    pub(super) fn summarize(&mut self, keys: &[Vec<u8>]) -> Result<Vec<Summary>> {
        let mut pipeline = Pipeline::default();
        for key in keys {
            pipeline.push(&[&b"TYPE"[..], key]);
            pipeline.push(&[if self.tells_deadlines { &b"PEXPIRETIME"[..] } else { b"PTTL" }, key]);
        }
        let (replies, mut summaries) = (self.connection.exchange(&pipeline)?, Vec::new());
        for (key, replies) in keys.iter().zip(replies.chunks(2)) {
            let [Value::Simple(kind), Value::Int(time)] = replies else {
                bail!("key {} got {replies:?}", quoted(key))
            };
            let deadline_ms =
                release(if self.tells_deadlines { *time } else { now_ms().saturating_add(*time) });
            let cursor = (kind != "none").then(|| b"0".to_vec());
            summaries.push(Summary {
                kind: kind.clone(),
                deadline_ms: (*time >= 0).then_some(deadline_ms),
                cursor,
                ..Summary::absent()
            });
        }
        loop {
            let mut pipeline = Pipeline::default();
            let mut unread = Vec::from_iter(
                keys.iter().zip(&mut summaries).filter(|(_, summary)| summary.cursor.is_some()),
            );
            if unread.is_empty() {
                break;
            }
            unread.iter().try_for_each(|(key, summary)| summary.ask(key, &mut pipeline))?;
            self.connection.send(&pipeline.bytes)?;
            for (key, summary) in &mut unread {
                match self.connection.receive()? {
                    // It was replaced meanwhile, and will be looked at again.
                    Value::Error(text) if text.starts_with("WRONGTYPE") => summary.cursor = None,
                    Value::Error(text) => bail!("reading key {} gave {text}", quoted(key)),
                    reply => summary.take(&reply)?,
                }
            }
        }
        for (key, summary) in keys.iter().zip(&mut summaries).filter(|(_, summary)| summary.kind == "stream")
        {
            self.add_groups(key, summary)?;
        }
        Ok(summaries)
    }

    /// A stream's last id, and each group's position and pending entries with their owners.
    fn add_groups(&mut self, key: &[u8], summary: &mut Summary) -> Result<()> {
        let mut read = |args: &[&[u8]]| match self.connection.ask(args)? {
            Value::Array(items) => Ok(items),
            Value::Error(text)
                if ["WRONGTYPE", "NOGROUP", "ERR no such key"].iter().any(|gone| text.starts_with(gone)) =>
            {
                Ok(Vec::new())
            }
            reply => bail!("reading key {} gave {reply:?}", quoted(key)),
        };
        summary.add(field(&read(&[b"XINFO", b"STREAM", key])?, "last-generated-id"));
        for group in read(&[b"XINFO", b"GROUPS", key])? {
            let group = group.as_items().unwrap_or_default();
            let (name, mut from) = (field(group, "name"), b"-".to_vec());
            summary.add((name, field(group, "last-delivered-id")));
            loop {
                let pending =
                    read(&[b"XPENDING", key, name, &from, b"+", PIECE_ITEMS.to_string().as_bytes()])?;
                pending.iter().for_each(|entry| summary.add((name, part(entry, 0), part(entry, 1))));
                let Some(next) = pending.last().and_then(|entry| id_after(part(entry, 0))) else { break };
                from = next;
            }
        }
        Ok(())
    }
}

impl Summary {
    pub(super) fn absent() -> Self {
        Self { kind: "none".into(), deadline_ms: None, len: 0, digest: 0, cursor: None }
    }

    fn add(&mut self, part: impl Hash) {
        let mut hasher = DefaultHasher::new();
        part.hash(&mut hasher);
        self.digest = self.digest.wrapping_add(hasher.finish());
    }

    fn add_item(&mut self, item: impl Hash) {
        self.add(item);
        self.len += 1;
    }

    fn ask(&self, key: &[u8], pipeline: &mut Pipeline) -> Result<()> {
        let (cursor, count) = (self.cursor.as_deref().unwrap_or_default(), PIECE_ITEMS.to_string());
        let piece = if self.kind == "string" { PIECE_BYTES } else { PIECE_ITEMS };
        let [first, last] = [self.len, self.len + piece - 1].map(|at| at.to_string().into_bytes());
        match self.kind.as_str() {
            "string" => pipeline.push(&[b"GETRANGE", key, &first, &last]),
            "list" => pipeline.push(&[b"LRANGE", key, &first, &last]),
            "zset" => pipeline.push(&[b"ZRANGE", key, &first, &last, b"WITHSCORES"]),
            "set" => pipeline.push(&[b"SSCAN", key, cursor, b"COUNT", count.as_bytes()]),
            "hash" => pipeline.push(&[b"HSCAN", key, cursor, b"COUNT", count.as_bytes()]),
            "stream" => pipeline.push(&[b"XRANGE", key, cursor, b"+", b"COUNT", count.as_bytes()]),
            other => bail!("key {} has the type {other}, which cannot be compared", quoted(key)),
        }
        Ok(())
    }

    fn take(&mut self, reply: &Value) -> Result<()> {
        let (items, earlier_len) = (reply.as_items().unwrap_or_default(), self.len);
        match self.kind.as_str() {
            "string" => {
                let piece = reply.as_bytes().unwrap_or_default();
                // A HyperLogLog's header caches its count, and a read may refresh that.
                let cache = if self.len == 0 && piece.len() >= 16 && piece.starts_with(b"HYLL") {
                    8..16
                } else {
                    0..0
                };
                self.add((self.len, &piece[..cache.start], &piece[cache.end..]));
                self.len += piece.len() as u64;
                self.cursor.take_if(|_| (piece.len() as u64) < PIECE_BYTES);
                return Ok(());
            }
            "set" | "hash" => {
                let (cursor, items) = scan_page(reply)?;
                items.chunks(if self.kind == "set" { 1 } else { 2 }).for_each(|item| self.add_item(item));
                self.cursor = Some(cursor).filter(|cursor| cursor != b"0");
                return Ok(());
            }
            "list" => items.iter().for_each(|item| self.add_item((self.len, item.as_bytes()))),
            "zset" => items.chunks_exact(2).for_each(|pair| {
                // Adding zero makes -0 and 0 alike, which encodings keep apart or not.
                let score = pair[1].as_bytes().and_then(parse_f64).map(|score| (score + 0.0).to_bits());
                self.add_item((pair[0].as_bytes(), score));
            }),
            _ => {
                for entry in items {
                    let fields =
                        entry.as_items().and_then(|entry| entry.get(1)?.as_items()).unwrap_or_default();
                    self.add_item((part(entry, 0), Vec::from_iter(fields.iter().map(Value::as_bytes))));
                }
                self.cursor = items.last().and_then(|entry| id_after(part(entry, 0)));
            }
        }
        self.cursor.take_if(|_| self.len - earlier_len < PIECE_ITEMS);
        Ok(())
    }
}

fn part(entry: &Value, index: usize) -> &[u8] {
    entry.as_items().and_then(|parts| parts.get(index)?.as_bytes()).unwrap_or_default()
}

fn field<'a>(pairs: &'a [Value], name: &str) -> &'a [u8] {
    let pair = pairs.chunks_exact(2).find(|pair| pair[0].as_str() == Some(name));
    pair.and_then(|pair| pair[1].as_bytes()).unwrap_or_default()
}

/// Redis 5 has no exclusive ranges.
fn id_after(id: &[u8]) -> Option<Vec<u8>> {
    let (ms, seq) = std::str::from_utf8(id).ok()?.split_once('-')?;
    let next =
        (u128::from(ms.parse::<u64>().ok()?) << 64 | u128::from(seq.parse::<u64>().ok()?)).checked_add(1)?;
    Some(format!("{}-{}", next >> 64, next as u64).into())
}
