//! A cluster as people see it. Its JSON form is the output of `codis status --json`.
//!
//! Only its *figures* change with traffic: the keys and memory of groups, the lag of replicas, and the keys,
//! bytes and time of migrations.

use std::{collections::BTreeSet, net::SocketAddr};

use codis_link::FeedState;
use codis_topology::{Epoch, Group, GroupId, MemberId, SlotSet, Standing, Term};
use serde::{Deserialize, Serialize};

use crate::{
    Duty, Host, MigrationStatus, Obstacle, Origin, PromotionOutcome, Record, Seen, View, view::members,
};

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Status {
    /// Every slot is served and the spec is met.
    pub ready: bool,
    /// One word for programs to match.
    pub reason: String,
    pub message: String,
    /// 0 until the slots are dealt.
    pub epoch: Epoch,
    pub pinned_databases: BTreeSet<u8>,
    /// By the spec, or by autoscaling.
    pub wanted_groups: u32,
    pub wanted_replicas: u32,
    pub groups: Vec<GroupStatus>,
    pub proxies: Vec<ProxyStatus>,
    /// Those under way or asked for, and the last few others, oldest first.
    pub migrations: Vec<MigrationStatus>,
    /// The id of the last request to rebalance whose plan is among them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rebalance: Option<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct GroupStatus {
    pub id: GroupId,
    pub slots: SlotSet,
    pub term: Term,
    /// Its primary serves in that term.
    pub ready: bool,
    /// Its primary's, like the next two, and known only while that one answers.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub keys: Option<u64>,
    /// Rounded up to a whole MiB, so that it stands still while the group is idle.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub used_memory_bytes: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_memory_bytes: Option<u64>,
    pub members: Vec<ServerStatus>,
    /// The answer to its last request for a promotion.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub promotion: Option<PromotionOutcome>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Role {
    Primary,
    Replica,
    /// Started, and not yet given a role.
    None,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ServerStatus {
    pub name: MemberId,
    pub addr: SocketAddr,
    pub role: Role,
    /// It is up, and holds all that its group has.
    pub in_sync: bool,
    /// How much of its primary's stream a replica has yet to acknowledge, while it follows that stream.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lag_bytes: Option<u64>,
    #[serde(flatten)]
    pub host: Host,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ProxyStatus {
    pub name: MemberId,
    pub addr: SocketAddr,
    pub ready: bool,
    #[serde(flatten)]
    pub host: Host,
}

impl Role {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Primary => "primary",
            Self::Replica => "replica",
            Self::None => "none",
        }
    }
}

impl Status {
    /// The status, and the gravest obstacle to readiness. `waiting_for` is what `decide` said.
    #[doc(hidden)]
    pub fn of(view: View, waiting_for: Option<Obstacle>) -> (Self, Option<Obstacle>) {
        let proxy = |seen: &Seen| ProxyStatus {
            name: seen.member().clone(),
            addr: seen.instance.endpoint.addr,
            ready: is_current(view, seen),
            host: seen.instance.host.clone(),
        };
        let mut status = Self {
            wanted_groups: view.wanted_groups(),
            wanted_replicas: view.spec.replicas,
            groups: view.roster().servers.into_keys().map(|id| GroupStatus::of(view, id)).collect(),
            proxies: view.on_duty(Duty::Proxy).map(proxy).collect(),
            ..Self::default()
        };
        if let Some(record @ Record { topology, ledger, .. }) = view.record {
            status.epoch = topology.epoch;
            status.pinned_databases.clone_from(&topology.pinned_databases);
            status.migrations =
                (0..ledger.migrations.len()).map(|it| MigrationStatus::of(view, record, it)).collect();
            status.rebalance.clone_from(&ledger.rebalance);
        }
        let shortfall = || status.shortfall(view, view.record?);
        let obstacle = match waiting_for {
            Some(pinning @ Obstacle::PinningInProgress(_)) => shortfall().or(Some(pinning)),
            other => other.or_else(shortfall),
        };
        status.ready = obstacle.is_none();
        status.reason = obstacle.as_ref().map_or("Serving", Obstacle::reason).to_owned();
        status.message = obstacle.as_ref().map_or("every slot is served".to_owned(), Obstacle::to_string);
        (status, obstacle)
    }

    fn shortfall(&self, view: View, record: &Record) -> Option<Obstacle> {
        let groups = || record.topology.groups.iter().filter_map(|it| Some((it, self.group(it.id)?)));
        let unserved = groups().find(|(group, status)| {
            let primary = group.primary.as_ref().and_then(|primary| view.find(&primary.member));
            !status.ready || !primary.is_some_and(|seen| is_current(view, seen))
        });
        let unreplicated = || {
            groups().find_map(|(group, status)| {
                let (wanted, replicas) = (view.spec.replicas, status.members.iter());
                let in_sync = replicas.filter(|it| it.role == Role::Replica && it.in_sync).count();
                let is_met = in_sync == wanted as usize && !members(group).any(|it| view.is_surplus(it));
                (!is_met).then_some(Obstacle::ReplicasPending { group: group.id, in_sync, wanted })
            })
        };
        let (ready, wanted) = (self.proxies.iter().filter(|proxy| proxy.ready).count(), view.spec.proxies);
        unserved
            .map(|(group, _)| view.unavailable(group.id, members(group).next()))
            .or_else(|| self.scaling(record))
            .or_else(unreplicated)
            .or_else(|| (ready < wanted as usize).then_some(Obstacle::ProxiesUnavailable { ready, wanted }))
    }

    fn scaling(&self, record: &Record) -> Option<Obstacle> {
        let groups = self.wanted_groups;
        let open =
            || self.migrations.iter().filter(|it| it.origin == Origin::Scaling && !it.phase.has_ended());
        let is_met = record.ledger.planned_groups == groups
            && record.topology.groups.iter().map(|group| group.id.0).eq(1..=groups)
            && open().next().is_none();
        let hindered = open().all(|it| !it.message.is_empty()).then(|| open().next()).flatten();
        let detail = hindered.map(|it| format!(": {}", it.message)).unwrap_or_default();
        (!is_met).then_some(Obstacle::Scaling { groups, detail })
    }

    pub fn group(&self, id: GroupId) -> Option<&GroupStatus> {
        self.groups.iter().find(|group| group.id == id)
    }

    /// What is left when the figures are taken out. It stays the same in a cluster that is only serving.
    pub fn without_figures(&self) -> Self {
        let mut status = self.clone();
        for group in &mut status.groups {
            (group.keys, group.used_memory_bytes) = (None, None);
            group.members.iter_mut().for_each(|it| it.lag_bytes = None);
        }
        for it in status.migrations.iter_mut().filter(|migration| !migration.phase.has_ended()) {
            (it.keys_done, it.keys_total, it.bytes_done, it.seconds_left) = (0, 0, 0, None);
        }
        status
    }
}

/// Whether the member is ready and acts on the recorded topology. While slots move, one is always on its way.
fn is_current(view: View, seen: &Seen) -> bool {
    let (Some(Record { topology, .. }), Ok(answer)) = (view.record, view.ready(seen)) else { return false };
    view.admits(seen) && (answer.report.epoch == topology.epoch || !topology.moves.is_empty())
}

impl GroupStatus {
    fn of(view: View, id: GroupId) -> Self {
        let unlisted = Group::default();
        let group = view.record.and_then(|record| record.topology.group(id)).unwrap_or(&unlisted);
        let leader = view.leader(group);
        let server = |seen: &Seen| {
            let name = seen.member();
            let (role, claim) = match group.replica(name) {
                Some(it) => (Role::Replica, (it.standing == Standing::InSync).then_some(&it.incarnation)),
                // A primary that has gone silent keeps its role; one that has restarted has lost it.
                None if group.is_led_by(name) && (seen.answer.is_err() || view.admits(seen)) => {
                    (Role::Primary, Some(&group.incarnation))
                }
                None => (Role::None, None),
            };
            let feed = leader.and_then(|leader| leader.report.replicas.get(name));
            ServerStatus {
                name: name.clone(),
                addr: seen.instance.endpoint.addr,
                role,
                in_sync: view.server(name).is_some_and(|server| claim == Some(&server.data.incarnation)),
                lag_bytes: feed.filter(|it| it.feed == FeedState::Streaming).map(|it| it.lag_bytes),
                host: seen.instance.host.clone(),
            }
        };
        let is_shown =
            |seen: &&Seen| !view.is_surplus(seen.member()) || members(group).any(|it| it == seen.member());
        let data = group.primary.as_ref().and_then(|it| view.server(&it.member)).map(|server| server.data);
        Self {
            id,
            keys: data.map(|data| data.keys.values().sum()),
            used_memory_bytes: data.and_then(|data| data.used_memory_bytes.checked_next_multiple_of(1 << 20)),
            max_memory_bytes: data.map(|data| data.max_memory_bytes).filter(|&limit| limit > 0),
            slots: group.slots.clone(),
            term: group.term,
            ready: leader.is_some_and(|leader| leader.report.serving || group.is_pausing()),
            members: view.on_duty(Duty::Server(id)).filter(is_shown).map(server).collect(),
            promotion: view.record.and_then(|record| record.ledger.promotions.get(&id)).cloned(),
        }
    }
}
