//! Reads one cluster's status, and stores orders in its resources.

use std::cell::RefCell;

use codis_control::{MigrationRequest, MigrationStatus, Order, Phase, Record, Status};
use kube::{
    Api, Client, ResourceExt,
    api::{ListParams, Patch, PatchParams, PostParams},
};
use serde_json::{Value, json};

use super::bounded;
use crate::{
    Error,
    cache::Kind,
    conditions::{Verdict, readiness},
    convert::{proxy_status, signed},
    error::{Attempt, Result},
    names,
    resources::{CodisCluster, Measure, ServerGroup, SlotMigration, SlotMigrationSpec},
};

pub struct Session {
    client: Client,
    cluster: String,
    /// As last reported, so that one that is deleted while it is awaited is seen to end.
    migrations: RefCell<Vec<MigrationStatus>>,
}

impl Session {
    pub(super) fn new(client: Client, cluster: String) -> Self {
        Self { client, cluster, migrations: RefCell::default() }
    }

    /// The cluster as the operator last reported it.
    pub async fn status(&self) -> Result<Status, Error> {
        bounded(async {
            // The operator writes the cluster's status last, so what is read after it is no older.
            let cluster: CodisCluster = self.get(&self.cluster).await?;
            let its_own = ListParams::default().labels(&format!("{}={}", names::CLUSTER, self.cluster));
            let mut groups =
                self.api::<ServerGroup>().list(&its_own).await.to("list the ServerGroups")?.items;
            groups.sort_by_key(|group| group.spec.id);
            let migrations = self.migrations().await?;
            Ok(Status { groups: groups.iter().map(Into::into).collect(), migrations, ..summary(&cluster) })
        })
        .await
    }

    async fn migrations(&self) -> Result<Vec<MigrationStatus>> {
        let listed = self.api::<SlotMigration>().list(&ListParams::default()).await;
        let mut listed = listed.to("list the SlotMigrations")?.items;
        listed.retain(|migration| migration.spec.cluster == self.cluster);
        listed.sort_by_key(SlotMigration::creation_timestamp);
        let mut known = self.migrations.borrow_mut();
        known.retain(|old| listed.iter().all(|new| new.name_any() != old.name));
        known.iter_mut().filter(|it| !it.phase.has_ended()).for_each(|it| it.phase = Phase::Cancelled);
        known.extend(listed.iter().map(Into::into));
        Ok(known.clone())
    }

    /// Returns once the order is stored.
    pub async fn submit(&self, order: Order) -> Result<(), Error> {
        bounded(async {
            match order {
                Order::Scale { groups, replicas } => self.scale(groups, replicas).await,
                Order::Promote(group, asked) => {
                    let promotion = json!({"id": asked.id, "pod": asked.member, "force": asked.force});
                    let name = names::group(&self.cluster, group);
                    self.patch::<ServerGroup>(&name, json!({"promotion": promotion})).await
                }
                Order::Migrate(request) => self.migrate(request).await,
                Order::PauseMigration { name, paused } => self.steer(&name, json!({"paused": paused})).await,
                Order::RemoveMigration { name } => self.steer(&name, json!({"cancel": true})).await,
                Order::Rebalance(request) => {
                    let request = request.map(|it| {
                        let (by, rate) = (it.by.map(Measure::from), it.bytes_per_second.map(signed));
                        json!({"id": it.id, "by": by, "bytesPerSecond": rate, "paused": it.paused})
                    });
                    self.patch::<CodisCluster>(&self.cluster, json!({"rebalancing": {"request": request}}))
                        .await
                }
                Order::PausePlans(paused) => {
                    self.patch::<CodisCluster>(&self.cluster, json!({"rebalancing": {"paused": paused}}))
                        .await
                }
            }
        })
        .await
    }

    async fn scale(&self, groups: Option<u32>, replicas: Option<u32>) -> Result<()> {
        if groups.is_some() && self.get::<CodisCluster>(&self.cluster).await?.spec.autoscaling.is_some() {
            return Err(Error::Refused(
                "spec.autoscaling chooses the number of groups; change its bounds".into(),
            ));
        }
        let fields = [("groups", groups), ("replicasPerGroup", replicas)];
        let spec = fields.into_iter().filter_map(|(field, count)| Some((field, count?))).collect();
        self.patch::<CodisCluster>(&self.cluster, spec).await
    }

    async fn migrate(&self, request: MigrationRequest) -> Result<()> {
        let spec = SlotMigrationSpec {
            cluster: self.cluster.clone(),
            slots: request.slots.to_string(),
            to_group: request.to.0.try_into().unwrap_or(i32::MAX),
            bytes_per_second: request.bytes_per_second.map(signed),
            paused: request.paused,
            cancel: false,
            planned_for: None,
        };
        let migration = SlotMigration::new(&request.name, spec);
        let created =
            self.api().create(&PostParams::default(), &migration).await.to("create a SlotMigration")?;
        self.migrations.borrow_mut().push((&created).into());
        Ok(())
    }

    async fn steer(&self, name: &str, spec: Value) -> Result<()> {
        if self.migrations().await?.iter().all(|migration| migration.name != name) {
            return Err(Error::Refused(format!(
                "there is no migration named {name:?}; see `codis slot list`"
            )));
        }
        self.patch::<SlotMigration>(name, spec).await
    }

    fn api<K: Kind>(&self) -> Api<K> {
        Api::default_namespaced(self.client.clone())
    }

    async fn get<K: Kind>(&self, name: &str) -> Result<K> {
        self.api().get(name).await.to(format!("read {} {name}", K::kind(&())))
    }

    async fn patch<K: Kind>(&self, name: &str, spec: Value) -> Result<()> {
        let patched =
            self.api::<K>().patch(name, &PatchParams::default(), &Patch::Merge(json!({"spec": spec}))).await;
        patched.map(drop).to(format!("change {} {name}", K::kind(&())))
    }
}

/// The part of the status that the CodisCluster itself holds.
fn summary(cluster: &CodisCluster) -> Status {
    let (spec, reported) = (&cluster.spec, cluster.status.clone().unwrap_or_default());
    let ready = readiness(cluster, &reported.conditions)
        .unwrap_or_else(|| Verdict::new(false, "Pending", "the operator has not looked at this spec yet"));
    let topology =
        reported.record.and_then(|record| serde_json::from_value(record).ok()).map(|it: Record| it.topology);
    Status {
        ready: ready.holds,
        reason: ready.reason,
        message: ready.message,
        epoch: topology.as_ref().map(|topology| topology.epoch).unwrap_or_default(),
        pinned_databases: topology.map(|topology| topology.pinned_databases).unwrap_or_default(),
        wanted_groups: spec.autoscaling.as_ref().and(reported.wanted_groups).unwrap_or(spec.groups) as u32,
        wanted_replicas: spec.replicas_per_group as u32,
        proxies: reported.proxies.into_iter().filter_map(proxy_status).collect(),
        rebalance: reported.planned_rebalance,
        ..Status::default()
    }
}
