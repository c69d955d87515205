//! The loaded libraries. Each change happens entirely or not at all.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    rc::Rc,
    sync::Arc,
};

use super::{
    register::{Allowance, Function, Library},
    vm::{Kind, LazyVm},
};
use crate::{
    commands::{Error, Outcome},
    server::Server,
};

/// What becomes of the libraries that are there already.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Policy {
    Append,
    /// Those of the same name go.
    Replace,
    /// All go.
    Flush,
}

#[derive(Default)]
pub(super) struct Libraries {
    pub(super) vm: LazyVm,
    by_name: BTreeMap<String, Library>,
    /// By name in lower case.
    functions: HashMap<Vec<u8>, Rc<Function>>,
}

impl Libraries {
    pub(super) fn iter(&self) -> impl ExactSizeIterator<Item = &Library> + Clone {
        self.by_name.values()
    }

    pub(super) fn function_count(&self) -> usize {
        self.functions.len()
    }

    pub(super) fn function(&self, name: &[u8]) -> Option<Rc<Function>> {
        self.functions.get(name).or_else(|| self.functions.get(&name.to_ascii_lowercase())).cloned()
    }

    pub(super) fn add(
        &mut self,
        sources: impl IntoIterator<Item: Into<Arc<[u8]>>>,
        policy: Policy,
        allowance: Allowance,
    ) -> Outcome {
        if policy == Policy::Flush {
            let mut fresh = Self::default();
            fresh.add(sources, Policy::Append, allowance)?;
            *self = fresh;
            return Ok(());
        }
        let mut incoming = BTreeMap::new();
        for source in sources {
            let library = Library::load(&self.vm.get(Kind::Function), source.into(), allowance)?;
            let name = library.name.clone();
            if incoming.contains_key(&name) || (policy == Policy::Append && self.by_name.contains_key(&name))
            {
                return Err(already_exists(&name));
            }
            incoming.insert(name, library);
        }
        self.check_function_names(&incoming)?;
        for name in incoming.keys() {
            self.remove(name);
        }
        self.functions.extend(incoming.values().flat_map(|library| library.functions.clone()));
        self.by_name.extend(incoming);
        Ok(())
    }

    /// The name of one of these libraries that is there already.
    pub(super) fn first_present(&self, sources: &[Vec<u8>]) -> Option<String> {
        let names = sources.iter().filter_map(|source| super::header::of_library(source).ok());
        names.map(|(name, _)| name).find(|name| self.by_name.contains_key(name))
    }

    /// Returns whether it was there.
    pub(super) fn remove(&mut self, name: &str) -> bool {
        let Some(library) = self.by_name.remove(name) else { return false };
        for name in library.functions.keys() {
            self.functions.remove(name);
        }
        true
    }

    fn check_function_names(&self, incoming: &BTreeMap<String, Library>) -> Outcome {
        let replaced = incoming.keys().filter_map(|name| self.by_name.get(name));
        let freed: HashSet<_> = replaced.flat_map(|library| library.functions.keys()).collect();
        let mut taken = HashSet::new();
        for (key, function) in incoming.values().flat_map(|library| &library.functions) {
            if !taken.insert(key) || (self.functions.contains_key(key) && !freed.contains(key)) {
                return Err(format!("ERR Function {} already exists", function.name).into());
            }
        }
        Ok(())
    }
}

fn already_exists(library: &str) -> Error {
    format!("ERR Library '{library}' already exists").into()
}

impl Server {
    /// For snapshots.
    pub(crate) fn library_sources(&self) -> Vec<Arc<[u8]>> {
        self.scripting.libraries.iter().map(|library| library.source.clone()).collect()
    }

    /// Takes the libraries of a snapshot in place of all others. It records no effect.
    pub(crate) fn replace_libraries(&mut self, sources: impl IntoIterator<Item: Into<Arc<[u8]>>>) -> Outcome {
        let allowance = Allowance::for_stored(self.config.scripting.max_memory_bytes);
        self.scripting.libraries.add(sources, Policy::Flush, allowance)
    }
}
