//! What the user asked for.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt,
    str::FromStr,
    time::Duration,
};

use codis_link::random_token;
use codis_topology::{ClusterId, Durability, GroupId, MemberId, Replication, SlotCount, SlotSet};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Spec {
    pub cluster: ClusterId,
    /// With `autoscaling`, only the number to start from.
    pub groups: u32,
    /// In each group, besides the primary.
    pub replicas: u32,
    pub proxies: u32,
    pub slot_count: SlotCount,
    pub pinned_databases: BTreeSet<u8>,
    /// Whether a server's data outlives its process.
    pub persistent: bool,
    pub durability: Durability,
    pub replica_reads: bool,
    pub failover: Failover,
    /// How a new cluster's slots are dealt; evenly if it is empty.
    pub first_layout: BTreeMap<GroupId, SlotSet>,
    /// Servers that are made primary whenever they are in sync.
    pub preferred_primaries: BTreeMap<GroupId, MemberId>,
    pub promotions: BTreeMap<GroupId, Promotion>,
    /// All that exist, oldest first. Taking one out cancels it, or frees the slots that it placed.
    pub migrations: Vec<MigrationRequest>,
    /// Taking it out cancels what is left of its plan.
    pub rebalance: Option<RebalanceRequest>,
    pub balancing: Balancing,
    pub autoscaling: Option<Autoscaling>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Failover {
    /// If not, a replica replaces a failed primary only by a [`Promotion`].
    pub automatic: bool,
    /// How long a server may be silent. The control loop's other waits are multiples of it.
    pub timeout: Duration,
}

/// A request for another primary, carried out once.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Promotion {
    /// Any text that differs from the group's last request.
    pub id: String,
    /// The best replica, if none is named.
    pub member: Option<MemberId>,
    /// If the primary is down, a server that may lack acknowledged writes will do.
    pub force: bool,
}

/// A person's request to move slots. While it exists, rebalancing leaves them where it put them.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct MigrationRequest {
    /// Never reused, unlike the name.
    pub id: String,
    pub name: String,
    pub slots: SlotSet,
    pub to: GroupId,
    pub bytes_per_second: Option<u64>,
    pub paused: bool,
}

/// A request to even out the groups, planned once.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct RebalanceRequest {
    /// Any text that differs from the last request.
    pub id: String,
    /// In place of [`Balancing::by`].
    pub by: Option<Measure>,
    /// In place of [`Balancing::bytes_per_second`].
    pub bytes_per_second: Option<u64>,
    /// The plan is made and shown, but nothing moves. This is how it is previewed.
    pub paused: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum Measure {
    #[default]
    Slots,
    Memory,
}

/// How the control loop makes and runs its own plans, for scaling and for rebalancing.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Balancing {
    pub by: Measure,
    /// A group's share is in proportion to its weight, which is 1 if it is not listed.
    pub weights: BTreeMap<GroupId, u32>,
    /// Rebalance unasked when a group is well off its share.
    pub automatic: bool,
    /// Automatic rebalancing moves slots only then.
    pub window: Option<Window>,
    /// For each receiving group.
    pub bytes_per_second: Option<u64>,
    pub paused: bool,
}

/// Chooses the number of groups by how much of their memory limit the primaries use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Autoscaling {
    pub min_groups: u32,
    pub max_groups: u32,
    pub grow_above_percent: u32,
    pub shrink_below_percent: u32,
    /// The least time between two changes.
    pub cooldown: Duration,
}

/// A time of each day in UTC, written as in `22:00-06:00`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Window {
    from_minute: u32,
    until_minute: u32,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0:?} is not two different times of day, as in \"22:00-06:00\"")]
pub struct WindowError(String);

impl Default for Failover {
    fn default() -> Self {
        Self { automatic: true, timeout: Duration::from_secs(1) }
    }
}

impl Failover {
    /// A timeout outside these bounds is taken as the nearer one.
    pub const MIN_TIMEOUT: Duration = Duration::from_millis(100);
    pub const MAX_TIMEOUT: Duration = Duration::from_secs(600);
}

impl Spec {
    pub const MAX_GROUPS: u32 = 256;
    pub const MAX_REPLICAS: u32 = 8;

    pub(crate) fn timeout(&self) -> Duration {
        self.failover.timeout.clamp(Failover::MIN_TIMEOUT, Failover::MAX_TIMEOUT)
    }

    /// Shorter than the timeout, so that a successor has nothing left to wait out.
    pub(crate) fn lease(&self) -> Duration {
        self.timeout() * 4 / 5
    }

    pub(crate) fn probe_interval(&self) -> Duration {
        (self.timeout() / 8).min(Duration::from_millis(200))
    }

    pub(crate) fn replication(&self) -> Replication {
        let lease_ms = self.lease().as_millis() as u32;
        Replication { durability: self.durability, lease_ms, replica_reads: self.replica_reads }
    }

    pub(crate) fn request(&self, id: &str) -> Option<&MigrationRequest> {
        self.migrations.iter().find(|request| request.id == id)
    }
}

impl MigrationRequest {
    /// With a new id, and a name that is made from it.
    pub fn new(slots: SlotSet, to: GroupId, bytes_per_second: Option<u64>) -> Self {
        let id = random_token();
        Self { name: format!("move-{}", &id[..6]), id, slots, to, bytes_per_second, paused: false }
    }
}

impl Balancing {
    pub(crate) fn is_open(&self, unix_time: Duration) -> bool {
        let minute = (unix_time.as_secs() / 60 % (24 * 60)) as u32;
        self.window.is_none_or(|Window { from_minute: from, until_minute: until }| {
            if from < until { (from..until).contains(&minute) } else { !(until..from).contains(&minute) }
        })
    }
}

impl FromStr for Window {
    type Err = WindowError;

    fn from_str(text: &str) -> Result<Self, WindowError> {
        let minute = |time: &str| {
            let (hours, minutes) = time.split_once(':')?;
            let (hours, minutes): (u32, u32) = (hours.parse().ok()?, minutes.parse().ok()?);
            (hours < 24 && minutes < 60).then(|| hours * 60 + minutes)
        };
        match text.split_once('-').and_then(|(from, until)| minute(from).zip(minute(until))) {
            Some((from_minute, until_minute)) if from_minute != until_minute => {
                Ok(Self { from_minute, until_minute })
            }
            _ => Err(WindowError(text.to_owned())),
        }
    }
}

impl fmt::Display for Measure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Slots => "slots",
            Self::Memory => "memory",
        })
    }
}
