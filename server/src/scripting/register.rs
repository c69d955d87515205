//! Runs a library's code to learn its functions.

use std::{
    collections::BTreeMap,
    rc::Rc,
    sync::Arc,
    time::{Duration, Instant},
};

use mlua::{Lua, RegistryKey, Value};

use super::{
    header::{self, ScriptFlags},
    native::{Arguments, ErrorReply},
    vm::{Failure, Vm, message_of},
};
use crate::commands::Error;

pub(super) struct Library {
    pub(super) name: String,
    pub(super) source: Arc<[u8]>,
    /// By name in lower case.
    pub(super) functions: BTreeMap<Vec<u8>, Rc<Function>>,
}

pub(super) struct Function {
    pub(super) name: String,
    pub(super) description: Option<Vec<u8>>,
    pub(super) flags: ScriptFlags,
    pub(super) callback: RegistryKey,
}

/// What loading one library may take.
#[derive(Clone, Copy)]
pub(super) struct Allowance {
    time: Duration,
    memory_bytes: usize,
}

impl Allowance {
    /// A library that was accepted once must load again on a slower machine, or under a lower limit.
    pub(super) fn for_stored(memory_bytes: usize) -> Self {
        Self { time: Duration::from_secs(60), memory_bytes: memory_bytes.max(1 << 30) }
    }

    pub(super) fn for_new(memory_bytes: usize) -> Self {
        Self { time: Duration::from_millis(500), memory_bytes }
    }
}

/// The interpreter has one while a library's code runs.
struct Loading {
    deadline: Instant,
    functions: BTreeMap<Vec<u8>, Rc<Function>>,
}

impl Library {
    pub(super) fn load(vm: &Vm, source: Arc<[u8]>, allowance: Allowance) -> Result<Self, Error> {
        let (name, code) = header::of_library(&source)?;
        vm.lua.expire_registry_values();
        let code = vm.compile(code, allowance.memory_bytes).map_err(|error| {
            vm.collect_garbage();
            format!("ERR Error compiling function: {}", message_of(&error))
        })?;
        vm.lua
            .set_app_data(Loading { deadline: Instant::now() + allowance.time, functions: BTreeMap::new() });
        let outcome = vm.run_library(&code, allowance.memory_bytes);
        let Loading { functions, .. } = vm.lua.remove_app_data().expect("it was set above");
        match outcome {
            Err(Failure { error, .. }) => {
                Err(Error::quoting("ERR Error registering functions: ", &error.text, ""))
            }
            Ok(()) if functions.is_empty() => Err(Error::new("ERR No functions registered")),
            Ok(()) => Ok(Self { name, source, functions }),
        }
    }
}

pub(super) fn check_deadline(lua: &Lua) -> mlua::Result<()> {
    let is_late = lua.app_data_ref::<Loading>().is_some_and(|loading| Instant::now() > loading.deadline);
    if is_late { Err(ErrorReply::raise("ERR FUNCTION LOAD timeout")) } else { Ok(()) }
}

fn refuse<T>(reason: &str) -> mlua::Result<T> {
    Err(ErrorReply::raise(&format!("ERR {reason}")))
}

#[derive(Default)]
struct Declaration {
    name: Option<Vec<u8>>,
    callback: Option<mlua::Function>,
    description: Option<Vec<u8>>,
    flags: ScriptFlags,
}

pub(super) fn register_function(args: Arguments) -> mlua::Result<()> {
    let lua = args.lua;
    if lua.app_data_ref::<Loading>().is_none() {
        return refuse("redis.register_function can only be called on FUNCTION LOAD command");
    }
    let Declaration { name, callback, description, flags } = declaration(&args)?;
    let Some(name) = name else { return refuse("redis.register_function must get a function name argument") };
    let Some(callback) = callback else {
        return refuse("redis.register_function must get a callback argument");
    };
    let name = header::valid_name(&name).map_err(ErrorReply::raise)?;
    let key = name.to_ascii_lowercase().into_bytes();
    let function = Function { name, description, flags, callback: lua.create_registry_value(callback)? };
    match lua.app_data_mut::<Loading>().and_then(|mut loading| loading.functions.insert(key, function.into()))
    {
        Some(_) => refuse("Function already exists in the library"),
        None => Ok(()),
    }
}

fn declaration(args: &Arguments) -> mlua::Result<Declaration> {
    let mut declared = Declaration::default();
    match (args.len(), args.get(1)) {
        (1, Some(Value::Table(named))) => named.for_each(|key, value| declared.set(args.lua, key, value))?,
        (1, _) => {
            return refuse(
                "calling redis.register_function with a single argument is only applicable to Lua table \
                 (representing named arguments).",
            );
        }
        (2, _) => {
            let Some(name) = args.text(1)? else {
                return refuse("first argument to redis.register_function must be a string");
            };
            let Some(Value::Function(callback)) = args.get(2) else {
                return refuse("second argument to redis.register_function must be a function");
            };
            (declared.name, declared.callback) = (Some(name.as_bytes().to_vec()), Some(callback.clone()));
        }
        _ => return refuse("wrong number of arguments to redis.register_function"),
    }
    Ok(declared)
}

impl Declaration {
    fn set(&mut self, lua: &Lua, key: Value, value: Value) -> mlua::Result<()> {
        let Value::String(key) = key else {
            return refuse("named argument key given to redis.register_function is not a string");
        };
        let key = key.to_string_lossy().to_ascii_lowercase();
        let must_be = |what| format!("{key} argument given to redis.register_function must be a {what}");
        let text = |value| match lua.coerce_string(value)? {
            Some(text) => Ok(Some(text.as_bytes().to_vec())),
            None => refuse(&must_be("string")),
        };
        match (key.as_str(), value) {
            ("function_name", value) => self.name = text(value)?,
            ("description", value) => self.description = text(value)?,
            ("callback", Value::Function(callback)) => self.callback = Some(callback),
            ("callback", _) => return refuse(&must_be("function")),
            ("flags", Value::Table(names)) => {
                for name in names.sequence_values::<Value>() {
                    let name = name?.as_string().map(|name| name.as_bytes().to_ascii_lowercase());
                    let flag = name.and_then(|name| ScriptFlags::named(&name));
                    self.flags |= flag.map_or_else(|| refuse("unknown flag given"), Ok)?;
                }
            }
            ("flags", _) => {
                return refuse(
                    "flags argument to redis.register_function must be a table representing function flags",
                );
            }
            _ => return refuse("unknown argument given to redis.register_function"),
        }
        Ok(())
    }
}
