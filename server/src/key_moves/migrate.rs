//! Redis's `MIGRATE`.

use std::time::Duration;

use codis_resp::{Args, Reply};

use super::{
    Form,
    courier::{Destination, Failure},
};
use crate::{
    commands::{
        Error, Outcome, ServerFamily,
        parse::{self, keyword},
    },
    net::ClientId,
    server::Server,
};

pub(crate) const COMMANDS: ServerFamily = &[("migrate", migrate)];

/// From the host and port that all the commands start with.
pub(super) fn destination(
    args: Args,
    timeout_ms: u64,
    credentials: Vec<Vec<u8>>,
    db: i64,
) -> Result<Destination, Error> {
    const MAX_TIMEOUT_MS: u64 = 24 * 3600 * 1000;
    let port = codis_resp::parse_i64(&args[2]).and_then(|port| u16::try_from(port).ok());
    Ok(Destination {
        host: String::from_utf8_lossy(&args[1]).into(),
        port: port.ok_or_else(|| Error::quoting("ERR invalid value of port (", &args[2], ")"))?,
        timeout: Duration::from_millis(timeout_ms.min(MAX_TIMEOUT_MS)),
        credentials,
        db,
    })
}

fn migrate(server: &mut Server, id: ClientId, args: Args, reply: &mut Reply) -> Outcome {
    server.check_may_move()?;
    let (mut copy, mut replace, mut credentials) = (false, false, Vec::new());
    let (mut keys, mut options) = (args.skip(3).take(1), args.skip(6));
    while let Some(option) = options.get(0) {
        options = options.skip(1);
        match &*keyword(option) {
            b"copy" => copy = true,
            b"replace" => replace = true,
            word @ (b"auth" | b"auth2") => {
                let count = if word == b"auth" { 1 } else { 2 };
                options.get(count - 1).ok_or(Error::SYNTAX)?;
                credentials = options.take(count).iter().map(<[u8]>::to_vec).collect();
                options = options.skip(count);
            }
            b"keys" if args[3].is_empty() => (keys, options) = (options, options.take(0)),
            b"keys" => {
                let error =
                    "ERR When using MIGRATE KEYS option, the key argument must be set to the empty string";
                return Err(Error::new(error));
            }
            _ => return Err(Error::SYNTAX),
        }
    }
    let timeout_ms = parse::int(&args[5])?.try_into().ok().filter(|&ms| ms > 0).unwrap_or(1000);
    let destination = destination(args, timeout_ms, credentials, parse::int(&args[4])?)?;
    let entries = keys.iter().filter_map(|key| server.db.read(key).cloned()).collect();
    server.move_keys(id, destination, entries, Form::Migrate { copy, replace }, reply)
}

pub(super) fn describe(failure: &Failure) -> String {
    match failure {
        Failure::Connect(..) => "IOERR error or timeout connecting to the client".into(),
        Failure::Write(_) => "IOERR error or timeout writing to target instance".into(),
        Failure::Read(_) => "IOERR error or timeout reading to target instance".into(),
        Failure::Refused(_, error) => format!("ERR Target instance replied with error: {error}"),
        Failure::Cancelled => super::codis::CANCELLED.into(),
    }
}
