//! `MONITOR`.

use codis_command::{Command, Flags, Route};
use codis_resp::{Args, Reply};

use super::redacted;
use crate::{
    commands::{Error, Outcome, ServerFamily},
    net::ClientId,
    server::Server,
};

pub(crate) const COMMANDS: ServerFamily = &[("monitor", monitor)];

/// Escaping can make a request four times as long, so a longer line is cut short.
const MAX_LINE_BYTES: usize = 1 << 20;

#[derive(Default)]
pub(crate) struct Monitors {
    clients: Vec<ClientId>,
    /// The client whose script is running.
    scripting: Option<ClientId>,
}

impl Monitors {
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.clients.is_empty()
    }

    pub(crate) fn remove(&mut self, id: ClientId) {
        self.clients.retain(|&other| other != id);
    }
}

impl Server {
    /// [`run_handler`](Self::run_handler) for a server that has monitors.
    #[cold]
    pub(crate) fn run_monitored(
        &mut self,
        id: ClientId,
        command: &'static Command,
        args: Args,
        reply: &mut Reply,
    ) -> bool {
        // A script is shown before the commands that it runs, and `EXEC` after them.
        if command.route == Route::Script {
            self.show_to_monitors(id, command, args);
            self.monitors.scripting = Some(id);
        }
        let succeeded = self.run_handler(id, command, args, reply);
        if command.route == Route::Script {
            self.monitors.scripting = None;
        } else if !command.flags.intersects(Flags::ADMIN | Flags::INTERNAL | Flags::SKIP_MONITOR) {
            self.show_to_monitors(id, command, args);
        }
        succeeded
    }

    fn show_to_monitors(&mut self, id: ClientId, command: &'static Command, args: Args) {
        let origin = if self.monitors.scripting == Some(id) {
            "lua".into()
        } else {
            self.clients[id].addr.to_string()
        };
        let (seconds, micros) = (self.clock_us / 1_000_000, self.clock_us % 1_000_000);
        let mut line = format!("{seconds}.{micros:06} [{} {origin}]", self.db.selected).into_bytes();
        for arg in redacted(command, args) {
            let room = MAX_LINE_BYTES.saturating_sub(line.len());
            quote(&arg[..arg.len().min(room)], &mut line);
            if arg.len() >= room {
                line.extend(b"...");
                break;
            }
        }
        for &monitor in &self.monitors.clients {
            self.clients.push_to(monitor, |reply| reply.simple(&line));
        }
    }
}

/// In the form that `redis-cli` reads.
fn quote(arg: &[u8], line: &mut Vec<u8>) {
    line.extend(b" \"");
    for &byte in arg {
        match byte {
            b'\'' => line.push(byte),
            0x07 => line.extend(b"\\a"),
            0x08 => line.extend(b"\\b"),
            _ => line.extend(byte.escape_ascii()),
        }
    }
    line.push(b'"');
}

fn monitor(server: &mut Server, id: ClientId, _: Args, reply: &mut Reply) -> Outcome {
    if !server.db.may_block {
        return Err(Error::new("ERR MONITOR isn't allowed for DENY BLOCKING client"));
    }
    if !std::mem::replace(&mut server.clients[id].options.monitoring, true) {
        server.monitors.clients.push(id);
    }
    reply.ok();
    Ok(())
}
