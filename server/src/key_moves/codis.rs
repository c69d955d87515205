//! Codis's `SLOTSMGRT` commands. Here the synchronous forms hold up no other client either.

use std::collections::HashSet;

use codis_command::{Flags, Route};
use codis_resp::{Args, OwnedArgs, Reply, parse_i64};
use codis_topology::{Slot, hash_tag};

use super::{
    Form,
    courier::{Destination, Failure, Step, is_timeout},
    migrate,
};
use crate::{
    commands::{Error, Outcome, ServerFamily, parse, slots::parse_slot},
    db::Db,
    net::ClientId,
    server::Server,
    store::{Entry, Table},
};

pub(crate) const COMMANDS: ServerFamily = &[
    ("slotsmgrtone", move_named::<false, false>),
    ("slotsmgrttagone", move_named::<true, false>),
    ("slotsmgrtone-async", move_named::<false, true>),
    ("slotsmgrttagone-async", move_named::<true, true>),
    ("slotsmgrtslot", move_from_slot::<false, false>),
    ("slotsmgrttagslot", move_from_slot::<true, false>),
    ("slotsmgrtslot-async", move_from_slot::<false, true>),
    ("slotsmgrttagslot-async", move_from_slot::<true, true>),
    ("slotsmgrt-async-fence", fence),
    ("slotsmgrt-async-cancel", cancel),
    ("slotsmgrt-async-status", status),
    ("slotsmgrt-exec-wrapper", exec_wrapper),
];

pub(super) const CANCELLED: &str = "ERR interrupted: canceled";

/// An argument of an asynchronous form, where 0 stands for the default.
fn setting(name: &str, arg: &[u8], default: usize) -> Result<usize, Error> {
    let number = parse_i64(arg).and_then(|number| i32::try_from(number).ok()?.try_into().ok());
    let number = number.ok_or_else(|| Error::quoting(&format!("ERR invalid value of {name} ("), arg, ")"))?;
    Ok(if number == 0 { default } else { number })
}

/// Also gives how many bytes a batch should have, and the arguments that follow.
fn parse_start<'a>(
    server: &Server,
    args: Args<'a>,
    is_async: bool,
) -> Result<(Destination, usize, Args<'a>), Error> {
    server.check_may_move()?;
    let (timeout_ms, max_bytes, rest) = if is_async {
        let timeout_ms = setting("timeout", &args[3], 30_000)? as u64;
        setting("maxbulks", &args[4], 0)?;
        (timeout_ms, setting("maxbytes", &args[5], 512 << 10)?, args.skip(6))
    } else {
        let timeout_ms = parse::int(&args[3])?;
        let given = u64::try_from(timeout_ms).map_err(|_| format!("ERR invalid timeout = {timeout_ms}"))?;
        (if given == 0 { 100 } else { given }, usize::MAX, args.skip(4))
    };
    let credentials = server.password().iter().map(|password| password.expose().to_vec()).collect();
    Ok((migrate::destination(args, timeout_ms, credentials, server.db.selected.into())?, max_bytes, rest))
}

/// All live keys that share a tag with one of `keys`, which takes a pass over each of their slots.
fn siblings<'a>(db: &Db, keys: impl Iterator<Item = &'a [u8]>) -> Vec<Entry> {
    let (tags, slots): (HashSet<_>, HashSet<_>) =
        keys.filter_map(|key| Some((hash_tag(key)?, db.slot_of(key)))).unzip();
    let entries =
        slots.into_iter().filter_map(|slot| db.keyspace.table(db.selected, slot)).flat_map(Table::iter);
    let is_sibling = |entry: &&Entry| hash_tag(entry.key()).is_some_and(|tag| tags.contains(tag));
    entries.filter(is_sibling).filter(|entry| !db.has_expired(entry)).cloned().collect()
}

fn move_named<const TAGS: bool, const ASYNC: bool>(
    server: &mut Server,
    id: ClientId,
    args: Args,
    reply: &mut Reply,
) -> Outcome {
    let (destination, _, keys) = parse_start(server, args, ASYNC)?;
    let mut entries: Vec<_> = keys.iter().filter_map(|key| server.db.peek(key).cloned()).collect();
    if TAGS {
        entries.extend(siblings(&server.db, keys.iter()));
    }
    server.move_keys(id, destination, entries, Form::Codis { slot: None, is_async: ASYNC }, reply)
}

/// At least one key if the slot has any, but only those that have not expired.
fn pick(db: &mut Db, slot: Slot, max_keys: usize, max_bytes: usize) -> Vec<Entry> {
    let (mut picked, mut bytes) = (Vec::new(), 0);
    for entry in db.keyspace.table(db.selected, slot).into_iter().flat_map(Table::iter).take(max_keys) {
        bytes += Table::bytes_for(entry);
        picked.push(entry.clone());
        if bytes >= max_bytes {
            break;
        }
    }
    picked.retain(|entry| db.peek(entry.key()).is_some());
    picked
}

fn move_from_slot<const TAGS: bool, const ASYNC: bool>(
    server: &mut Server,
    id: ClientId,
    args: Args,
    reply: &mut Reply,
) -> Outcome {
    let (destination, max_bytes, rest) = parse_start(server, args, ASYNC)?;
    let slot = parse_slot(&server.db, &rest[0])?;
    let max_keys = rest.get(1).map_or(Ok(1), |count| setting("numkeys", count, 100))?;
    let mut entries = pick(&mut server.db, slot, max_keys, max_bytes);
    if TAGS {
        entries.extend(siblings(&server.db, entries.iter().map(Entry::key)));
    }
    server.move_keys(id, destination, entries, Form::Codis { slot: Some(slot), is_async: ASYNC }, reply)
}

fn fence(server: &mut Server, id: ClientId, _: Args, reply: &mut Reply) -> Outcome {
    server.check_may_move()?;
    match server.key_moves.batch.as_mut().filter(|batch| batch.db == server.db.selected) {
        Some(batch) => {
            batch.waiting.retain(|&ticket| server.clients.is_suspended(ticket));
            batch.waiting.push(server.clients.suspend(id));
        }
        None => reply.ok(),
    }
    Ok(())
}

fn cancel(server: &mut Server, _: ClientId, _: Args, reply: &mut Reply) -> Outcome {
    server.check_stands_alone()?;
    let moves = &server.key_moves;
    let is_own = moves.batch.as_ref().map(|batch| batch.db == server.db.selected);
    let closed = is_own != Some(false) && moves.courier.as_ref().is_some_and(|courier| courier.cancel());
    reply.int((closed || is_own == Some(true)).into());
    Ok(())
}

fn status(server: &mut Server, _: ClientId, _: Args, reply: &mut Reply) -> Outcome {
    server.check_stands_alone()?;
    let Some(link) = server.key_moves.courier.as_ref().and_then(|courier| courier.status()) else {
        reply.null_array();
        return Ok(());
    };
    let batch = server.key_moves.batch.as_ref().filter(|batch| batch.db == server.db.selected);
    let numbers = [
        ("port", link.port.into()),
        ("used", link.deliveries),
        ("timeout", link.timeout.as_millis() as u64),
        ("lastuse", link.used_at_ms),
        ("since_lastuse", server.db.now_ms.saturating_sub(link.used_at_ms)),
        ("sending_msgs", batch.is_some().into()),
        ("blocked_clients", batch.map_or(0, |batch| batch.waiting.len() as u64)),
    ];
    reply.array(2 * (numbers.len() + 2));
    reply.bulk("host");
    reply.bulk(link.host);
    for (name, number) in numbers {
        reply.bulk(name);
        reply.bulk_int(number);
    }
    reply.bulk("batched_iterator");
    match batch {
        None => reply.null_array(),
        Some(batch) => {
            reply.array(2);
            reply.bulk("keys");
            reply.bulks(batch.sent.keys());
        }
    }
    Ok(())
}

fn exec_wrapper(server: &mut Server, id: ClientId, args: Args, reply: &mut Reply) -> Outcome {
    server.check_stands_alone()?;
    let (key, request) = (&args[1], OwnedArgs::new(args.skip(2).iter()));
    let inner = request.args();
    reply.array(2);
    let mut refuse = |code, error: &[u8]| {
        reply.int(code);
        reply.error(error);
        Ok(())
    };
    let command = match codis_command::resolve(inner) {
        Ok(command) => command,
        Err(error) => return refuse(-1, error.message(inner).as_ref()),
    };
    let uses_keys =
        command.flags.intersects(Flags::READONLY | Flags::WRITE) && !command.flags.contains(Flags::NO_SCRIPT);
    if !uses_keys && command.route != Route::Script {
        return refuse(-1, b"ERR only commands for keys can be wrapped");
    }
    if server.db.peek(key).is_none() {
        return refuse(0, b"ERR the specified key doesn't exist");
    }
    if let Some(batch) = &server.key_moves.batch {
        let is_related =
            |sent: &[u8]| sent == key || hash_tag(key).is_some_and(|tag| hash_tag(sent) == Some(tag));
        let writes = !command.flags.contains(Flags::READONLY);
        if batch.is_disturbed_by(command, inner) || (writes && batch.sent.keys().any(|sent| is_related(sent)))
        {
            return refuse(1, b"ERR the specified key is being migrated");
        }
    }
    reply.int(2);
    server.db.may_block = false;
    server.call_nested(id, command, inner, reply);
    Ok(())
}

pub(super) fn describe(failure: &Failure) -> String {
    match failure {
        Failure::Connect(_, error) if is_timeout(error) => {
            "IOERR error or timeout connecting to the client".into()
        }
        Failure::Connect(_, error) => format!("ERR Can't connect to target node: {error}"),
        Failure::Write(_) => "IOERR error or timeout writing to target".into(),
        Failure::Read(_) => "IOERR error or timeout reading from target".into(),
        Failure::Refused(Step::Auth, _) => "ERR error on slotsrestore, auth failed".into(),
        Failure::Refused(Step::Select, _) => "ERR error on slotsrestore, select failed".into(),
        Failure::Refused(Step::Restore, error) => {
            format!("ERR error on slotsrestore, migration failed: {error}")
        }
        Failure::Cancelled => CANCELLED.into(),
    }
}

pub(super) fn describe_async(failure: &Failure) -> String {
    match failure {
        Failure::Connect(address, _) => format!("ERR create client to {address} failed"),
        Failure::Write(error) | Failure::Read(error) if is_timeout(error) => {
            "ERR interrupted: migration timeout".into()
        }
        Failure::Write(_) | Failure::Read(_) => "ERR interrupted: connection closed".into(),
        Failure::Refused(_, error) => format!("ERR interrupted: connection closed: {error}"),
        Failure::Cancelled => CANCELLED.into(),
    }
}
