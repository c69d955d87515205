//! Gathers the control loop's spec from a CodisCluster, its ServerGroups and its SlotMigrations.
//! It checks again what the CRD checks, since the one installed may be of another version.

use std::time::Duration;

use codis_control::{Autoscaling, Balancing, Failover, Promotion, RebalanceRequest, Spec};
use codis_topology::{ClusterId, DATABASES, GroupId, MemberId, SlotCount};

use crate::{
    Error,
    cache::Cache,
    convert::unsigned,
    error::Result,
    migration,
    resources::{self, CodisCluster, Persistence, Rebalancing, ServerGroup, Share, SlotMigration, Weight},
};

pub(crate) fn of(
    cluster: &CodisCluster,
    id: &ClusterId,
    groups: &Cache<ServerGroup>,
    migrations: &Cache<SlotMigration>,
) -> Result<Spec> {
    let spec = &cluster.spec;
    spec.server.settings(spec.persistence)?;
    let database = |&db: &i32| u8::try_from(db).ok().filter(|&db| db < DATABASES);
    let pinned_databases: Option<_> = spec.pinned_databases.iter().map(database).collect();
    let share = |Share { group, slots }: &Share| {
        let slots = slots.parse().map_err(|error| misstated("layout", error))?;
        Ok((GroupId(count(*group, 1, "layout")?), slots))
    };
    let timeout = count(spec.failover.timeout_milliseconds, 1, "failover.timeoutMilliseconds")?;
    Ok(Spec {
        cluster: id.clone(),
        groups: count(spec.groups, 1, "groups")?,
        replicas: count(spec.replicas_per_group, 0, "replicasPerGroup")?,
        proxies: if spec.proxy.autoscaled { 1 } else { count(spec.proxy.replicas, 1, "proxy.replicas")? },
        slot_count: SlotCount::try_from(i64::from(spec.slots)).map_err(|_| invalid("slots"))?,
        pinned_databases: pinned_databases.ok_or_else(|| invalid("pinnedDatabases"))?,
        persistent: spec.persistence != Persistence::None,
        durability: spec.durability.into(),
        replica_reads: spec.replica_reads,
        failover: Failover {
            automatic: spec.failover.automatic,
            timeout: Duration::from_millis(timeout.into()),
        },
        first_layout: spec.layout.iter().map(share).collect::<Result<_>>()?,
        promotions: groups.of(cluster).iter().filter_map(|it| promotion(it)).collect(),
        migrations: migration::requests(cluster, id, migrations),
        rebalance: spec.rebalancing.request.as_ref().map(|request| RebalanceRequest {
            id: request.id.clone(),
            by: request.by.map(Into::into),
            bytes_per_second: request.bytes_per_second.map(unsigned),
            paused: request.paused,
        }),
        balancing: balancing(&spec.rebalancing, spec.paused)?,
        autoscaling: spec.autoscaling.as_ref().map(autoscaling).transpose()?,
        ..Spec::default()
    })
}

fn promotion(group: &ServerGroup) -> Option<(GroupId, Promotion)> {
    let resources::Promotion { id, pod, force } = group.spec.promotion.clone()?;
    Some((GroupId(group.spec.id as u32), Promotion { id, member: pod.map(MemberId), force }))
}

fn balancing(wanted: &Rebalancing, is_cluster_paused: bool) -> Result<Balancing> {
    let field = "rebalancing.weights";
    let weight = |it: &Weight| Ok((GroupId(count(it.group, 1, field)?), count(it.weight, 0, field)?));
    let window = wanted.window.as_deref().map(str::parse).transpose();
    Ok(Balancing {
        by: wanted.by.into(),
        weights: wanted.weights.iter().map(weight).collect::<Result<_>>()?,
        automatic: wanted.automatic,
        window: window.map_err(|error| misstated("rebalancing.window", error))?,
        bytes_per_second: wanted.bytes_per_second.map(unsigned),
        paused: wanted.paused || is_cluster_paused,
    })
}

fn autoscaling(wanted: &resources::Autoscaling) -> Result<Autoscaling> {
    let number = |value| count(value, 0, "autoscaling");
    Ok(Autoscaling {
        min_groups: number(wanted.min_groups)?,
        max_groups: number(wanted.max_groups)?,
        grow_above_percent: number(wanted.grow_above_percent)?,
        shrink_below_percent: number(wanted.shrink_below_percent)?,
        cooldown: Duration::from_secs(number(wanted.cooldown_seconds)?.into()),
    })
}

fn count(value: i32, least: u32, field: &str) -> Result<u32> {
    u32::try_from(value).ok().filter(|&count| count >= least).ok_or_else(|| invalid(field))
}

fn invalid(field: &str) -> Error {
    misstated(field, "the value is not supported")
}

fn misstated(field: &str, cause: impl std::fmt::Display) -> Error {
    Error::blocked("InvalidSpec", format!("spec.{field}: {cause}"))
}
