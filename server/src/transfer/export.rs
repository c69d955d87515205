//! The source's side of a move. `CODIS.EXPORT <since> <from>` is answered with `+OK`, then frames.

use std::{
    io,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use codis_resp::{Args, Reply, Value, write_command};
use codis_topology::{Epoch, GroupId, MoveId, Slot, SlotSet, Topology};

use super::{DROP, rewrite::rewrite};
use crate::{
    commands::{Error, Outcome, parse},
    db::effects::{Effect, write_unit},
    net::ClientId,
    replication::{
        feed::{Chute, Feed, Purpose},
        wire::{Kind, MAX_PAYLOAD_BYTES, write_frame},
    },
    server::Server,
    store::Table,
};

pub(crate) struct Export {
    id: MoveId,
    pub(crate) slots: SlotSet,
    sealed: bool,
    /// The last of `CaughtUp` and `Sealed` that the target was told.
    told: Option<Kind>,
    pace: Arc<Pace>,
}

/// Shared with the thread that sends the snapshot.
#[derive(Default)]
struct Pace {
    /// 0 for no limit.
    bytes_per_second: AtomicU64,
    hurried: AtomicBool,
}

impl Export {
    /// The effects among `units` that concern the slots. The target shows none of them until it has all, so
    /// each can be a unit of its own.
    pub(crate) fn select(&self, mut units: &[u8]) -> Result<Vec<u8>, &'static str> {
        let mut selected = Vec::new();
        while let Some(Effect { db, slot, command, .. }) = Effect::split_off(&mut units) {
            match slot {
                Some(slot) if !self.slots.contains(slot) => {}
                Some(_) => write_unit(&mut selected, db, slot, |out| out.extend_from_slice(command)),
                None => self.select_wide(db, command, &mut selected)?,
            }
        }
        Ok(selected)
    }

    fn select_wide(&self, db: u8, command: &[u8], selected: &mut Vec<u8>) -> Result<(), &'static str> {
        let command = Value::decode(command).map_err(|_| "an effect is malformed")?;
        let word = |index| {
            command.as_items().and_then(|words| words.get(index)).and_then(Value::as_str).unwrap_or_default()
        };
        if word(0) == DROP {
            let dropped: SlotSet = word(1).parse().map_err(|_| "an effect is malformed")?;
            let ours: SlotSet = dropped.iter().filter(|&slot| self.slots.contains(slot)).collect();
            if !ours.is_empty() {
                write_unit(selected, db, None, |out| write_command(out, [DROP, &ours.to_string()]));
            }
            return Ok(());
        }
        // The proxy sends these to every group.
        if word(0).eq_ignore_ascii_case("function") {
            Ok(())
        } else {
            Err("a command changed whole databases")
        }
    }

    /// For when everything so far has been sent.
    pub(crate) fn note_drained(&mut self, out: &mut Vec<u8>) {
        let news = if self.sealed { Kind::Sealed } else { Kind::CaughtUp };
        if self.told.replace(news) != Some(news) {
            write_frame(out, news, b"");
        }
    }

    pub(crate) fn set_hurried(&self, hurried: bool) {
        self.pace.hurried.store(hurried, Relaxed);
    }
}

pub(super) fn export(server: &mut Server, id: ClientId, args: Args, reply: &mut Reply) -> Outcome {
    server.expect_idle_link(id)?;
    let wanted =
        MoveId { since: Epoch(parse::int(&args[1])? as u64), from: GroupId(parse::int(&args[2])? as u32) };
    let is_source = server.replication.primary().is_some_and(|primary| primary.group.id == wanted.from);
    let topology =
        server.membership.as_ref().and_then(|membership| membership.topology()).filter(|_| is_source);
    let found = topology
        .and_then(|topology| Some((topology, topology.moves.iter().find(|batch| batch.id() == wanted)?)));
    let (topology, batch) = found.ok_or(Error::new("ERR this server is not the source of that move"))?;
    let (batch, is_first) =
        (batch.clone(), topology.group(batch.to).is_some_and(|target| target.slots.is_empty()));

    // From here on, the feed gets exactly the effects that follow the snapshot.
    server.settle_effects();
    server.end_feeds(|purpose| matches!(purpose, Purpose::Export(export) if export.id == wanted));
    let keyspace = &server.db.keyspace;
    let tables = (0..keyspace.database_count())
        .flat_map(|db| keyspace.tables(db).map(move |(slot, table)| (db, slot, table)));
    let tables = tables
        .filter(|(_, slot, _)| batch.slots.contains(*slot))
        .map(|(db, slot, table)| (db, slot, table.clone()))
        .collect();
    // A group without slots is new, and has missed the functions that were loaded before.
    let libraries = if is_first { server.library_sources() } else { Vec::new() };

    let pace =
        Arc::new(Pace { bytes_per_second: batch.bytes_per_second.unwrap_or(0).into(), ..Pace::default() });
    let export =
        Export { id: wanted, slots: batch.slots, sealed: batch.sealed, told: None, pace: pace.clone() };
    let feed =
        Feed::with_snapshot(id, Purpose::Export(export), server.handle.mailbox.clone(), move |chute| {
            send_snapshot(
                Sender { chute, pace: &pace, units: Vec::new(), due: Instant::now(), outcome: Ok(()) },
                tables,
                &libraries,
            )
        });
    server.replication.feeds.push(feed.map_err(|error| format!("ERR cannot start a snapshot: {error}"))?);
    reply.ok();
    Ok(())
}

fn send_snapshot(
    mut sender: Sender,
    tables: Vec<(u8, Slot, Table)>,
    libraries: &[Arc<[u8]>],
) -> io::Result<()> {
    libraries.iter().for_each(|code| sender.add(0, None, &[b"FUNCTION", b"LOAD", b"REPLACE", code]));
    for (db, slot, table) in tables {
        for entry in table.iter() {
            rewrite(entry, &mut |command| sender.add(db, Some(slot), command));
            if sender.outcome.is_err() {
                return sender.outcome;
            }
        }
    }
    sender.flush();
    sender.outcome
}

struct Sender<'a> {
    chute: &'a Chute,
    pace: &'a Pace,
    units: Vec<u8>,
    /// When what has been sent will have been paid for.
    due: Instant,
    outcome: io::Result<()>,
}

impl Sender<'_> {
    fn add(&mut self, db: u8, slot: Option<Slot>, command: &[&[u8]]) {
        if self.outcome.is_ok() {
            write_unit(&mut self.units, db, slot, |out| write_command(out, command));
        }
        if self.units.len() > MAX_PAYLOAD_BYTES / 2 {
            self.flush();
        }
    }

    fn flush(&mut self) {
        let units = std::mem::take(&mut self.units);
        let mut pieces = units.chunks(MAX_PAYLOAD_BYTES).peekable();
        while let Some(piece) = pieces.next().filter(|_| self.outcome.is_ok()) {
            self.outcome =
                self.chute.send(if pieces.peek().is_some() { Kind::Part } else { Kind::Units }, piece);
            self.pay_for(piece.len());
        }
        self.units = units;
        self.units.clear();
    }

    fn pay_for(&mut self, bytes: usize) {
        /// How soon a changed limit is noticed, and how much unused time can be made up for.
        const STEP: Duration = Duration::from_millis(50);
        let rate = self.pace.bytes_per_second.load(Relaxed);
        let is_limited = || {
            rate > 0 && self.pace.bytes_per_second.load(Relaxed) == rate && !self.pace.hurried.load(Relaxed)
        };
        let earliest = Instant::now().checked_sub(STEP).unwrap_or(self.due);
        self.due = self.due.max(earliest) + Duration::from_secs_f64(bytes as f64 / rate.max(1) as f64);
        while let Some(left) = self.due.checked_duration_since(Instant::now()) {
            if !is_limited() || self.chute.send(Kind::Pulse, b"").is_err() {
                self.due = Instant::now();
                break;
            }
            std::thread::sleep(left.min(STEP));
        }
    }
}

impl Server {
    pub(super) fn update_exports(&mut self, topology: &Topology) {
        let listed = |export: &Export| topology.moves.iter().find(|batch| batch.id() == export.id);
        self.end_feeds(|purpose| matches!(purpose, Purpose::Export(export) if listed(export).is_none()));
        for feed in &mut self.replication.feeds {
            if let Purpose::Export(export) = &mut feed.purpose
                && let Some(batch) = listed(export)
            {
                export.sealed = batch.sealed;
                export.pace.bytes_per_second.store(batch.bytes_per_second.unwrap_or(0), Relaxed);
            }
        }
    }
}
