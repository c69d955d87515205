//! `SLOWLOG`: the latest commands that took long.

use std::{collections::VecDeque, net::SocketAddr};

use codis_command::{Command, Flags};
use codis_resp::{Args, Reply, parse_i64};

use super::redacted;
use crate::{
    commands::{Error, Outcome, ServerFamily, write_help},
    net::ClientId,
    server::Server,
};

pub(crate) const COMMANDS: ServerFamily = &[
    ("slowlog|get", get),
    ("slowlog|len", |server, _, _, reply| {
        reply.count(server.slowlog.calls.len());
        Ok(())
    }),
    ("slowlog|reset", |server, _, _, reply| {
        server.slowlog.calls = VecDeque::new();
        reply.ok();
        Ok(())
    }),
    ("slowlog|help", |_, _, _, reply| write_help(reply, "SLOWLOG", HELP)),
];

const HELP: &[&str] = &[
    "GET [<count>]",
    "    Shows the latest slow commands: 10, or with -1 all. Each has an id, a time, its duration in",
    "    microseconds, its arguments, and its client's address and name.",
    "LEN",
    "    Counts them.",
    "RESET",
    "    Forgets them.",
];

const MAX_ARGS: usize = 32;
const MAX_ARG_BYTES: usize = 128;

#[derive(Default)]
pub(crate) struct SlowLog {
    /// The latest is first.
    calls: VecDeque<SlowCall>,
    next_id: i64,
}

struct SlowCall {
    id: i64,
    at_s: u64,
    time_us: u64,
    args: Vec<Vec<u8>>,
    addr: SocketAddr,
    client_name: Vec<u8>,
}

impl SlowLog {
    pub(crate) fn truncate(&mut self, len: usize) {
        self.calls.truncate(len);
    }
}

fn shortened(arg: &[u8]) -> Vec<u8> {
    match arg.split_at_checked(MAX_ARG_BYTES) {
        Some((kept, rest @ [_, ..])) => {
            [kept, format!("... ({} more bytes)", rest.len()).as_bytes()].concat()
        }
        _ => arg.into(),
    }
}

impl Server {
    #[cold]
    pub(crate) fn log_slow_call(
        &mut self,
        id: ClientId,
        command: &'static Command,
        args: Args,
        time_us: u64,
    ) {
        if command.flags.contains(Flags::SKIP_SLOWLOG) {
            return;
        }
        let mut shown: Vec<_> = redacted(command, args).take(MAX_ARGS).map(shortened).collect();
        if args.len() > MAX_ARGS {
            shown[MAX_ARGS - 1] = format!("... ({} more arguments)", args.len() - MAX_ARGS + 1).into();
        }
        let (log, client) = (&mut self.slowlog, &self.clients[id]);
        log.calls.push_front(SlowCall {
            id: log.next_id,
            at_s: self.clock_us / 1_000_000,
            time_us,
            args: shown,
            addr: client.addr,
            client_name: shortened(&client.name),
        });
        log.next_id += 1;
        log.truncate(self.config.slowlog_len);
    }
}

fn get(server: &mut Server, _: ClientId, args: Args, reply: &mut Reply) -> Outcome {
    let count = match args.get(2).map(parse_i64) {
        _ if args.len() > 3 => return Err(Error::arity("slowlog|get")),
        None => 10,
        Some(Some(count @ -1..)) => usize::try_from(count).unwrap_or(usize::MAX),
        Some(_) => return Err(Error::new("ERR count should be greater than or equal to -1")),
    };
    let calls = server.slowlog.calls.iter().take(count);
    reply.array(calls.len());
    for call in calls {
        reply.array(6);
        [call.id, call.at_s as i64, call.time_us as i64].into_iter().for_each(|number| reply.int(number));
        reply.bulks(&call.args);
        reply.bulk(call.addr.to_string());
        reply.bulk(&call.client_name);
    }
    Ok(())
}
