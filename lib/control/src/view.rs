//! Everything that a decision may depend on: what is wanted, what is recorded and what is seen.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use codis_link::Report;
use codis_topology::{ClusterId, Endpoint, Group, GroupId, MemberId, SlotCount, Topology};
use serde::{Deserialize, Serialize};

use crate::Obstacle;

/// A member that has not answered for this long counts as down.
const SILENCE: Duration = Duration::from_secs(3);

/// What the user asked for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Spec {
    pub cluster: ClusterId,
    pub groups: u32,
    pub proxies: u32,
    pub slot_count: SlotCount,
    pub pinned_databases: BTreeSet<u8>,
    /// Whether a server's data outlives its process.
    pub persistent: bool,
}

/// What has been committed. Every change raises the topology's epoch.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Record {
    pub topology: Topology,
    /// The run of each server that was given its role. Any other run has none until it is recorded here.
    #[serde(default)]
    pub runs: BTreeMap<MemberId, String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Duty {
    Server(GroupId),
    Proxy,
}

/// Where a person finds a member.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Host {
    Pid(u32),
    Pod(String),
}

/// A member that the platform has started and that has an address.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Instance {
    pub duty: Duty,
    pub endpoint: Endpoint,
    pub host: Host,
}

#[derive(Clone, Debug)]
pub struct Answer {
    /// When the probe was sent, on the clock of [`View::now`].
    pub at: Duration,
    pub report: Report,
    /// The newest topology that the member holds, be it only on its disk.
    pub held: Option<Arc<Topology>>,
}

/// An instance, and what probing it has shown.
#[derive(Clone, Debug)]
pub struct Seen {
    pub instance: Instance,
    /// The last answer, or why there is none.
    pub answer: Result<Answer, String>,
}

#[derive(Clone, Copy, Debug)]
pub struct View<'a> {
    pub spec: &'a Spec,
    pub record: Option<&'a Record>,
    pub seen: &'a [Seen],
    /// Time since any fixed moment, on a clock that never goes back.
    pub now: Duration,
}

impl Answer {
    pub(crate) fn keys(&self) -> impl Iterator<Item = (u8, u64)> {
        self.report.server.iter().flat_map(|server| &server.keys).map(|(&db, &count)| (db, count))
    }

    pub(crate) fn has_keys(&self) -> bool {
        self.keys().any(|(_, count)| count > 0)
    }
}

impl Seen {
    pub(crate) fn member(&self) -> &MemberId {
        &self.instance.endpoint.member
    }

    /// The answer of a member that is up and ready, or what is wrong with it.
    pub(crate) fn ready(&self, now: Duration) -> Result<&Answer, &str> {
        match &self.answer {
            Err(cause) => Err(cause),
            Ok(answer) if now.saturating_sub(answer.at) > SILENCE => Err("it does not answer"),
            Ok(answer) if !answer.report.ready => Err("it is loading or stopping"),
            Ok(answer) => Ok(answer),
        }
    }
}

impl<'a> View<'a> {
    /// The groups whose servers should run. A group that owns slots runs whatever the spec says.
    pub fn groups(self) -> BTreeSet<GroupId> {
        match self.record {
            Some(record) => record.topology.groups.iter().map(|group| group.id).collect(),
            None => (1..=self.spec.groups).map(GroupId).collect(),
        }
    }

    /// Whether the member may be given the recorded topology.
    pub fn admits(self, seen: &Seen) -> bool {
        let (Some(record), Ok(answer)) = (self.record, &seen.answer) else { return false };
        seen.instance.duty == Duty::Proxy || record.runs.get(seen.member()) == Some(&answer.report.run_id)
    }

    /// Whether the member is ready and acts on the recorded topology.
    pub(crate) fn is_current(self, seen: &Seen) -> bool {
        let epoch = self.record.map(|record| record.topology.epoch);
        self.admits(seen) && seen.ready(self.now).is_ok_and(|answer| Some(answer.report.epoch) == epoch)
    }

    pub(crate) fn on_duty(self, duty: Duty) -> impl Iterator<Item = &'a Seen> {
        self.seen.iter().filter(move |seen| seen.instance.duty == duty)
    }

    /// The group's server, if it is up and has loaded its data.
    pub(crate) fn loaded_server(self, group: GroupId) -> Result<(&'a Seen, &'a Answer), Obstacle> {
        let unavailable = |cause: &str| Obstacle::ServerUnavailable { group, cause: cause.to_owned() };
        let seen =
            self.on_duty(Duty::Server(group)).next().ok_or_else(|| unavailable("it is not running"))?;
        Ok((seen, seen.ready(self.now).map_err(unavailable)?))
    }

    /// The answer of the group's primary, if it serves under the recorded topology.
    pub(crate) fn serving_primary(self, group: &Group) -> Result<&'a Answer, Obstacle> {
        let (seen, answer) = self.loaded_server(group.id)?;
        if group.primary.as_ref() == Some(&seen.instance.endpoint) && self.is_current(seen) {
            Ok(answer)
        } else {
            Err(Obstacle::TopologyPending(group.id))
        }
    }
}
