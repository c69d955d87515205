//! One cluster: its status, with the members' latest figures filled in.

use std::net::SocketAddr;

use codis_control::{GroupStatus, Host, Measure, MigrationStatus, ProxyStatus, ServerStatus};
use codis_link::FeedState;
use codis_topology::MemberId;
use schemars::JsonSchema;
use serde::Serialize;

use super::{entry::Reader, health::Health, table::Nothing};
use crate::{
    Cluster, ClusterName, Failure,
    live::{Figures, Reading, own_keys},
};

/// Declares the API's own copy of an enum, which must stay as it is when the original changes.
macro_rules! mirror {
    ($(#[$attribute:meta])* $name:ident of $original:ty { $($variant:ident),+ }) => {
        #[derive(Serialize, JsonSchema)]
        $(#[$attribute])*
        enum $name { $($variant),+ }

        impl From<$original> for $name {
            fn from(original: $original) -> Self {
                match original { $(<$original>::$variant => Self::$variant),+ }
            }
        }
    };
}

mirror! {
    #[serde(rename_all = "camelCase")]
    Durability of codis_topology::Durability { Replicated, Async }
}
mirror! {
    /// `none` is a server that has started and has not been given a role.
    #[serde(rename_all = "camelCase")]
    Role of codis_control::Role { Primary, Replica, None }
}
mirror! {
    /// Who wanted a migration. All but `request` are plans of the control loop.
    #[serde(rename_all = "camelCase")]
    Origin of codis_control::Origin { Request, Scaling, Rebalance, AutomaticRebalance }
}
mirror! {
    /// As in a SlotMigration. The last three are final, and `Online` is success.
    Phase of codis_control::Phase { PreMigrate, Migrating, Switching, Online, Failed, Cancelled }
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub(super) struct Overview {
    #[serde(flatten)]
    name: ClusterName,
    health: Health,
    /// Of the topology; 0 until the slots are dealt.
    epoch: u64,
    slot_count: usize,
    pinned_databases: Vec<u8>,
    durability: Durability,
    wanted_groups: u32,
    /// In each group, besides the primary.
    wanted_replicas: u32,
    /// Whether autoscaling chooses the number of groups.
    autoscaled: bool,
    /// What scaling evens out, and rebalancing unless it is told otherwise.
    balance_by: Measure,
    /// Null if no place is set.
    backup_destination: Option<String>,
    figures: Figures,
    groups: Vec<Group>,
    proxies: Vec<Proxy>,
    /// Those under way or asked for, and the last few others, oldest first.
    migrations: Vec<Migration>,
    /// The slots that are being copied just now.
    batches: Vec<Batch>,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Group {
    id: u32,
    /// As in `0-127,300`.
    slots: String,
    /// Rises each time that a primary is appointed.
    term: u64,
    /// Its primary serves.
    ready: bool,
    keys: Option<u64>,
    memory_bytes: Option<u64>,
    memory_limit_bytes: Option<u64>,
    members: Vec<Server>,
    /// The answer to its last request for a promotion.
    promotion: Option<PromotionAnswer>,
}

#[derive(Serialize, JsonSchema)]
struct PromotionAnswer {
    /// As in the action's receipt.
    id: String,
    done: bool,
    message: String,
}

/// Where a member is.
#[derive(Serialize, JsonSchema)]
struct Place {
    name: String,
    addr: String,
    /// Under `codis up`. On Kubernetes the name is the pod's.
    pid: Option<u32>,
    zone: Option<String>,
    /// Why the dashboard could not get its figures, if it could not.
    silence: Option<String>,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Server {
    #[serde(flatten)]
    place: Place,
    role: Role,
    /// It is up, and holds all that its group has.
    in_sync: bool,
    /// How much of its primary's stream a replica has yet to acknowledge, while it follows that stream.
    lag_bytes: Option<u64>,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Proxy {
    #[serde(flatten)]
    place: Place,
    ready: bool,
    clients: Option<u64>,
    requests_per_second: Option<f64>,
    errors_per_second: Option<f64>,
    p99_microseconds: Option<u64>,
    /// 1 is a whole core.
    cpu: Option<f64>,
    memory_bytes: Option<u64>,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Migration {
    name: String,
    origin: Origin,
    slots: String,
    to_group: u32,
    phase: Phase,
    paused: bool,
    /// It is complete, and rebalancing leaves its slots where they are until it is cancelled.
    holds_slots: bool,
    /// What it is waiting for, or why it failed.
    message: String,
    slots_done: u32,
    slots_total: u32,
    keys_done: u64,
    /// An estimate until it ends.
    keys_total: u64,
    bytes_done: u64,
    seconds_left: Option<u64>,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Batch {
    from_group: u32,
    to_group: u32,
    slots: String,
}

pub(super) async fn show(reader: Reader, _: Nothing) -> Result<Overview, Failure> {
    let Reader { name, cluster, monitor, .. } = reader;
    let reading = monitor.reading(&cluster).await;
    let (spec, status, sources) =
        (&cluster.spec, &cluster.status, Sources { cluster: &cluster, reading: &reading });
    let batches = cluster.record.iter().flat_map(|record| &record.topology.moves);
    Ok(Overview {
        name,
        health: Health::of(status, &reading.figures),
        epoch: status.epoch.0,
        slot_count: spec.slot_count.get(),
        pinned_databases: status.pinned_databases.iter().copied().collect(),
        durability: spec.durability.into(),
        wanted_groups: status.wanted_groups,
        wanted_replicas: status.wanted_replicas,
        autoscaled: spec.autoscaling.is_some(),
        balance_by: spec.balancing.by,
        backup_destination: cluster.backup_destination.clone(),
        figures: reading.figures,
        groups: status.groups.iter().map(|it| sources.group(it)).collect(),
        proxies: status.proxies.iter().map(|it| sources.proxy(it)).collect(),
        migrations: status.migrations.iter().map(|it| sources.migration(it)).collect(),
        batches: batches
            .map(|it| Batch { from_group: it.from.0, to_group: it.to.0, slots: it.slots.to_string() })
            .collect(),
    })
}

struct Sources<'a> {
    cluster: &'a Cluster,
    reading: &'a Reading,
}

impl Sources<'_> {
    fn group(&self, status: &GroupStatus) -> Group {
        let recorded = self.cluster.record.as_ref().and_then(|record| record.topology.group(status.id));
        let holder = recorded.and_then(|group| self.reading.holder(group));
        let server = |it: &ServerStatus| {
            let feed = holder.and_then(|holder| holder.primary.as_ref()?.replicas.get(&it.name));
            Server {
                place: self.place(&it.name, it.addr, &it.host),
                role: it.role.into(),
                in_sync: it.in_sync,
                lag_bytes: feed.filter(|it| it.feed == FeedState::Streaming).map(|it| it.lag_bytes),
            }
        };
        Group {
            id: status.id.0,
            // The record is never behind the batches, as the status may be.
            slots: recorded.map_or(&status.slots, |group| &group.slots).to_string(),
            term: status.term.0,
            ready: status.ready,
            keys: holder.map(own_keys),
            memory_bytes: holder.map(|it| it.used_memory_bytes),
            memory_limit_bytes: holder.map(|it| it.max_memory_bytes).filter(|&limit| limit > 0),
            members: status.members.iter().map(server).collect(),
            promotion: status.promotion.clone().map(|it| PromotionAnswer {
                id: it.id,
                done: it.done,
                message: it.message,
            }),
        }
    }

    fn proxy(&self, status: &ProxyStatus) -> Proxy {
        let live = self.reading.proxies.get(&status.name);
        Proxy {
            place: self.place(&status.name, status.addr, &status.host),
            ready: status.ready,
            clients: live.map(|it| it.report.clients),
            requests_per_second: live.map(|it| it.requests_per_second),
            errors_per_second: live.map(|it| it.errors_per_second),
            p99_microseconds: live.map(|it| it.report.latency.p99_us).filter(|&time| time > 0),
            cpu: live.map(|it| it.cpu),
            memory_bytes: live.and_then(|it| it.totals.process.resident_bytes),
        }
    }

    fn place(&self, name: &MemberId, addr: SocketAddr, host: &Host) -> Place {
        let endpoint = self.cluster.members.iter().find(|it| it.member == *name);
        Place {
            name: name.to_string(),
            addr: addr.to_string(),
            pid: if let Host::Pid(pid) = host { Some(*pid) } else { None },
            zone: endpoint.and_then(|it| it.zone.clone()),
            silence: self.reading.silent.get(name).cloned(),
        }
    }

    fn migration(&self, status: &MigrationStatus) -> Migration {
        let is_requested = self.cluster.spec.migrations.iter().any(|request| request.name == status.name);
        Migration {
            name: status.name.clone(),
            origin: status.origin.into(),
            slots: status.slots.to_string(),
            to_group: status.to_group.0,
            phase: status.phase.into(),
            paused: status.paused,
            holds_slots: is_requested && status.phase == codis_control::Phase::Online,
            message: status.message.clone(),
            slots_done: status.slots_done,
            slots_total: status.slots_total,
            keys_done: status.keys_done,
            keys_total: status.keys_total,
            bytes_done: status.bytes_done,
            seconds_left: status.seconds_left,
        }
    }
}
