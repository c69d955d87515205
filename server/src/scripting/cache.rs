//! Compiled scripts, by the SHA-1 of their source.

use std::{
    cell::Cell,
    collections::{HashMap, VecDeque},
    rc::Rc,
};

use mlua::RegistryKey;
use sha1::{Digest as _, Sha1};

use super::{
    header::{self, ScriptFlags},
    vm::{Kind, LazyVm, message_of},
};
use crate::commands::Error;

/// Applications that paste values into their scripts make new ones without end.
const MAX_EVICTABLE_SCRIPTS: usize = 10_000;
const MAX_EVICTABLE_BYTES: usize = 32 << 20;

/// In lower-case hexadecimal.
pub(super) type Digest = [u8; 40];

pub(super) fn digest_of(source: &[u8]) -> Digest {
    let mut digest = [0; 40];
    hex::encode_to_slice(Sha1::digest(source), &mut digest).expect("a SHA-1 has 20 bytes");
    digest
}

pub(super) struct Script {
    pub(super) digest: Digest,
    pub(super) code: RegistryKey,
    pub(super) flags: Option<ScriptFlags>,
    source: Box<[u8]>,
    /// `SCRIPT LOAD` promised that it stays.
    kept: Cell<bool>,
    /// It has run again since eviction last passed it.
    used: Cell<bool>,
}

#[derive(Default)]
pub(super) struct Cache {
    pub(super) vm: LazyVm,
    scripts: HashMap<Digest, Rc<Script>>,
    /// Those that came by `EVAL`, oldest first.
    evictable: VecDeque<Rc<Script>>,
    evictable_bytes: usize,
    source_bytes: usize,
}

impl Cache {
    pub(super) fn len(&self) -> usize {
        self.scripts.len()
    }

    pub(super) fn source_bytes(&self) -> usize {
        self.source_bytes
    }

    /// The sources of the scripts that are kept for good, or of the others.
    pub(super) fn sources(&self, kept: bool) -> impl Iterator<Item = &[u8]> {
        self.scripts.values().filter(move |script| script.kept.get() == kept).map(|script| &*script.source)
    }

    /// Takes a digest in either case.
    pub(super) fn find(&self, digest: &[u8]) -> Option<Rc<Script>> {
        let mut digest = Digest::try_from(digest).ok()?;
        digest.make_ascii_lowercase();
        self.scripts.get(&digest).inspect(|script| script.used.set(true)).cloned()
    }

    pub(super) fn load(&mut self, source: &[u8], keep: bool, max_bytes: usize) -> Result<Rc<Script>, Error> {
        let digest = digest_of(source);
        if let Some(script) = self.find(&digest) {
            script.kept.set(script.kept.get() || keep);
            return Ok(script);
        }
        let (flags, code) = header::of_script(source)?;
        // Half of the memory is left for running.
        let code = self.compile(code, max_bytes / 2)?;
        let (source_bytes, kept, used) = (source.len(), Cell::new(keep), Cell::new(false));
        let script = Rc::new(Script { digest, code, flags, source: source.into(), kept, used });
        if !keep {
            self.evict_down_to(MAX_EVICTABLE_SCRIPTS - 1, MAX_EVICTABLE_BYTES.saturating_sub(source_bytes));
            self.evictable.push_back(script.clone());
            self.evictable_bytes += source_bytes;
        }
        self.source_bytes += source_bytes;
        self.scripts.insert(digest, script.clone());
        Ok(script)
    }

    fn compile(&mut self, code: &[u8], max_bytes: usize) -> Result<RegistryKey, Error> {
        let vm = self.vm.get(Kind::Script);
        let mut compiled = vm.compile(code, max_bytes);
        for spared in [usize::MAX, 0] {
            if let Err(mlua::Error::MemoryError(_)) = compiled {
                self.evict_down_to(spared, spared);
                vm.collect_garbage();
                compiled = vm.compile(code, max_bytes);
            }
        }
        compiled.map_err(|error| match error {
            mlua::Error::MemoryError(_) => {
                Error::new("OOM loaded scripts would take over half of lua-memory-limit; see SCRIPT FLUSH")
            }
            error => format!("ERR Error compiling script (new function): {}", message_of(&error)).into(),
        })
    }

    fn evict_down_to(&mut self, scripts: usize, bytes: usize) {
        while (self.evictable.len() > scripts || self.evictable_bytes > bytes)
            && let Some(script) = self.evictable.pop_front()
        {
            if script.used.take() && !script.kept.get() {
                self.evictable.push_back(script);
                continue;
            }
            self.evictable_bytes -= script.source.len();
            if !script.kept.get() {
                self.source_bytes -= script.source.len();
                self.scripts.remove(&script.digest);
            }
        }
    }
}
