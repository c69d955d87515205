//! One sequence of commands, run on Codis and on Redis in step.
//!
//! Two marks in a command are for this module. `@other` in front sends it on a second connection, and
//! `@dumpKEY` is what `DUMP KEY` gives on the opposite side, so that each must read the other's payloads.

use std::{collections::BTreeSet, net::SocketAddr};

use codis_e2e::{Client, Value};
use codis_resp::{Protocol, parse_f64};
use codis_topology::{Slot, SlotCount};

use crate::{
    compare::{agree, leaves, name_of},
    grammar::Command,
    oracle::{follow_ups, is_refusal_new_in_7_2, is_worth_asking},
};

/// The databases that the tables use, besides the target's own.
const OTHER_DATABASES: [u8; 3] = [0, 2, 15];
const SPLIT_COMMANDS: [&str; 6] = ["MGET", "MSET", "DEL", "UNLINK", "EXISTS", "TOUCH"];

#[derive(Clone, Copy, Debug)]
pub(crate) struct Target {
    pub(crate) addr: SocketAddr,
    pub(crate) db: u8,
    /// Whether it may refuse keys of several slots.
    pub(crate) sharded: bool,
}

pub(crate) struct Difference {
    /// How many commands of the sequence it took.
    pub(crate) after: usize,
    pub(crate) command: Command,
    pub(crate) ours: String,
    pub(crate) theirs: String,
    /// A connection broke, so further runs would tell nothing.
    pub(crate) fatal: bool,
}

type Outcome<T = ()> = Result<T, Difference>;

fn differ<T>(command: &[Vec<u8>], ours: &Value, theirs: &Value) -> Outcome<T> {
    let (ours, theirs) = (format!("{ours:?}"), format!("{theirs:?}"));
    Err(Difference { after: usize::MAX, command: command.to_vec(), ours, theirs, fatal: false })
}

fn call(client: &mut Client, command: &[Vec<u8>]) -> Outcome<Value> {
    client.try_call(command).map_err(|error| Difference {
        after: usize::MAX,
        command: command.to_vec(),
        ours: format!("the connection to {:?} failed: {error}", client.stream().peer_addr().ok()),
        theirs: String::new(),
        fatal: true,
    })
}

/// The words of `line`, with `argument` in place of `_`.
fn about(line: &str, argument: impl AsRef<[u8]>) -> Command {
    line.split(' ')
        .map(|word| if word == "_" { argument.as_ref() } else { word.as_bytes() }.to_vec())
        .collect()
}

/// A connection to each side.
pub(crate) struct Pair {
    ours: Client,
    theirs: Client,
    /// For asking Redis about a command while `theirs` is in a transaction.
    adviser: Client,
    sharded: bool,
    /// A `RESTORE` ends this: it packs a large value in whatever order that was dumped.
    compares_order: bool,
    /// `Some` inside `MULTI`.
    queued: Option<Vec<Command>>,
    /// Of the keys that the transaction watches or has queued.
    slots: BTreeSet<Slot>,
}

impl Pair {
    pub(crate) fn run(
        target: Target,
        redis: SocketAddr,
        protocol: Protocol,
        commands: &[Command],
    ) -> Outcome {
        let open = || Self::open(target, redis, protocol);
        let (mut first, mut other) = (open()?, open()?);
        for reset in ["FLUSHALL", "SCRIPT FLUSH", "FUNCTION FLUSH"] {
            other.step(&about(reset, ""))?;
        }
        first.compares_order = true;
        for (index, command) in commands.iter().enumerate() {
            let outcome = match command.split_first() {
                Some((mark, command)) if mark == b"@other" => other.step(command),
                _ => first.step(command),
            };
            outcome.map_err(|difference| Difference { after: index + 1, ..difference })?;
        }
        BTreeSet::from_iter(OTHER_DATABASES.into_iter().chain([target.db]))
            .into_iter()
            .try_for_each(|db| other.compare_data(db))
    }

    fn open(target: Target, redis: SocketAddr, protocol: Protocol) -> Outcome<Self> {
        let [ours, theirs, adviser] = [target.addr, redis, redis].map(|addr| match protocol {
            Protocol::Resp2 => Client::connect(addr),
            Protocol::Resp3 => Client::connect(addr).resp3(),
        });
        let mut pair = Self {
            ours,
            theirs,
            adviser,
            sharded: target.sharded,
            compares_order: false,
            queued: None,
            slots: BTreeSet::new(),
        };
        pair.step(&about("SELECT _", target.db.to_string()))?;
        Ok(pair)
    }

    fn compare_data(&mut self, db: u8) -> Outcome {
        self.step(&about("SELECT _", db.to_string()))?;
        for key in leaves(&self.step(&about("KEYS *", ""))?) {
            let read = match self.step(&about("TYPE _", &key))?.as_str() {
                Some("string") => "GET _",
                Some("hash") => "HGETALL _",
                Some("list") => "LRANGE _ 0 -1",
                Some("set") => "SMEMBERS _",
                Some("zset") => "ZRANGE _ 0 -1 WITHSCORES",
                _ => "XINFO STREAM _ FULL COUNT 0",
            };
            self.step(&about(read, &key))?;
            self.step(&about("PEXPIRETIME _", &key))?;
        }
        Ok(())
    }

    /// Runs a command on both sides, and gives Redis's reply.
    fn step(&mut self, command: &[Vec<u8>]) -> Outcome<Value> {
        let name = name_of(command);
        if command.is_empty() || !is_worth_asking(command) {
            return Ok(Value::Null);
        }
        let [for_ours, for_theirs] = self.with_payloads(command)?;
        let ours = whole_reply(&mut self.ours, for_ours)?;
        if is_refusal_new_in_7_2(&ours)
            || (self.sharded && self.refused_across_slots(&name, command, &ours)?)
        {
            return Ok(ours);
        }
        let theirs = whole_reply(&mut self.theirs, for_theirs)?;
        if !matches!(theirs, Value::Error(_)) {
            self.compares_order &= name != "RESTORE";
            for follow_up in follow_ups(command) {
                call(&mut self.theirs, &follow_up)?;
            }
        }
        let queued = self.follow_transaction(&name, command, &theirs);
        let same = match (queued, &ours, &theirs) {
            (Some(queued), Value::Array(a), Value::Array(b)) if a.len() == b.len() => {
                queued.iter().zip(a.iter().zip(b)).all(|(command, (a, b))| agree(command, a, b))
            }
            _ if self.compares_order && ours != theirs && self.is_kept_in_order(&name, command)? => false,
            _ => agree(command, &ours, &theirs) && self.could_be_drawn(&name, command, &ours, &theirs)?,
        };
        if same { Ok(theirs) } else { differ(command, &ours, &theirs) }
    }

    /// Redis promises no order, but programs come to rely on that of a small hash or set of integers.
    fn is_kept_in_order(&mut self, name: &str, command: &[Vec<u8>]) -> Outcome<bool> {
        let ("HGETALL" | "HKEYS" | "HVALS" | "SMEMBERS", [_, key]) = (name, command) else {
            return Ok(false);
        };
        let encoding = call(&mut self.theirs, &about("OBJECT ENCODING _", key))?;
        Ok(matches!(encoding.as_str(), Some("listpack" | "intset")))
    }

    fn with_payloads(&mut self, command: &[Vec<u8>]) -> Outcome<[Command; 2]> {
        let mut commands = [command.to_vec(), command.to_vec()];
        for (place, word) in command.iter().enumerate() {
            let Some(key) = word.strip_prefix(b"@dump").filter(|_| self.queued.is_none()) else { continue };
            for (command, opposite) in commands.iter_mut().zip([&mut self.theirs, &mut self.ours]) {
                command[place] =
                    call(opposite, &about("DUMP _", key))?.as_bytes().unwrap_or_default().to_vec();
            }
        }
        Ok(commands)
    }

    /// Gives the queued commands when `command` ends a transaction.
    fn follow_transaction(&mut self, name: &str, command: &[Vec<u8>], reply: &Value) -> Option<Vec<Command>> {
        match (name, reply, &mut self.queued) {
            (_, Value::Simple(text), Some(queued)) if text == "QUEUED" => queued.push(command.to_vec()),
            ("MULTI", Value::Simple(_), _) => self.queued = Some(Vec::new()),
            ("EXEC", _, Some(_)) | ("DISCARD" | "UNWATCH", Value::Simple(_), _) => {
                self.slots.clear();
                return self.queued.take();
            }
            _ => {}
        }
        None
    }

    /// Whether the reply is a CROSSSLOT that the command deserves. Redis then does not run the command, so
    /// the comparison of the data shows whether the refusal came before any write.
    fn refused_across_slots(&mut self, name: &str, command: &[Vec<u8>], reply: &Value) -> Outcome<bool> {
        let refused = matches!(reply, Value::Error(text) if text.starts_with("CROSSSLOT "));
        let in_transaction = self.queued.is_some() || name == "WATCH";
        if !refused && !in_transaction {
            return Ok(false);
        }
        let keys = match call(&mut self.adviser, &[&about("COMMAND GETKEYS", ""), command].concat())? {
            // Where Redis cannot tell the keys of a malformed command, any argument may be taken for one.
            Value::Error(_) if refused => command[1..].to_vec(),
            keys => leaves(&keys),
        };
        let mut slots = BTreeSet::from_iter(keys.iter().map(|key| SlotCount::default().slot_of(key)));
        if in_transaction {
            self.slots.append(&mut slots);
            slots.clone_from(&self.slots);
        }
        // SORT's patterns name further keys.
        let deserved = (slots.len() > 1 || name.starts_with("SORT"))
            && (in_transaction || !SPLIT_COMMANDS.contains(&name));
        if refused && deserved && self.queued.is_some() && name != "WATCH" {
            let ended = name == "EXEC";
            let stand_in = about(if ended { "DISCARD" } else { "REFUSED-SO-THAT-EXEC-ABORTS" }, "");
            let reply = call(&mut self.theirs, &stand_in)?;
            self.follow_transaction(&name_of(&stand_in), &stand_in, &reply);
        }
        Ok(refused && deserved)
    }

    /// Checks our random picks against Redis's data, and makes Redis pop what we popped.
    fn could_be_drawn(
        &mut self,
        name: &str,
        command: &[Vec<u8>],
        ours: &Value,
        theirs: &Value,
    ) -> Outcome<bool> {
        let (mut picks, their_picks) = (leaves(ours), leaves(theirs));
        let holds = match name {
            _ if self.queued.is_some() || picks.is_empty() => return Ok(true),
            "RANDOMKEY" => return Ok(call(&mut self.theirs, &about("EXISTS _", &picks[0]))? == Value::Int(1)),
            "SPOP" if BTreeSet::from_iter(&picks) == BTreeSet::from_iter(&their_picks) => return Ok(true),
            "SPOP" => {
                call(&mut self.theirs, &[about("SADD _", &command[1]), their_picks].concat())?;
                let count = Value::Int(picks.len() as i64);
                return Ok(call(&mut self.theirs, &[about("SREM _", &command[1]), picks].concat())? == count);
            }
            "SRANDMEMBER" => "SMEMBERS _",
            "HRANDFIELD" => "HGETALL _",
            "ZRANDMEMBER" => "ZRANGE _ 0 -1 WITHSCORES",
            _ => return Ok(true),
        };
        let mut all = leaves(&call(&mut self.theirs, &about(holds, &command[1]))?);
        let width = if command.len() == 4 { 2 } else { 1 };
        if name == "ZRANDMEMBER" {
            for score in all
                .iter_mut()
                .skip(1)
                .step_by(2)
                .chain(picks.iter_mut().skip(1).step_by(2).filter(|_| width == 2))
            {
                *score = format!("{:?}", parse_f64(score).map(|score| score + 0.0)).into();
            }
        }
        let all = BTreeSet::from_iter(
            all.chunks(if name == "SRANDMEMBER" { 1 } else { 2 }).map(|item| &item[..width]),
        );
        let distinct = BTreeSet::from_iter(picks.chunks(width));
        let may_repeat = command.get(2).is_some_and(|count| count.starts_with(b"-"));
        Ok(distinct.is_subset(&all) && (may_repeat || distinct.len() * width == picks.len()))
    }
}

/// A command's reply; for a scan, the items of all its pages.
fn whole_reply(client: &mut Client, mut command: Command) -> Outcome<Value> {
    let (cursor, width) = match name_of(&command).as_str() {
        "SCAN" => (1, 1),
        "SSCAN" => (2, 1),
        "HSCAN" | "ZSCAN" => (2, 2),
        _ => return call(client, &command),
    };
    if command.get(cursor).is_some_and(|word| word != b"0" && word != b"nonsense") {
        // Any other number is a place in one side's tables only.
        command[cursor] = b"0".into();
    }
    let mut items = Vec::new();
    for _ in 0..100_000 {
        let reply = call(client, &command)?;
        let Some([Value::Bulk(next), Value::Array(page)]) = reply.as_items() else { return Ok(reply) };
        items.extend(page.chunks(width).map(|item| Value::Array(item.to_vec())));
        if next == b"0" {
            items.sort_by_cached_key(leaves);
            items.dedup();
            return Ok(Value::Array(items));
        }
        command[cursor].clone_from(next);
    }
    Ok(Value::Error("the scan does not end".into()))
}
