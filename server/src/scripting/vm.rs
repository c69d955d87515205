//! One sandboxed interpreter, and the errors that come out of it.

use std::{cell::Cell, rc::Rc};

use mlua::{
    Error, Function, HookTriggers, Lua, LuaOptions, RegistryKey, Result, StdLib, Table, Value, VmState,
    chunk::ChunkMode,
};

use super::{api, convert::Fields, libs, native::ErrorReply, register, run};

const INSTRUCTIONS_PER_CHECK: u32 = 20_000;
const RUNS_PER_COLLECTOR_STEP: u32 = 16;
const MUCH_GARBAGE_BYTES: usize = 8 << 20;
const SANDBOX: &str = "sandbox";

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Script,
    Function,
}

pub(super) struct Vm {
    pub(super) lua: Lua,
    pub(super) fields: Rc<Fields>,
    kind: Kind,
    run: Function,
    run_library: Function,
    runs: Cell<u32>,
}

/// The memory limit of the running code.
pub(super) struct MemoryLimit(pub(super) usize);

/// Where the error that is ending the script was raised.
#[derive(Clone)]
pub(super) struct Position {
    pub(super) source: String,
    pub(super) line: usize,
}

pub(super) struct Failure {
    pub(super) error: ErrorReply,
    pub(super) position: Option<Position>,
}

/// A server that runs no scripts pays for no interpreter.
#[derive(Default)]
pub(super) struct LazyVm(Option<Rc<Vm>>);

impl LazyVm {
    pub(super) fn get(&mut self, kind: Kind) -> Rc<Vm> {
        self.0.get_or_insert_with(|| Rc::new(Vm::new(kind).expect("the sandbox is valid Lua"))).clone()
    }

    pub(super) fn used_bytes(&self) -> usize {
        self.0.as_ref().map_or(0, |vm| vm.lua.used_memory())
    }
}

impl Vm {
    fn new(kind: Kind) -> Result<Self> {
        let lua = Lua::new_with(StdLib::TABLE | StdLib::STRING | StdLib::MATH, LuaOptions::new())?;
        let (host, fields) = (lua.create_table()?, Rc::new(Fields::new(&lua)?));
        for name in ["coroutine", "math", "string", "table"] {
            host.raw_set(name, lua.globals().raw_get::<Table>(name)?)?;
        }
        libs::install(&lua, &host)?;
        host.raw_set("redis", api::for_running(&lua, kind, &fields)?)?;
        host.raw_set("loading_redis", api::for_loading(&lua)?)?;
        host.raw_set("explain", lua.create_function(explain)?)?;
        host.raw_set("locate", lua.create_function(locate)?)?;
        host.raw_set("checkpoint", lua.create_function(|lua, ()| checkpoint(lua))?)?;

        let sandbox = lua.load(include_str!("sandbox.lua")).set_name(format!("={SANDBOX}"));
        let (environment, run_script, run_function, run_library) = sandbox.call(host)?;
        lua.set_globals(environment)?;
        let triggers = HookTriggers::new().every_nth_instruction(INSTRUCTIONS_PER_CHECK);
        lua.set_global_hook(triggers, |lua, _| checkpoint(lua).map(|()| VmState::Continue))?;
        lua.set_app_data(MemoryLimit(usize::MAX));
        let run = if kind == Kind::Script { run_script } else { run_function };
        lua.gc_collect()?;
        Ok(Self { lua, fields, kind, run, run_library, runs: Cell::new(0) })
    }

    /// Compiled code is kept in the registry, because an interpreter can have only 8,000 handles.
    pub(super) fn compile(&self, code: &[u8], max_bytes: usize) -> Result<RegistryKey> {
        let name = if self.kind == Kind::Script { "@user_script" } else { "@user_function" };
        let chunk = self.lua.load(code).set_name(name).set_mode(ChunkMode::Text);
        self.lua.create_registry_value(self.limited(max_bytes, || chunk.into_function())?)
    }

    pub(super) fn run<'a>(
        &self,
        code: &RegistryKey,
        lists: [impl Iterator<Item = &'a [u8]>; 2],
        max_bytes: usize,
    ) -> std::result::Result<Value, Failure> {
        self.conclude(|| {
            let [keys, arguments] = lists.map(|list| {
                let table = self.lua.create_table_with_capacity(list.size_hint().0, 0)?;
                (1..)
                    .zip(list)
                    .try_for_each(|(at, item)| table.raw_seti(at, self.lua.create_string(item)?))?;
                Ok::<_, Error>(table)
            });
            let call = (self.lua.registry_value::<Function>(code)?, keys?, arguments?);
            self.limited(max_bytes, || self.run.call(call))
        })
    }

    pub(super) fn run_library(
        &self,
        code: &RegistryKey,
        max_bytes: usize,
    ) -> std::result::Result<(), Failure> {
        let library = self.lua.registry_value::<Function>(code);
        self.conclude(|| self.limited(max_bytes, || self.run_library.call(library?))).map(drop)
    }

    /// Follows a run. Lua collects only as it allocates, so an idle interpreter would keep its garbage.
    pub(super) fn tidy(&self, used_bytes_before: usize) {
        self.runs.set(self.runs.get().wrapping_add(1));
        if self.lua.used_memory() > 2 * used_bytes_before + MUCH_GARBAGE_BYTES {
            self.collect_garbage();
        } else if self.runs.get().is_multiple_of(RUNS_PER_COLLECTOR_STEP) {
            // A failure only leaves the garbage for later.
            let _ = self.lua.gc_step();
        }
    }

    /// Frees what dropped scripts and failed runs have left. Lua 5.1 does not do so when it runs short.
    pub(super) fn collect_garbage(&self) {
        self.lua.expire_registry_values();
        if let Err(error) = self.lua.gc_collect() {
            tracing::warn!(%error, "cannot free the memory of scripts");
        }
    }

    /// Without a limit, mlua takes faster paths, so there is one only while users' code runs.
    fn limited<T>(&self, max_bytes: usize, work: impl FnOnce() -> Result<T>) -> Result<T> {
        if let Some(mut limit) = self.lua.app_data_mut::<MemoryLimit>() {
            limit.0 = max_bytes;
        }
        self.lua.set_memory_limit(max_bytes)?;
        let outcome = work();
        self.lua.set_memory_limit(0)?;
        outcome
    }

    fn conclude(&self, work: impl FnOnce() -> Result<(bool, Value)>) -> std::result::Result<Value, Failure> {
        let cause = match work() {
            Ok((true, value)) => return Ok(value),
            Ok((false, cause)) => cause,
            Err(error) => Value::Error(Box::new(error)),
        };
        let position = self.lua.remove_app_data::<Position>();
        let error = self.describe(cause, position.as_ref());
        let mut error = error.unwrap_or_else(|error| uncounted(message_of(&error).as_bytes()));
        if error.text == b"ERR not enough memory" {
            error.text.extend(b" (see lua-memory-limit)");
            self.collect_garbage();
        }
        Err(Failure { error, position })
    }

    fn describe(&self, cause: Value, position: Option<&Position>) -> Result<ErrorReply> {
        let cause = to_lua_error(&self.lua, cause)?;
        if let Value::Table(table) = &cause {
            return Ok(self.fields.error_in(table)?.unwrap_or_else(|| uncounted(b"unknown error")));
        }
        let Some(text) = self.lua.coerce_string(cause.clone())? else {
            return Ok(uncounted(cause.to_string()?.as_bytes()));
        };
        let text = text.as_bytes();
        // The position of one of our wrappers would mean nothing to the user.
        let unplaced = text.strip_prefix(SANDBOX.as_bytes()).and_then(|rest| rest.strip_prefix(b":"));
        Ok(match (unplaced.and_then(|rest| rest.splitn(2, |&byte| byte == b' ').nth(1)), position) {
            (Some(rest), Some(Position { source, line })) => {
                uncounted(&[format!("{}:{line}: ", source.trim_start_matches('@')).as_bytes(), rest].concat())
            }
            (rest, _) => uncounted(rest.unwrap_or(&text)),
        })
    }
}

fn uncounted(message: &[u8]) -> ErrorReply {
    ErrorReply { text: [b"ERR ", message].concat(), counted: false }
}

/// Fails if the running code must end.
fn checkpoint(lua: &Lua) -> Result<()> {
    register::check_deadline(lua)?;
    run::checkpoint()
}

/// The error without mlua's wrapping.
pub(super) fn message_of(error: &Error) -> String {
    match error {
        Error::CallbackError { cause, .. } => message_of(cause),
        Error::MemoryError(_) => "not enough memory".into(),
        Error::RuntimeError(message) | Error::SyntaxError { message, .. } => {
            message.split("\nstack traceback:").next().unwrap_or_default().into()
        }
        other => other.to_string(),
    }
}

/// Errors raised from Rust are opaque to Lua. This gives the string or table that scripts expect.
fn to_lua_error(lua: &Lua, cause: Value) -> Result<Value> {
    let Value::Error(error) = &cause else { return Ok(cause) };
    let mut error = &**error;
    while let Error::CallbackError { cause, .. } = error {
        error = cause;
    }
    match error.downcast_ref::<ErrorReply>() {
        Some(reply) => reply.to_table(lua).map(Value::Table),
        None => lua.create_string(message_of(error)).map(Value::String),
    }
}

fn explain(lua: &Lua, cause: Value) -> Result<Value> {
    checkpoint(lua)?;
    to_lua_error(lua, cause)
}

/// The handler of errors that nothing catches. It notes the nearest line of the user's code.
fn locate(lua: &Lua, cause: Value) -> Result<Value> {
    let position = (1..8).find_map(|level| {
        lua.inspect_stack(level, |frame| {
            let source = frame.source().source.filter(|source| !source.starts_with('='))?;
            Some(Position { source: source.chars().take(60).collect(), line: frame.current_line()? })
        })?
    });
    if let Some(position) = position {
        lua.set_app_data(position);
    }
    Ok(cause)
}
