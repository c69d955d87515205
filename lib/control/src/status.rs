//! A cluster as people see it. Its JSON form is the output of `codis status --json`.
//!
//! It holds nothing that changes with traffic, so a healthy cluster's status is written once.

use std::{collections::BTreeSet, net::SocketAddr};

use codis_topology::{Epoch, GroupId, MemberId, SlotSet, Term};
use serde::{Deserialize, Serialize};

use crate::{Duty, Host, Obstacle, View};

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
    pub groups: Vec<GroupStatus>,
    pub proxies: Vec<ProxyStatus>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct GroupStatus {
    pub id: GroupId,
    pub slots: SlotSet,
    pub term: Term,
    /// Its primary serves under the recorded topology.
    pub ready: bool,
    pub members: Vec<ServerStatus>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Role {
    Primary,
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
            Self::None => "none",
        }
    }
}

impl Status {
    /// The status, and the gravest obstacle to readiness. `waiting_for` is what [`crate::decide`] said.
    pub fn of(view: View, waiting_for: Option<Obstacle>) -> (Self, Option<Obstacle>) {
        let topology = view.record.map(|record| &record.topology);
        let proxies: Vec<_> = view
            .on_duty(Duty::Proxy)
            .map(|seen| ProxyStatus {
                name: seen.member().clone(),
                addr: seen.instance.endpoint.addr,
                ready: view.is_current(seen),
                host: seen.instance.host.clone(),
            })
            .collect();
        let unserved = || topology?.groups.iter().find_map(|group| view.serving_primary(group).err());
        let (ready, wanted) = (proxies.iter().filter(|proxy| proxy.ready).count(), view.spec.proxies);
        let obstacle = match waiting_for {
            Some(pinning @ Obstacle::PinningInProgress(_)) => unserved().or(Some(pinning)),
            other => other.or_else(unserved),
        }
        .or_else(|| (ready < wanted as usize).then_some(Obstacle::ProxiesUnavailable { ready, wanted }));
        let status = Self {
            ready: obstacle.is_none(),
            reason: obstacle.as_ref().map_or("Serving", Obstacle::reason).to_owned(),
            message: obstacle.as_ref().map_or("every slot is served".to_owned(), Obstacle::to_string),
            epoch: topology.map(|topology| topology.epoch).unwrap_or_default(),
            pinned_databases: topology.map(|topology| topology.pinned_databases.clone()).unwrap_or_default(),
            groups: view.groups().into_iter().map(|id| GroupStatus::of(view, id)).collect(),
            proxies,
        };
        (status, obstacle)
    }
}

impl GroupStatus {
    fn of(view: View, id: GroupId) -> Self {
        let group = view.record.and_then(|record| record.topology.group(id));
        let primary = group.and_then(|group| group.primary.as_ref());
        let members = view.on_duty(Duty::Server(id)).map(|seen| {
            // A primary that has gone silent keeps its role; one that has restarted has lost it.
            let restarted = seen.answer.is_ok() && !view.admits(seen);
            let leads = primary == Some(&seen.instance.endpoint) && !restarted;
            ServerStatus {
                name: seen.member().clone(),
                addr: seen.instance.endpoint.addr,
                role: if leads { Role::Primary } else { Role::None },
                in_sync: leads && seen.ready(view.now).is_ok(),
                host: seen.instance.host.clone(),
            }
        });
        Self {
            id,
            slots: group.map(|group| group.slots.clone()).unwrap_or_default(),
            term: group.map(|group| group.term).unwrap_or_default(),
            ready: group.is_some_and(|group| view.serving_primary(group).is_ok()),
            members: members.collect(),
        }
    }
}
