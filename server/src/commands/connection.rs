//! Commands that set up and check a connection.

use codis_resp::{Args, Protocol, Reply, parse_i64};

use super::{Error, Outcome, ServerFamily, databases::database, parse::keyword};
use crate::{
    net::{ClientId, State},
    server::Server,
};

pub(super) const COMMANDS: ServerFamily = &[
    ("ping", ping),
    ("echo", echo),
    ("select", select),
    ("auth", auth),
    ("hello", hello),
    ("reset", reset),
    ("quit", quit),
];

fn ping(server: &mut Server, id: ClientId, args: Args, reply: &mut Reply) -> Outcome {
    match args.get(1) {
        _ if args.len() > 2 => return Err(Error::arity("ping")),
        message if server.clients[id].only_listens() => reply.bulks([b"pong", message.unwrap_or_default()]),
        Some(message) => reply.bulk(message),
        None => reply.simple("PONG"),
    }
    Ok(())
}

fn echo(_: &mut Server, _: ClientId, args: Args, reply: &mut Reply) -> Outcome {
    reply.bulk(&args[1]);
    Ok(())
}

fn select(server: &mut Server, id: ClientId, args: Args, reply: &mut Reply) -> Outcome {
    server.db.selected = database(&server.db, &args[1])?;
    server.clients[id].db = server.db.selected;
    reply.ok();
    Ok(())
}

fn log_in(server: &mut Server, id: ClientId, user: &[u8], password: &[u8]) -> Outcome {
    if user != b"default" || server.password().is_some_and(|secret| !secret.matches(password)) {
        return Err(Error::new("WRONGPASS invalid username-password pair or user is disabled."));
    }
    server.clients[id].authenticated = true;
    Ok(())
}

fn auth(server: &mut Server, id: ClientId, args: Args, reply: &mut Reply) -> Outcome {
    match args.len() {
        2 if server.password().is_none() => {
            return Err(Error::new(
                "ERR AUTH <password> called without any password configured for the default user. \
                 Are you sure your configuration is correct?",
            ));
        }
        2 => log_in(server, id, b"default", &args[1])?,
        3 => log_in(server, id, &args[1], &args[2])?,
        _ => return Err(Error::SYNTAX),
    }
    reply.ok();
    Ok(())
}

pub(super) fn check_client_name(name: &[u8]) -> Outcome {
    let printable = name.iter().all(u8::is_ascii_graphic);
    printable
        .then_some(())
        .ok_or(Error::new("ERR Client names cannot contain spaces, newlines or special characters."))
}

fn hello(server: &mut Server, id: ClientId, args: Args, reply: &mut Reply) -> Outcome {
    let mut protocol = server.clients[id].protocol;
    if let Some(version) = args.get(1) {
        let version =
            parse_i64(version).ok_or(Error::new("ERR Protocol version is not an integer or out of range"))?;
        protocol =
            Protocol::from_version(version).ok_or(Error::new("NOPROTO unsupported protocol version"))?;
    }
    let (mut login, mut name, mut options) = (None, None, args.skip(2).iter());
    while let Some(option) = options.next() {
        match &*keyword(option) {
            b"auth" if options.len() >= 2 => login = options.next().zip(options.next()),
            b"setname" if options.len() >= 1 => name = options.next(),
            _ => return Err(Error::quoting("ERR Syntax error in HELLO option '", option, "'")),
        }
    }
    name.map_or(Ok(()), check_client_name)?;
    login.map_or(Ok(()), |(user, password)| log_in(server, id, user, password))?;
    let client = &mut server.clients[id];
    if !client.authenticated {
        return Err(Error::new(
            "NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO <proto> AUTH \
             <user> <pass> option can be used to authenticate the client and select the RESP protocol version at \
             the same time",
        ));
    }
    if let Some(name) = name {
        client.name = name.into();
    }
    client.protocol = protocol;
    reply.set_protocol(protocol);
    reply.map(7);
    ["server", "redis", "version", crate::REDIS_VERSION, "proto"].iter().for_each(|word| reply.bulk(word));
    reply.int(protocol.version());
    reply.bulk("id");
    reply.int(client.serial as i64);
    let role = if server.replication.is_replica() { "replica" } else { "master" };
    ["mode", "standalone", "role", role, "modules"].iter().for_each(|word| reply.bulk(word));
    reply.array(0);
    Ok(())
}

fn reset(server: &mut Server, id: ClientId, _: Args, reply: &mut Reply) -> Outcome {
    server.release_session(id);
    let needs_password = server.password().is_some();
    let client = &mut server.clients[id];
    (client.db, client.protocol, client.name, client.options) = Default::default();
    client.authenticated = !needs_password || client.link.is_open();
    reply.simple("RESET");
    Ok(())
}

fn quit(server: &mut Server, id: ClientId, _: Args, reply: &mut Reply) -> Outcome {
    server.clients[id].state = State::Leaving;
    reply.ok();
    Ok(())
}
