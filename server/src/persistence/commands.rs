//! The commands that save, compact and stop.

use codis_resp::{Args, Reply};

use super::stop::{self, Stop};
use crate::{
    commands::{Error, Outcome, ServerFamily, parse::keyword},
    net::ClientId,
    server::{Busy, Server},
};

pub(crate) const COMMANDS: ServerFamily = &[
    ("bgrewriteaof", bgrewriteaof),
    ("bgsave", bgsave),
    ("lastsave", lastsave),
    ("save", save),
    ("shutdown", shutdown),
];

/// The snapshot is taken at the end of the turn, when no transaction is half done.
fn ask_for_save(server: &mut Server) -> Outcome {
    let state = &mut server.persistence;
    if state.save.is_some() || std::mem::replace(&mut state.save_wanted, true) {
        return Err(Error::new("ERR Background save already in progress"));
    }
    Ok(())
}

/// Only the caller waits.
fn save(server: &mut Server, id: ClientId, _: Args, _: &mut Reply) -> Outcome {
    ask_for_save(server)?;
    server.persistence.save_caller = Some(server.clients.suspend(id));
    Ok(())
}

fn bgsave(server: &mut Server, _: ClientId, args: Args, reply: &mut Reply) -> Outcome {
    if args.len() > 2 || args.get(1).is_some_and(|option| *keyword(option) != *b"schedule") {
        return Err(Error::SYNTAX);
    }
    ask_for_save(server)?;
    let starts_now = !server.is_rewriting() && server.db.may_block;
    reply.simple(if starts_now { "Background saving started" } else { "Background saving scheduled" });
    Ok(())
}

fn bgrewriteaof(server: &mut Server, _: ClientId, _: Args, reply: &mut Reply) -> Outcome {
    if !server.config.persistence.log {
        return Err(Error::new("ERR there is no log to rewrite, because appendonly is no"));
    }
    if server.is_rewriting() {
        return Err(Error::new("ERR Background append only file rewriting already in progress"));
    }
    server.persistence.rewrite_wanted = true;
    let starts_now = server.persistence.save.is_none() && server.db.may_block;
    reply.simple(format!(
        "Background append only file rewriting {}",
        if starts_now { "started" } else { "scheduled" }
    ));
    Ok(())
}

fn lastsave(server: &mut Server, _: ClientId, _: Args, reply: &mut Reply) -> Outcome {
    reply.int(server.persistence.saved_at_s.cast_signed());
    Ok(())
}

fn shutdown(server: &mut Server, id: ClientId, args: Args, _: &mut Reply) -> Outcome {
    let mut stop = Stop::default();
    for option in args.skip(1).iter() {
        match &*keyword(option) {
            b"save" if stop.save != Some(false) => stop.save = Some(true),
            b"nosave" if stop.save != Some(true) => stop.save = Some(false),
            b"force" => stop.force = true,
            // A stop never waits for replicas, so there is no wait to skip or to abort.
            b"now" => {}
            b"abort" if args.len() == 2 => return Err(Error::new("ERR No shutdown in progress.")),
            _ => return Err(Error::SYNTAX),
        }
    }
    match server.busy {
        None if server.persistence.stop.is_some() => Err(Error::new("ERR a shutdown is already in progress")),
        None => {
            server.persistence.stop = Some(Stop { caller: Some(server.clients.suspend(id)), ..stop });
            Ok(())
        }
        Some(Busy::Loading) => stop::exit(),
        Some(Busy::Script(error)) if stop.save != Some(false) => Err(Error::new(error)),
        // The script's writes are not a whole unit, so none of them reaches the log.
        Some(Busy::Script(_)) => {
            if let (Err(error), _) = server.finish_files(stop) {
                tracing::error!("{error}");
            }
            stop::exit()
        }
    }
}
