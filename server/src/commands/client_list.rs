//! `CLIENT LIST`, `INFO` and `KILL`, which pick connections by their traits.

use std::os::fd::AsRawFd;

use codis_resp::{Args, Reply, parse_i64};

use super::{
    Error, Outcome, ServerFamily,
    parse::{self, keyword},
};
use crate::{
    net::{Client, ClientId, State},
    pubsub::Topic,
    server::Server,
};

pub(super) const COMMANDS: ServerFamily =
    &[("client|info", info), ("client|list", list), ("client|kill", kill)];

enum Filter<'a> {
    Serials(Vec<i64>),
    Addr(&'a [u8]),
    LocalAddr(&'a [u8]),
    Subscribed(bool),
    Follower,
    /// The link to a primary is not a client here.
    Primary,
}

impl Filter<'_> {
    fn of_type(name: &[u8]) -> Result<Self, Error> {
        match &*keyword(name) {
            b"normal" => Ok(Self::Subscribed(false)),
            b"pubsub" => Ok(Self::Subscribed(true)),
            b"replica" | b"slave" => Ok(Self::Follower),
            b"master" => Ok(Self::Primary),
            _ => Err(Error::quoting("ERR Unknown client type '", name, "'")),
        }
    }

    fn matches(&self, client: &Client) -> bool {
        match self {
            Self::Serials(serials) => serials.contains(&(client.serial as i64)),
            Self::Addr(addr) => client.addr.to_string().as_bytes() == *addr,
            Self::LocalAddr(addr) => local_addr(client).as_bytes() == *addr,
            Self::Subscribed(subscribed) => {
                client.subscriptions.is_empty() != *subscribed && !client.is_follower()
            }
            Self::Follower => client.is_follower(),
            Self::Primary => false,
        }
    }
}

/// In the order that they connected.
fn select(server: &Server, filters: &[Filter]) -> Vec<ClientId> {
    let passes =
        |client: &Client| !client.is_dropped() && filters.iter().all(|filter| filter.matches(client));
    let mut ids: Vec<_> =
        server.clients.iter().filter(|(_, client)| passes(client)).map(|(id, _)| id).collect();
    ids.sort_by_key(|&id| server.clients[id].serial);
    ids
}

fn local_addr(client: &Client) -> String {
    let addr = client.socket.as_ref().and_then(|socket| socket.stream().local_addr().ok());
    addr.map(|addr| addr.to_string()).unwrap_or_default()
}

fn describe(client: &Client, now_ms: u64) -> String {
    let flags = [
        ('O', client.options.monitoring),
        ('S', client.is_follower()),
        ('P', !client.subscriptions.is_empty()),
        ('x', client.transaction.is_some()),
        ('b', client.is_waiting()),
        ('c', matches!(client.state, State::Leaving)),
        ('e', client.options.no_evict),
        ('T', client.options.no_touch),
    ];
    let flags: String = flags.into_iter().filter_map(|(letter, holds)| holds.then_some(letter)).collect();
    let [age, idle] =
        [client.connected_at_ms, client.active_at_ms].map(|at| now_ms.saturating_sub(at) / 1000);
    let [sub, psub, ssub] = Topic::ALL.map(|topic| client.subscriptions.of(topic).len());
    let [name, lib_name, lib_ver] = [&client.name, &client.library.name, &client.library.version]
        .map(|text| String::from_utf8_lossy(text));
    let (queued, queued_bytes) =
        client.transaction.as_ref().map_or((-1, 0), |it| (it.queue.len() as i64, it.bytes));
    format!(
        "id={id} addr={addr} laddr={laddr} fd={fd} name={name} age={age} idle={idle} flags={flags} db={db} \
         sub={sub} psub={psub} ssub={ssub} multi={queued} qbuf={qbuf} qbuf-free={qbuf_free} argv-mem=0 \
         multi-mem={queued_bytes} rbs={rbs} rbp={obl} obl={obl} oll=0 omem={obl} tot-mem={total} \
         events={events} cmd={cmd} user=default redir=-1 resp={resp} lib-name={lib_name} lib-ver={lib_ver}\n",
        id = client.serial,
        addr = client.addr,
        laddr = local_addr(client),
        fd = client.socket.as_ref().map_or(-1, |socket| socket.stream().as_raw_fd()),
        flags = if flags.is_empty() { "N" } else { &flags },
        db = client.db,
        qbuf = client.input.len(),
        qbuf_free = client.input.capacity() - client.input.len(),
        rbs = client.output.capacity(),
        obl = client.output.len(),
        total = size_of::<Client>() + client.buffer_bytes(),
        events = if client.output.is_empty() { "r" } else { "rw" },
        cmd = client.last_command.map_or("NULL", |command| command.name),
        resp = client.protocol.version(),
    )
}

fn info(server: &mut Server, id: ClientId, _: Args, reply: &mut Reply) -> Outcome {
    reply.verbatim(b"txt", describe(&server.clients[id], server.db.now_ms));
    Ok(())
}

fn list(server: &mut Server, _: ClientId, args: Args, reply: &mut Reply) -> Outcome {
    let filter = match args.get(2).map(keyword).as_deref() {
        None => None,
        Some(b"type") if args.len() == 4 => Some(Filter::of_type(&args[3])?),
        Some(b"id") if args.len() > 3 => {
            let serials = args.skip(3).iter().map(parse_i64).collect::<Option<_>>();
            Some(Filter::Serials(serials.ok_or(Error::new("ERR Invalid client ID"))?))
        }
        Some(_) => return Err(Error::SYNTAX),
    };
    let lines = select(server, filter.as_slice())
        .into_iter()
        .map(|id| describe(&server.clients[id], server.db.now_ms));
    reply.verbatim(b"txt", lines.collect::<String>());
    Ok(())
}

fn kill(server: &mut Server, me: ClientId, args: Args, reply: &mut Reply) -> Outcome {
    if args.len() == 3 {
        match close(server, me, &[Filter::Addr(&args[2])], false) {
            0 => return Err(Error::new("ERR No such client")),
            _ => reply.ok(),
        }
        return Ok(());
    }
    let (mut filters, mut skip_me) = (Vec::new(), true);
    for (option, value) in args.skip(2).pairs() {
        match (&*keyword(option), &*keyword(value)) {
            (b"id", _) => {
                let serial = parse::at_least(value, 1, "ERR client-id should be greater than 0")?;
                filters.push(Filter::Serials(vec![serial as i64]));
            }
            (b"addr", _) => filters.push(Filter::Addr(value)),
            (b"laddr", _) => filters.push(Filter::LocalAddr(value)),
            (b"type", _) => filters.push(Filter::of_type(value)?),
            (b"user", _) if value == b"default" => {}
            (b"user", _) => return Err(Error::quoting("ERR No such user '", value, "'")),
            (b"skipme", b"yes") => skip_me = true,
            (b"skipme", b"no") => skip_me = false,
            _ => return Err(Error::SYNTAX),
        }
    }
    if !args.len().is_multiple_of(2) {
        return Err(Error::SYNTAX);
    }
    reply.count(close(server, me, &filters, skip_me));
    Ok(())
}

fn close(server: &mut Server, me: ClientId, filters: &[Filter], skip_me: bool) -> usize {
    let mut ids = select(server, filters);
    ids.retain(|&id| id != me || !skip_me);
    for &id in &ids {
        if id == me {
            server.clients[id].state = State::Leaving;
        } else {
            server.clients.drop_client(id);
        }
    }
    ids.len()
}
