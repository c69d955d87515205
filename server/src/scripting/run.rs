//! One run of a script or function: its start, its end, and what other clients can do meanwhile.

use codis_resp::{Args, Protocol, Reply};
use mlua::RegistryKey;
use scoped_tls_hkt::scoped_thread_local;

use super::{
    convert::ReplyWriter,
    header::ScriptFlags,
    native::ErrorReply,
    rules::Rights,
    vm::{Failure, Kind, Position, Vm, message_of},
};
use crate::{
    clock,
    commands::{Error, Outcome},
    net::ClientId,
    server::{Busy, Server},
};

/// How often a script that has overrun lets other clients in.
const SERVE_EVERY_US: u64 = 1000;
const KILLED: &str = "ERR Script killed by user with SCRIPT KILL...";
const STOPPING: &str = "ERR Script ended because the server is stopping";

// Lua's callbacks outlive any one borrow of the server, so it is lent to them for each run.
scoped_thread_local!(static mut SERVER: Server);

pub(super) struct Call<'a> {
    pub(super) kind: Kind,
    pub(super) vm: &'a Vm,
    pub(super) name: &'a [u8],
    pub(super) code: &'a RegistryKey,
    /// `None` for a script that has no `#!` line.
    pub(super) flags: Option<ScriptFlags>,
    /// It was called by one of the `_RO` commands.
    pub(super) read_only: bool,
    pub(super) request: Args<'a>,
    pub(super) keys: Args<'a>,
    pub(super) arguments: Args<'a>,
}

pub(super) struct Running {
    pub(super) kind: Kind,
    pub(super) client: ClientId,
    pub(super) rights: Rights,
    /// That of the replies which the script gets.
    pub(super) protocol: Protocol,
    pub(super) has_written: bool,
    pub(super) started_us: u64,
    next_serve_us: u64,
    has_overrun: bool,
    /// Why it must end. Scripts cannot catch this error.
    ending: Option<&'static str>,
}

/// The keys and the other arguments of a request whose third argument is `count`.
pub(super) fn split_keys(args: Args, count: i64) -> Result<(Args, Args), Error> {
    let rest = args.skip(3);
    match usize::try_from(count) {
        Ok(count) if count <= rest.len() => Ok((rest.take(count), rest.skip(count))),
        Ok(_) => Err(Error::new("ERR Number of keys can't be greater than number of args")),
        Err(_) => Err(Error::new("ERR Number of keys can't be negative")),
    }
}

/// `work` must run no Lua code.
#[inline]
pub(super) fn with_server<T>(work: impl FnOnce(&mut Server) -> mlua::Result<T>) -> mlua::Result<T> {
    if SERVER.is_set() { SERVER.with(work) } else { Err(ErrorReply::raise("ERR no script is running")) }
}

/// Fails if the running script, if there is one, must end.
pub(super) fn checkpoint() -> mlua::Result<()> {
    if SERVER.is_set() { SERVER.with(|server| server.attend_to_others(clock::now_us())) } else { Ok(()) }
}

pub(super) fn busy_error(kind: Kind) -> &'static str {
    match kind {
        Kind::Script => {
            "BUSY Redis is busy running a script. You can only call SCRIPT KILL or SHUTDOWN NOSAVE."
        }
        Kind::Function => {
            "BUSY Redis is busy running a script. You can only call FUNCTION KILL or SHUTDOWN NOSAVE."
        }
    }
}

impl Server {
    pub(super) fn run_script(&mut self, id: ClientId, call: Call, reply: &mut Reply) -> Outcome {
        let (rights, settings) = (self.admit_script(&call)?, self.config.scripting);
        let busy_after_us = settings.busy_after_ms.checked_mul(1000).filter(|&us| us > 0);
        self.scripting.running = Some(Running {
            kind: call.kind,
            client: id,
            rights,
            protocol: Protocol::Resp2,
            has_written: false,
            started_us: self.clock_us,
            next_serve_us: self.clock_us.saturating_add(busy_after_us.unwrap_or(u64::MAX)),
            has_overrun: false,
            ending: None,
        });
        let saved = (self.clients[id].db, self.db.selected, std::mem::take(&mut self.db.may_block));
        let used_bytes = call.vm.lua.used_memory();
        let lists = [call.keys.iter(), call.arguments.iter()];
        let outcome = SERVER.set(self, || call.vm.run(call.code, lists, settings.max_memory_bytes));
        (self.clients[id].db, self.db.selected, self.db.may_block) = saved;
        let running = self.scripting.running.take().expect("it was set above");

        let start = reply.buffer().len();
        let (fields, stats, protocol) = (&*call.vm.fields, &mut self.stats, running.protocol);
        let mut writer = ReplyWriter { fields, reply, stats, protocol, too_deep: false };
        match outcome {
            Ok(value) => writer.value(&value, 0).map_err(|error| format!("ERR {}", message_of(&error)))?,
            Err(Failure { mut error, position }) => {
                error.text.extend([b" script: ", call.name].concat());
                if let Some(Position { source, line }) = position {
                    error.text.extend(format!(", on {source}:{line}.").bytes());
                }
                writer.error(&error);
            }
        }
        call.vm.tidy(used_bytes);
        if reply.buffer().get(start) == Some(&b'-')
            && let Ok(command) = codis_command::resolve(call.request)
        {
            self.stats.commands[command.index()].failed += 1;
        }
        Ok(())
    }

    #[inline]
    pub(super) fn running_script(&mut self) -> &mut Running {
        self.scripting.running.as_mut().expect("the server is lent out only during a run")
    }

    /// Once the script has overrun, answers other clients now and then. Fails if the script must end.
    #[inline]
    pub(super) fn attend_to_others(&mut self, now_us: u64) -> mlua::Result<()> {
        let running = self.running_script();
        if now_us >= running.next_serve_us && running.ending.is_none() {
            self.serve_during_script(now_us);
        }
        self.running_script().ending.map_or(Ok(()), |reason| Err(ErrorReply::raise(reason)))
    }

    #[cold]
    fn serve_during_script(&mut self, now_us: u64) {
        let running = self.running_script();
        running.next_serve_us = now_us + SERVE_EVERY_US;
        if !std::mem::replace(&mut running.has_overrun, true) {
            tracing::warn!("a script has run for longer than busy-reply-threshold; other clients get BUSY");
        }
        let error = busy_error(running.kind);
        self.serve_while_busy(Busy::Script(error));
        if self.handle.has_stop_request() {
            if self.running_script().has_written {
                self.exit_in_script(error);
            }
            self.running_script().ending = Some(STOPPING);
        }
    }

    /// Unwinding would send replies, such as those of an enclosing `EXEC`, for writes that are not kept.
    fn exit_in_script(&mut self, busy_error: &'static str) -> ! {
        tracing::warn!("stopping in the middle of a script; its writes are discarded");
        self.busy = Some(Busy::Script(busy_error));
        let failure = self.stop_if_asked().and_then(Result::err).inspect(|error| tracing::error!("{error}"));
        std::process::exit(failure.is_some().into())
    }

    pub(super) fn kill_script(&mut self, kind: Kind, reply: &mut Reply) -> Outcome {
        let running = self.scripting.running.as_mut();
        let running = running.ok_or(Error::new("NOTBUSY No scripts in execution right now."))?;
        if running.has_written {
            return Err(Error::new(
                "UNKILLABLE Sorry the script already executed write commands against the dataset. You can \
                 either wait the script termination or kill the server in a hard way using the SHUTDOWN \
                 NOSAVE command.",
            ));
        }
        if running.kind != kind {
            return Err(Error::new(busy_error(running.kind)));
        }
        running.ending = Some(KILLED);
        reply.ok();
        Ok(())
    }
}
