//! The part of a local cluster's spec that admin verbs change. It is a file, so it outlasts `codis up`.

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};
use codis_control::{MigrationRequest, Order, Phase, Promotion, RebalanceRequest, Spec, Status};
use codis_topology::GroupId;
use serde::{Deserialize, Serialize};

const MAX_MIGRATIONS: usize = 256;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Requests {
    pub(super) groups: u32,
    pub(super) replicas: u32,
    #[serde(default)]
    promotions: BTreeMap<GroupId, Promotion>,
    #[serde(default)]
    migrations: Vec<MigrationRequest>,
    #[serde(default)]
    rebalance: Option<RebalanceRequest>,
    #[serde(default)]
    plans_paused: bool,
}

impl Requests {
    pub(super) fn new(groups: u32, replicas: u32) -> Self {
        Self { groups, replicas, ..Self::default() }
    }

    pub(super) fn put_into(self, spec: &mut Spec) {
        (spec.groups, spec.replicas, spec.balancing.paused) = (self.groups, self.replicas, self.plans_paused);
        (spec.promotions, spec.migrations, spec.rebalance) =
            (self.promotions, self.migrations, self.rebalance);
    }

    pub(super) fn forget_failures(&mut self, status: &Status) {
        let has_failed =
            |id: &str| status.migrations.iter().any(|it| it.id == id && it.phase == Phase::Failed);
        self.migrations.retain(|request| !has_failed(&request.id));
    }

    pub(super) fn take(&mut self, order: Order) -> Result<()> {
        let position = |name: &str| {
            let found = self.migrations.iter().position(|request| request.name == name);
            found.with_context(|| format!("there is no request named {name:?}; see `codis slot list`"))
        };
        match order {
            Order::Scale { groups, replicas } => {
                (self.groups, self.replicas) =
                    (groups.unwrap_or(self.groups), replicas.unwrap_or(self.replicas));
            }
            Order::Promote(group, promotion) => drop(self.promotions.insert(group, promotion)),
            Order::Migrate(request) => {
                ensure!(
                    self.migrations.len() < MAX_MIGRATIONS,
                    "there are {MAX_MIGRATIONS} migrations already; remove some with `codis slot cancel`"
                );
                self.migrations.push(request);
            }
            Order::PauseMigration { name, paused } => {
                let index = position(&name)?;
                self.migrations[index].paused = paused;
            }
            Order::RemoveMigration { name } => drop(self.migrations.remove(position(&name)?)),
            Order::Rebalance(request) => self.rebalance = request,
            Order::PausePlans(paused) => self.plans_paused = paused,
        }
        Ok(())
    }
}
