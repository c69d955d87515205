//! Makes a script that `EVAL` brings to one group known to all, as it would be to one Redis.

use std::{
    collections::HashSet,
    hash::{BuildHasher, RandomState},
};

use codis_command::Command;
use codis_link::data;
use codis_resp::{Args, write_command};

use crate::{backend::Context, worker::Worker};

const MAX_KNOWN_SCRIPTS: usize = 4096;

/// The scripts that this worker has sent to every group. Forgetting one only costs sending it again.
#[derive(Default)]
pub(crate) struct KnownScripts {
    hasher: RandomState,
    digests: HashSet<u64>,
}

impl KnownScripts {
    pub(crate) fn forget(&mut self) {
        self.digests.clear();
    }

    fn is_new(&mut self, script: &[u8]) -> bool {
        if self.digests.len() >= MAX_KNOWN_SCRIPTS {
            self.forget();
        }
        self.digests.insert(self.hasher.hash_one(script))
    }
}

impl Worker {
    /// Nobody waits for this: a group that misses it answers `NOSCRIPT`, and the client sends the script again.
    pub(crate) fn spread_script(&mut self, command: &Command, args: Args) {
        if !matches!(command.name, "eval" | "eval_ro") || !self.scripts.is_new(&args[1]) {
            return;
        }
        for group in 0..self.groups.all().len() {
            if let Ok(link) = self.shared_link(group) {
                let load = [data::CACHE.as_bytes(), &args[1]];
                self.send(link, Context::default(), 1, None, |out| write_command(out, load));
            }
        }
    }
}
