//! `REPLCONF`, `SYNC` and `PSYNC`: how a Redis replica or `redis-cli` asks for the data.

use std::io::{BufWriter, Write};

use codis_link::random_token;
use codis_resp::{Args, Reply};

use super::{Follower, TOKEN_BYTES};
use crate::{
    clock,
    codec::Snapshot,
    commands::{
        Error, Outcome,
        parse::{self, keyword},
    },
    link::Service,
    net::ClientId,
    replication::{
        feed::{Feed, Purpose},
        wire::MAX_PAYLOAD_BYTES,
    },
    server::Server,
};

const MAX_HOST_BYTES: usize = 255;
/// Each may have a thread, and keeps the data of its snapshot alive.
const MAX_FOLLOWERS: usize = 32;

/// What a client has said with `REPLCONF`.
#[derive(Clone, Default)]
pub(crate) struct Wishes {
    host: Option<String>,
    port: u16,
    takes_end_mark: bool,
    snapshot_only: bool,
    omits_keys: bool,
    omits_functions: bool,
    /// It has asked for the data, and is being fed.
    pub(crate) is_granted: bool,
}

pub(super) fn configure(server: &mut Server, id: ClientId, args: Args, reply: &mut Reply) -> Outcome {
    if args.len().is_multiple_of(2) {
        return Err(Error::SYNTAX);
    }
    let wishes = server.clients[id].wishes.get_or_insert_default();
    for (option, value) in args.skip(1).pairs() {
        match &*keyword(option) {
            // Neither has a reply, which would land in the middle of the stream.
            b"ack" => {
                let feed = server.replication.feeds.iter_mut().find(|feed| feed.client == id);
                if let Some(Purpose::Redis(follower)) = feed.map(|feed| &mut feed.purpose) {
                    let offset = parse::int(value).ok().and_then(|offset| offset.try_into().ok());
                    follower.acknowledged = follower.acknowledged.max(offset);
                    follower.heard_at = clock::monotonic();
                }
                return Ok(());
            }
            b"getack" => return Ok(()),
            b"listening-port" => wishes.port = parse::int_in(value, 0..=65535)? as u16,
            b"ip-address" => {
                let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b".:-_%".contains(byte);
                if value.len() > MAX_HOST_BYTES || !value.iter().all(is_plain) {
                    return Err(Error::new("ERR REPLCONF ip-address takes an address or a host name"));
                }
                wishes.host = Some(String::from_utf8_lossy(value).into());
            }
            b"capa" => wishes.takes_end_mark |= value.eq_ignore_ascii_case(b"eof"),
            // Valkey tells it so that it is not sent a format that is too new.
            b"version" => {}
            b"rdb-only" => wishes.snapshot_only = parse::int_in(value, 0..=1)? == 1,
            b"rdb-filter-only" => {
                let wants_functions = value.eq_ignore_ascii_case(b"functions");
                if !wants_functions && !value.is_empty() {
                    return Err(Error::quoting("ERR Unsupported rdb-filter-only option: ", value, ""));
                }
                (wishes.omits_keys, wishes.omits_functions) = (true, !wants_functions);
            }
            _ => return Err(Error::quoting("ERR Unrecognized REPLCONF option: ", option, "")),
        }
    }
    reply.ok();
    Ok(())
}

/// The answer is always a full sync.
pub(super) fn sync(server: &mut Server, id: ClientId, args: Args, reply: &mut Reply) -> Outcome {
    if server.replication.feeds.iter().any(|feed| feed.client == id) {
        return Ok(());
    }
    let wishes = server.clients[id].wishes.as_deref().cloned().unwrap_or_default();
    check_sync(server, args, &wishes)?;

    // From here on, the feed gets exactly the effects that follow the snapshot.
    server.settle_effects();
    let mut snapshot = if wishes.omits_keys { Snapshot::empty(server.layout()) } else { server.snapshot() };
    snapshot.libraries = if wishes.omits_functions { Vec::new() } else { server.library_sources() };
    (snapshot.offset, snapshot.history) = (0, Vec::new());
    let peer = server.clients[id].addr;
    let purpose = Purpose::Redis(Follower {
        host: wishes.host.unwrap_or_else(|| peer.ip().to_canonical().to_string()),
        port: wishes.port,
        wants_stream: !wishes.snapshot_only,
        acknowledged: None,
        heard_at: clock::monotonic(),
    });
    let feed = Feed::with_snapshot(id, purpose, server.handle.mailbox.clone(), |chute| {
        let (mut out, mark) = (BufWriter::with_capacity(MAX_PAYLOAD_BYTES, chute), token());
        write!(out, "$EOF:{mark}\r\n")?;
        snapshot.write(&mut out)?.write_all(mark.as_bytes())?;
        out.flush()
    });
    server.replication.feeds.push(feed.map_err(|error| format!("ERR cannot start a snapshot: {error}"))?);
    tracing::info!(%peer, "feeding a follower in Redis's protocol");
    server.clients[id].wishes.get_or_insert_default().is_granted = true;
    server.stats.full_syncs += 1;
    server.db.effects.set_recording(true);
    let outlet = &mut server.replication.outlet;
    outlet.db = None;
    let name = outlet.name.get_or_insert_with(token);
    if args.len() > 1 {
        reply.simple(format!("FULLRESYNC {name} {}", outlet.offset));
    }
    Ok(())
}

fn check_sync(server: &Server, args: Args, wishes: &Wishes) -> Outcome {
    let replication = &server.replication;
    let reason = if args.len() > 3 {
        "ERR this server does not take part in FAILOVER"
    } else if server.membership.as_ref().is_some_and(|membership| membership.service != Service::Everything) {
        "NOMASTERLINK only the primary of a group can be followed, while it serves"
    } else if replication.source.as_ref().is_some_and(|source| !source.is_streaming()) {
        "NOMASTERLINK Can't SYNC while not connected with my master"
    } else if !wishes.takes_end_mark {
        "ERR this server streams its snapshot without knowing the length; send REPLCONF capa eof first"
    } else if replication.feeds.iter().filter_map(Feed::follower).count() >= MAX_FOLLOWERS {
        "ERR this server has as many followers as it can feed"
    } else {
        return Ok(());
    };
    Err(Error::new(reason))
}

fn token() -> String {
    let mut token = random_token() + &random_token();
    token.truncate(TOKEN_BYTES);
    token
}
