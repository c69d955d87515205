//! Lua scripts and functions.
//!
//! A script runs its commands inside the request that started it, so it reaches the log and the replicas as
//! their effects, in one unit. Scripts and functions have an interpreter each, made when first needed.

mod api;
mod cache;
mod calls;
mod convert;
mod eval;
mod functions;
mod header;
mod libraries;
mod libs;
mod native;
mod register;
mod rules;
mod run;
mod sharing;
mod vm;

pub(crate) use eval::COMMANDS as SCRIPT_COMMANDS;
pub(crate) use functions::COMMANDS as FUNCTION_COMMANDS;
pub(crate) use sharing::COMMANDS as SHARING_COMMANDS;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Settings {
    /// How long a script runs before other clients are told so. Zero means never.
    pub(crate) busy_after_ms: u64,
    /// For each of the two interpreters.
    pub(crate) max_memory_bytes: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self { busy_after_ms: 5000, max_memory_bytes: 1 << 30 }
    }
}

#[derive(Default)]
pub(crate) struct Scripting {
    cache: cache::Cache,
    libraries: libraries::Libraries,
    running: Option<run::Running>,
    /// The request that started the running function, for `FUNCTION STATS`.
    request: Vec<u8>,
    scratch: calls::Scratch,
}

/// For `INFO`.
pub(crate) struct Figures {
    pub(crate) scripts: usize,
    pub(crate) script_source_bytes: usize,
    pub(crate) script_vm_bytes: usize,
    pub(crate) libraries: usize,
    pub(crate) functions: usize,
    pub(crate) library_source_bytes: usize,
    pub(crate) function_vm_bytes: usize,
}

impl Scripting {
    /// What Lua itself holds. `lua-memory-limit` bounds it.
    pub(crate) fn vm_bytes(&self) -> usize {
        self.cache.vm.used_bytes() + self.libraries.vm.used_bytes()
    }

    pub(crate) fn figures(&self) -> Figures {
        let Self { cache, libraries, .. } = self;
        Figures {
            scripts: cache.len(),
            script_source_bytes: cache.source_bytes(),
            script_vm_bytes: cache.vm.used_bytes(),
            libraries: libraries.iter().len(),
            functions: libraries.function_count(),
            library_source_bytes: libraries.iter().map(|library| library.source.len()).sum(),
            function_vm_bytes: libraries.vm.used_bytes(),
        }
    }
}
