//! `CLIENT PAUSE`: commands wait, and the data stands still.

use codis_command::{Command, Flags};
use codis_resp::{Args, Reply};

use crate::{
    admission::Objection,
    commands::{
        Error, Outcome, ServerFamily,
        parse::{self, keyword},
    },
    db::Expiry,
    net::ClientId,
    server::Server,
};

pub(crate) const COMMANDS: ServerFamily = &[("client|pause", pause), ("client|unpause", unpause)];

#[derive(Default)]
pub(crate) struct Pause {
    writes_until_ms: u64,
    all_until_ms: u64,
    /// It has turned expiry off, and must turn it on again.
    hides_expired: bool,
}

impl Server {
    /// The part of admission for a server that is paused.
    #[cold]
    pub(crate) fn check_pause(&mut self, id: ClientId, command: &'static Command) -> Result<(), Objection> {
        self.review_pause();
        let Some(pause) = &self.pause else { return Ok(()) };
        let writes = self.flags_of_request(id, command).intersects(Flags::WRITE | Flags::MAY_REPLICATE);
        let waits =
            writes || (pause.all_until_ms > self.db.now_ms && !command.flags.contains(Flags::INTERNAL));
        if waits { Err(Objection::Postpone) } else { Ok(()) }
    }

    /// Starts or ends a pause. It is called between requests, since a transaction that pauses goes on writing.
    pub(crate) fn review_pause(&mut self) {
        let Some(pause) = &mut self.pause else { return };
        if (1..=self.db.now_ms).contains(&pause.all_until_ms) {
            pause.all_until_ms = 0;
            self.clients.retry_postponed();
        }
        if pause.writes_until_ms <= self.db.now_ms {
            if pause.hides_expired && !self.replication.is_replica() {
                self.db.expiry = Expiry::Delete;
            }
            self.pause = None;
            self.clients.retry_postponed();
        } else if self.db.expiry == Expiry::Delete {
            (self.db.expiry, pause.hides_expired) = (Expiry::Hide, true);
        }
    }
}

fn pause(server: &mut Server, _: ClientId, args: Args, reply: &mut Reply) -> Outcome {
    let all = match args.get(3).map(keyword).as_deref() {
        _ if args.len() > 4 => return Err(Error::arity("client|pause")),
        None | Some(b"all") => true,
        Some(b"write") => false,
        Some(_) => return Err(Error::new("ERR CLIENT PAUSE mode must be WRITE or ALL")),
    };
    if let Some(until_ms) = parse::timeout_ms(&args[2], server.db.now_ms)? {
        let pause = server.pause.get_or_insert_default();
        pause.writes_until_ms = pause.writes_until_ms.max(until_ms);
        if all {
            pause.all_until_ms = pause.all_until_ms.max(until_ms);
        }
    }
    reply.ok();
    Ok(())
}

fn unpause(server: &mut Server, _: ClientId, _: Args, reply: &mut Reply) -> Outcome {
    if let Some(pause) = &mut server.pause {
        (pause.writes_until_ms, pause.all_until_ms) = (0, 0);
    }
    reply.ok();
    Ok(())
}
