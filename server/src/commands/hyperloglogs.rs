//! HyperLogLog commands.

use codis_resp::{Args, Reply};

use super::{
    DataFamily, Error, Outcome,
    parse::{decimal, keyword},
};
use crate::{
    db::{Class, Db, Expiry},
    store::{Entry, Kind},
    types::hyperloglog::{
        CACHE, Corrupt, EMPTY, HyperLogLog, REGISTERS, estimate, observe, raise_dense, sparse,
    },
};

pub(super) const COMMANDS: DataFamily =
    &[("pfadd", pfadd), ("pfcount", pfcount), ("pfmerge", pfmerge), ("pfdebug", pfdebug)];

impl From<Corrupt> for Error {
    fn from(_: Corrupt) -> Self {
        Self::new("INVALIDOBJ Corrupted HLL object detected")
    }
}

/// A missing key reads as an empty one.
fn view(entry: Option<&Entry>) -> Result<HyperLogLog<'_>, Error> {
    HyperLogLog::new(entry.map_or(EMPTY, Entry::string))
        .ok_or(Error::new("WRONGTYPE Key is not a valid HyperLogLog string value."))
}

/// Stores what was written, if anything was.
fn store(db: &mut Db, key: &[u8], copy: Option<Vec<u8>>) -> Result<bool, Error> {
    let Some(bytes) = copy else { return Ok(false) };
    db.write_or_create(key, Kind::String)?.set_string(&bytes);
    Ok(true)
}

fn pfadd(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let (key, max_sparse_bytes) = (&args[1], db.settings.hll_sparse_max_bytes);
    let (entry, observed) = (db.write(key, Kind::String)?, args.skip(2).iter().map(observe));
    let mut log = view(entry.as_deref())?;
    let changed = if log.is_dense() {
        let bytes = entry.expect("a missing key is sparse").into_string(0);
        observed.filter(|&(index, rank)| raise_dense(bytes, index, rank)).count() > 0
    } else {
        if entry.is_none() {
            log.invalidate();
        }
        for (index, rank) in observed {
            log.raise(index, rank, max_sparse_bytes)?;
        }
        let copy = log.into_copy();
        store(db, key, copy)?
    };
    if changed {
        db.changed(key, Class::STRING, "pfadd");
    }
    reply.int(changed.into());
    Ok(())
}

fn pfcount(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    if args.len() == 2 {
        reply.int(count_one(db, &args[1])?);
        return Ok(());
    }
    let mut registers = [0; REGISTERS];
    for key in args.skip(1).iter() {
        view(db.read_as(key, Kind::String)?)?.merge_into(&mut registers)?;
    }
    reply.int(estimate(&registers));
    Ok(())
}

fn count_one(db: &mut Db, key: &[u8]) -> Result<i64, Error> {
    let log = view(db.read_as(key, Kind::String)?)?;
    if let Some(count) = log.cached_count() {
        return Ok(count);
    }
    let mut registers = [0; REGISTERS];
    log.merge_into(&mut registers)?;
    let count = estimate(&registers);
    // The cache is part of the value, so a replica leaves it to its primary.
    if db.expiry != Expiry::Hide {
        let cache = count.to_le_bytes();
        db.write_or_create(key, Kind::String)?.into_string(0)[CACHE].copy_from_slice(&cache);
        db.changed(key, Class::empty(), "pfcount");
        db.effect(key, [b"SETRANGE", key, &decimal(CACHE.start), &cache]);
    }
    Ok(count)
}

fn pfmerge(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let (key, max_sparse_bytes) = (&args[1], db.settings.hll_sparse_max_bytes);
    let (mut registers, mut any_dense) = ([0; REGISTERS], false);
    for key in args.skip(1).iter() {
        let log = view(db.read_as(key, Kind::String)?)?;
        log.merge_into(&mut registers)?;
        any_dense |= log.is_dense();
    }
    let mut merged = view(db.peek(key))?;
    if any_dense {
        merged.make_dense()?;
    }
    for (index, rank) in registers.into_iter().enumerate().filter(|&(_, rank)| rank > 0) {
        merged.raise(index, rank, max_sparse_bytes)?;
    }
    merged.invalidate();
    let copy = merged.into_copy();
    store(db, key, copy)?;
    db.changed(key, Class::STRING, "pfadd");
    reply.ok();
    Ok(())
}

fn pfdebug(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let key = &args[2];
    let entry = db.peek_as(key, Kind::String)?.ok_or(Error::new("ERR The specified key does not exist"))?;
    let mut log = view(Some(entry))?;
    match &*keyword(&args[1]) {
        b"encoding" => reply.simple(if log.is_dense() { "dense" } else { "sparse" }),
        b"decode" if log.is_dense() => return Err(Error::new("ERR HLL encoding is not sparse")),
        b"decode" => {
            let describe = |run: sparse::Run| match (run.rank, run.bytes) {
                (0, 1) => format!("z:{}", run.len),
                (0, _) => format!("Z:{}", run.len),
                (rank, _) => format!("v:{rank},{}", run.len),
            };
            reply.bulk(sparse::runs(log.body()).take(REGISTERS).map(describe).collect::<Vec<_>>().join(" "));
        }
        b"todense" => {
            reply.int((!log.is_dense()).into());
            log.make_dense()?;
        }
        b"getreg" => {
            let mut registers = [0; REGISTERS];
            log.make_dense()?;
            log.merge_into(&mut registers)?;
            reply.array(REGISTERS);
            registers.into_iter().for_each(|rank| reply.int(rank.into()));
        }
        _ => return Err(Error::quoting("ERR Unknown PFDEBUG subcommand '", &args[1], "'")),
    }
    let copy = log.into_copy();
    if store(db, key, copy)? {
        db.changed_unwatched();
    }
    Ok(())
}
