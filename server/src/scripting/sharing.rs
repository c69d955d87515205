//! The link commands with which proxies make each group's scripts known to the others.

use codis_resp::{Args, Reply};

use crate::{
    commands::{Error, Outcome, ServerFamily, parse},
    net::ClientId,
    server::Server,
};

pub(crate) const COMMANDS: ServerFamily = &[("codis.cache", cache), ("codis.scripts", scripts)];

fn cache(server: &mut Server, _: ClientId, args: Args, reply: &mut Reply) -> Outcome {
    // Link commands are let in while a script runs, and that script has the interpreter.
    if server.scripting.running.is_some() {
        return Err(Error::new("BUSY a script is running"));
    }
    server.scripting.cache.load(&args[1], false, server.config.scripting.max_memory_bytes)?;
    reply.ok();
    Ok(())
}

fn scripts(server: &mut Server, _: ClientId, args: Args, reply: &mut Reply) -> Outcome {
    let mut room = usize::try_from(parse::int(&args[1])?).map_err(|_| Error::SYNTAX)?;
    let cache = &server.scripting.cache;
    reply.array(3);
    reply.count(cache.len());
    for kept in [true, false] {
        let fits = |source: &&[u8]| room.checked_sub(source.len()).inspect(|&left| room = left).is_some();
        reply.bulks(cache.sources(kept).filter(fits).collect::<Vec<_>>());
    }
    Ok(())
}
