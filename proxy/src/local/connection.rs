//! Opening a session: `HELLO`, `AUTH`, `SELECT`, `PING`, and the names that a client gives itself.

use codis_command::Command;
use codis_resp::{Args, Protocol, Reply, parse_i64};
use codis_topology::DATABASES;

use super::{Failure, REDIS_VERSION, quoted};
use crate::{client::ClientId, errors, wire::is_word, worker::Worker};

const MAX_NAME_BYTES: usize = 1024;

pub(crate) fn parse_database(arg: &[u8]) -> Result<u8, Failure> {
    let number = parse_i64(arg).ok_or(errors::NOT_AN_INTEGER)?;
    i32::try_from(number)
        .map_err(|_| "ERR value is out of range, value must between -2147483648 and 2147483647")?;
    Ok(u8::try_from(number).ok().filter(|&db| db < DATABASES).ok_or("ERR DB index is out of range")?)
}

/// Names are words of `CLIENT LIST`, so they may hold nothing that would break its lines up.
fn parse_name(what: &str, name: &[u8]) -> Result<Box<str>, Failure> {
    if name.len() > MAX_NAME_BYTES {
        return Err(format!("ERR {what} cannot be longer than {MAX_NAME_BYTES} bytes.").into());
    }
    let name = str::from_utf8(name).ok().filter(|name| name.bytes().all(|byte| byte.is_ascii_graphic()));
    Ok(name
        .ok_or_else(|| format!("ERR {what} cannot contain spaces, newlines or special characters."))?
        .into())
}

impl Worker {
    pub(super) fn ping(
        &self,
        id: ClientId,
        command: &Command,
        args: Args,
        reply: &mut Reply,
    ) -> Result<(), Failure> {
        match args.get(1) {
            _ if args.len() > 2 => return Err(errors::wrong_arity(command).into()),
            message if self.clients[id].session.subscriptions.is_some() && !reply.is_resp3() => {
                reply.bulks([b"pong", message.unwrap_or_default()]);
            }
            Some(message) => reply.bulk(message),
            None => reply.simple("PONG"),
        }
        Ok(())
    }

    pub(super) fn auth(&mut self, id: ClientId, args: Args, reply: &mut Reply) -> Result<(), Failure> {
        match args.len() {
            2 if self.shared.access.is_open => {
                return Err(
                    "ERR AUTH <password> called without any password configured for the default user. \
                            Are you sure your configuration is correct?"
                        .into(),
                );
            }
            2 => self.log_in(id, b"default", &args[1])?,
            3 => self.log_in(id, &args[1], &args[2])?,
            _ => return Err(errors::SYNTAX.into()),
        }
        reply.ok();
        Ok(())
    }

    pub(super) fn hello(&mut self, id: ClientId, args: Args, reply: &mut Reply) -> Result<(), Failure> {
        let mut protocol = reply.protocol();
        if let Some(version) = args.get(1) {
            let version =
                parse_i64(version).ok_or("ERR Protocol version is not an integer or out of range")?;
            protocol = Protocol::from_version(version).ok_or("NOPROTO unsupported protocol version")?;
        }
        let (mut options, mut credentials, mut name) = (args.skip(2), None, None);
        while let Some(option) = options.get(0) {
            if is_word(option, "auth") && options.len() >= 3 {
                (credentials, options) = (Some((options.at(1), options.at(2))), options.skip(3));
            } else if is_word(option, "setname") && options.len() >= 2 {
                (name, options) = (Some(parse_name("Client names", &options[1])?), options.skip(2));
            } else {
                return Err(format!("ERR Syntax error in HELLO option '{}'", quoted(option)).into());
            }
        }
        if let Some((user, password)) = credentials {
            self.log_in(id, user, password)?;
        }
        let client = &mut self.clients[id];
        if !client.session.authenticated {
            return Err("NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO \
                        <proto> AUTH <user> <pass> option can be used to authenticate the client and select the \
                        RESP protocol version at the same time"
                .into());
        }
        if let Some(name) = name {
            client.session.name = name;
        }
        client.session.context.protocol = protocol;
        reply.set_protocol(protocol);
        reply.map(7);
        ["server", "redis", "version", REDIS_VERSION, "proto"].iter().for_each(|word| reply.bulk(word));
        reply.int(protocol.version());
        reply.bulk("id");
        reply.int(client.number as i64);
        ["mode", "standalone", "role", "master", "modules"].iter().for_each(|word| reply.bulk(word));
        reply.array(0);
        Ok(())
    }

    pub(super) fn set_name(&mut self, id: ClientId, name: &[u8]) -> Result<(), Failure> {
        self.clients[id].session.name = parse_name("Client names", name)?;
        Ok(())
    }

    pub(super) fn set_library_info(&mut self, id: ClientId, args: Args) -> Result<(), Failure> {
        let (client, attribute) = (&mut self.clients[id], quoted(&args[2]));
        let field = match &*attribute.to_ascii_lowercase() {
            "lib-name" => &mut client.library_name,
            "lib-ver" => &mut client.library_version,
            _ => return Err(format!("ERR Unrecognized option '{attribute}'").into()),
        };
        *field = parse_name(&attribute, &args[3])?;
        Ok(())
    }
}
