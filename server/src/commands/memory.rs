//! `MEMORY`.

use codis_resp::{Args, Reply};

use super::{
    DataFamily, Error, Outcome, ServerFamily,
    parse::{self, keyword},
    write_help,
};
use crate::{
    db::Db,
    memory::Totals,
    net::ClientId,
    server::Server,
    store::{Table, allocator},
};

pub(super) const DATA_COMMANDS: DataFamily = &[("memory|usage", usage)];

pub(super) const COMMANDS: ServerFamily = &[
    ("memory|stats", stats),
    ("memory|purge", |_, _, _, reply| {
        allocator::purge();
        reply.ok();
        Ok(())
    }),
    ("memory|help", |_, _, _, reply| write_help(reply, "MEMORY", HELP)),
];

const HELP: &[&str] = &[
    "USAGE <key> [SAMPLES <count>]",
    "    Estimates the bytes that a key and its value take.",
    "STATS",
    "    Shows what the memory is used for.",
    "PURGE",
    "    Returns unused pages to the system now, rather than within seconds.",
];

fn usage(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    // A value's estimate takes bounded time, so the number of samples is only checked.
    let mut options = args.skip(3).iter();
    while let Some(option) = options.next() {
        match (&*keyword(option), options.next()) {
            (b"samples", Some(count)) if parse::int(count)? >= 0 => {}
            _ => return Err(Error::SYNTAX),
        }
    }
    match db.peek(&args[2]) {
        Some(entry) => reply.count(Table::bytes_for(entry)),
        None => reply.null(),
    }
    Ok(())
}

fn stats(server: &mut Server, _: ClientId, _: Args, reply: &mut Reply) -> Outcome {
    let Totals { allocated, active, resident } = server.memory.meter.measure(&server.db);
    let (meter, keys) = (&server.memory.meter, server.db.keyspace.len());
    let dataset = allocated.saturating_sub(meter.startup_bytes + server.exempt_bytes());
    let figures = [
        ("peak.allocated", meter.peak_bytes),
        ("total.allocated", allocated),
        ("startup.allocated", meter.startup_bytes),
        ("clients.normal", server.clients.buffered_bytes()),
        ("overhead.total", allocated - dataset),
        ("keys.count", keys),
        ("keys.bytes-per-key", dataset.checked_div(keys).unwrap_or(0)),
        ("dataset.bytes", dataset),
        ("allocator.allocated", allocated),
        ("allocator.active", active),
        ("allocator.resident", resident),
        ("allocator-fragmentation.bytes", active.saturating_sub(allocated)),
    ];
    reply.map(figures.len());
    for (name, figure) in figures {
        reply.bulk(name);
        reply.count(figure);
    }
    Ok(())
}
