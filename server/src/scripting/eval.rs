//! `EVAL` and `SCRIPT`.

use codis_resp::{Args, Reply};

use super::{
    cache::Cache,
    run::{Call, split_keys},
    vm::Kind,
};
use crate::{
    commands::{
        Error, Outcome, ServerFamily,
        parse::{self, keyword},
        write_help,
    },
    net::ClientId,
    server::Server,
};

pub(crate) const COMMANDS: ServerFamily = &[
    ("eval", eval::<false, false>),
    ("eval_ro", eval::<false, true>),
    ("evalsha", eval::<true, false>),
    ("evalsha_ro", eval::<true, true>),
    ("script|debug", debug),
    ("script|exists", exists),
    ("script|flush", flush),
    ("script|help", |_, _, _, reply| write_help(reply, "SCRIPT", HELP)),
    ("script|kill", |server, _, _, reply| server.kill_script(Kind::Script, reply)),
    ("script|load", load),
];

const HELP: &[&str] = &[
    "EXISTS <sha1> [<sha1> ...]",
    "    Tells which of these scripts the server has.",
    "FLUSH [ASYNC|SYNC]",
    "    Forgets all scripts.",
    "KILL",
    "    Ends the running script, unless it has written.",
    "LOAD <script>",
    "    Keeps a script for EVALSHA, and gives its SHA-1.",
];

const NO_SCRIPT: Error = Error::new("NOSCRIPT No matching script. Please use EVAL.");

fn eval<const BY_DIGEST: bool, const READ_ONLY: bool>(
    server: &mut Server,
    id: ClientId,
    args: Args,
    reply: &mut Reply,
) -> Outcome {
    if BY_DIGEST && args[1].len() != 40 {
        return Err(NO_SCRIPT);
    }
    let (keys, arguments) = split_keys(args, parse::int(&args[2])?)?;
    let cache = &mut server.scripting.cache;
    let script = if BY_DIGEST {
        cache.find(&args[1]).ok_or(NO_SCRIPT)?
    } else {
        cache.load(&args[1], false, server.config.scripting.max_memory_bytes)?
    };
    let call = Call {
        kind: Kind::Script,
        vm: &cache.vm.get(Kind::Script),
        name: &script.digest,
        code: &script.code,
        flags: script.flags,
        read_only: READ_ONLY,
        request: args,
        keys,
        arguments,
    };
    server.run_script(id, call, reply)
}

fn load(server: &mut Server, _: ClientId, args: Args, reply: &mut Reply) -> Outcome {
    reply.bulk(server.scripting.cache.load(&args[2], true, server.config.scripting.max_memory_bytes)?.digest);
    Ok(())
}

fn exists(server: &mut Server, _: ClientId, args: Args, reply: &mut Reply) -> Outcome {
    reply.array(args.len() - 2);
    args.skip(2).iter().for_each(|digest| reply.int(server.scripting.cache.find(digest).is_some().into()));
    Ok(())
}

fn flush(server: &mut Server, _: ClientId, args: Args, reply: &mut Reply) -> Outcome {
    if args.len() > 3 || args.get(2).is_some_and(|mode| !matches!(&*keyword(mode), b"sync" | b"async")) {
        return Err(Error::new("ERR SCRIPT FLUSH only support SYNC|ASYNC option"));
    }
    server.scripting.cache = Cache::default();
    reply.ok();
    Ok(())
}

fn debug(_: &mut Server, _: ClientId, args: Args, reply: &mut Reply) -> Outcome {
    match &*keyword(&args[2]) {
        b"no" => reply.ok(),
        b"yes" | b"sync" => return Err(Error::new("ERR this server has no Lua debugger")),
        _ => return Err(Error::new("ERR Use SCRIPT DEBUG YES/SYNC/NO")),
    }
    Ok(())
}
