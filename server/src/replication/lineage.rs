//! What a server knows about the origin of its data. It is stored with that data, and lost with it.

use std::sync::LazyLock;

use codis_link::random_token;
use codis_topology::{History, Incarnation};
use serde::{Deserialize, Serialize};

use crate::{persistence::Fsync, server::Server};

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Lineage {
    pub(crate) history: History,
    pub(crate) incarnation: Incarnation,
    pub(super) keeping: Keeping,
}

impl Default for Lineage {
    fn default() -> Self {
        let incarnation = Incarnation { store: random_token(), generation: 0 };
        Self { history: History::default(), incarnation, keeping: Keeping::Loosely }
    }
}

impl Lineage {
    pub(super) fn to_bytes(&self) -> Vec<u8> {
        serde_json::to_vec(self).expect("it is plain data")
    }
}

static BOOT: LazyLock<Option<String>> =
    LazyLock::new(|| std::fs::read_to_string("/proc/sys/kernel/random/boot_id").ok());

/// How a write is kept by the time it is acknowledged, and so which crashes can lose it.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) enum Keeping {
    Synced,
    /// The kernel has it, which is enough for as long as this boot of the machine lasts.
    Written {
        boot: String,
    },
    /// Only a clean stop stores it.
    Loosely,
}

impl Server {
    /// For a member of a cluster, once it has loaded its data.
    pub(crate) fn resume_lineage(&mut self) {
        if self.membership.is_none() {
            return;
        }
        // Its offset must count every write, or two different copies could claim the same one.
        self.db.effects.set_recording(true);
        let mut lineage: Lineage = serde_json::from_slice(self.persistence.history()).unwrap_or_default();
        let is_intact = match &lineage.keeping {
            Keeping::Synced => true,
            Keeping::Written { boot } if BOOT.as_ref() == Some(boot) => true,
            _ => self.persistence.stopped_cleanly(),
        };
        if !is_intact {
            lineage.incarnation.generation = fastrand::u32(1..);
        }
        self.set_lineage(lineage);
    }

    /// To be called when the settings of persistence may have changed.
    pub(crate) fn review_keeping(&mut self) {
        if self.membership.is_some() && self.replication.lineage.keeping != self.keeping() {
            self.set_lineage(self.replication.lineage.clone());
        }
    }

    pub(super) fn keeping(&self) -> Keeping {
        match (&self.config.persistence, &*BOOT) {
            (settings, _) if !settings.log => Keeping::Loosely,
            (settings, _) if settings.fsync == Fsync::Always => Keeping::Synced,
            (_, Some(boot)) => Keeping::Written { boot: boot.clone() },
            (_, None) => Keeping::Loosely,
        }
    }

    pub(super) fn set_lineage(&mut self, mut lineage: Lineage) {
        lineage.keeping = self.keeping();
        self.set_history(&lineage.to_bytes());
        self.replication.lineage = lineage;
    }
}
