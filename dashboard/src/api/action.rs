//! What people may ask for. Each becomes the order that the admin verb of the same name gives.

use std::{num::NonZeroU64, ops::RangeInclusive};

use codis_control::{GroupStatus, Measure, MigrationRequest, Order, Promotion, RebalanceRequest, Role, Spec};
use codis_link::random_token;
use codis_topology::{GroupId, MemberId, SlotSet};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::entry::Reader;
use crate::{Access, Cluster, Failure};

const GROUPS: RangeInclusive<u32> = 1..=Spec::MAX_GROUPS;
const REPLICAS: RangeInclusive<u32> = 0..=Spec::MAX_REPLICAS;

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(tag = "action", rename_all = "camelCase", rename_all_fields = "camelCase", deny_unknown_fields)]
pub(super) enum Action {
    /// Change the number of groups, of replicas in each, or both.
    Scale {
        #[schemars(range(min = *GROUPS.start(), max = *GROUPS.end()))]
        groups: Option<u32>,
        #[schemars(range(max = *REPLICAS.end()))]
        replicas: Option<u32>,
    },
    /// Move slots to a group. Rebalancing then leaves them there.
    Migrate {
        /// As in `0-127,300`.
        #[schemars(with = "String")]
        slots: SlotSet,
        to_group: u32,
        bytes_per_second: Option<NonZeroU64>,
    },
    /// Even out the groups, with as few moves as can be.
    Rebalance { by: Option<Measure>, bytes_per_second: Option<NonZeroU64> },
    /// Stop a migration for now. For one of the control loop's plans, this pauses them all.
    Pause { migration: String },
    /// Go on with a migration that is paused.
    Resume { migration: String },
    /// Stop a migration for good. For one that is complete, let rebalancing move its slots again.
    Cancel { migration: String },
    /// Make a replica its group's primary.
    Promote {
        group: u32,
        /// By default, the replica that is furthest along.
        member: Option<String>,
        /// If the primary is down, accept a server that is not in sync. The writes that it lacks are lost.
        #[serde(default)]
        force: bool,
    },
    /// Back up to the cluster's destination.
    Backup {},
}

/// The request is stored. The cluster's overview shows it being carried out.
#[derive(Serialize, JsonSchema)]
pub(super) struct Receipt {
    /// The name of a new migration or backup, or the id of a promotion.
    id: Option<String>,
}

pub(super) async fn submit(reader: Reader, action: Action) -> Result<Receipt, Failure> {
    let Reader { caller, name, cluster, .. } = &reader;
    let order = action.order(cluster);
    caller.authorise(name, access(order.as_ref())).await?;
    action.check(cluster)?;
    let id = match order {
        Some(order) => {
            let id = match &order {
                Order::Migrate(request) => Some(request.name.clone()),
                Order::Promote(_, promotion) => Some(promotion.id.clone()),
                _ => None,
            };
            caller.submit(name, order).await?;
            id
        }
        None => Some(caller.back_up(name).await?),
    };
    tracing::info!(cluster = %name, user = caller.user(), ?action, "the dashboard took an action");
    Ok(Receipt { id })
}

pub(super) fn access(order: Option<&Order>) -> Access<'_> {
    order.map_or(Access::BackUp, Access::Submit)
}

impl Action {
    /// `None` for a backup. It never fails, so that permission can be asked before anything else is judged.
    pub(super) fn order(&self, cluster: &Cluster) -> Option<Order> {
        let id = random_token();
        let steer = |name: &String, paused| {
            let refused = || Order::PauseMigration { name: name.clone(), paused: true };
            cluster.status.steer(name, paused).unwrap_or_else(|_| refused())
        };
        Some(match self {
            &Self::Scale { groups, replicas } => Order::Scale { groups, replicas },
            Self::Migrate { slots, to_group, bytes_per_second } => {
                let rate = bytes_per_second.map(NonZeroU64::get);
                Order::Migrate(MigrationRequest::new(slots.clone(), GroupId(*to_group), rate))
            }
            Self::Rebalance { by, bytes_per_second } => Order::Rebalance(Some(RebalanceRequest {
                id,
                by: *by,
                bytes_per_second: bytes_per_second.map(NonZeroU64::get),
                paused: false,
            })),
            Self::Pause { migration } => steer(migration, Some(true)),
            Self::Resume { migration } => steer(migration, Some(false)),
            Self::Cancel { migration } => steer(migration, None),
            Self::Promote { group, member, force } => Order::Promote(
                GroupId(*group),
                Promotion { id, member: member.clone().map(MemberId), force: *force },
            ),
            Self::Backup {} => return None,
        })
    }

    /// Refuses at once what the control loop would refuse later.
    pub(super) fn check(&self, cluster: &Cluster) -> Result<(), Failure> {
        match self {
            &Self::Scale { groups, replicas } => check_scale(cluster, groups, replicas),
            Self::Migrate { slots, to_group, .. } => check_migration(cluster, slots, *to_group),
            Self::Rebalance { .. } => match cluster.status.running_plan() {
                Some(it) => {
                    Err(Failure::Refused(format!("migration {} is under way; wait for it to end", it.name)))
                }
                None => Ok(()),
            },
            Self::Pause { migration } => check_steering(cluster, migration, Some(true)),
            Self::Resume { migration } => check_steering(cluster, migration, Some(false)),
            Self::Cancel { migration } => check_steering(cluster, migration, None),
            Self::Promote { group: id, member, force } => {
                check_promotion(group(cluster, *id)?, member.as_deref(), *force)
            }
            Self::Backup {} if cluster.backup_destination.is_none() => {
                Err(Failure::Refused("this cluster has no place for backups; set spec.backup".into()))
            }
            Self::Backup {} => Ok(()),
        }
    }
}

pub(super) fn group(cluster: &Cluster, id: u32) -> Result<&GroupStatus, Failure> {
    cluster.status.group(GroupId(id)).ok_or_else(|| Failure::NotFound(format!("there is no group {id}")))
}

fn check_scale(cluster: &Cluster, groups: Option<u32>, replicas: Option<u32>) -> Result<(), Failure> {
    for (what, count, range) in [("groups", groups, GROUPS), ("replicas", replicas, REPLICAS)] {
        if count.is_some_and(|count| !range.contains(&count)) {
            return Err(Failure::Invalid(format!(
                "{what} must be from {} to {}",
                range.start(),
                range.end()
            )));
        }
    }
    match (groups, replicas) {
        (None, None) => Err(Failure::Invalid("give groups, replicas or both".into())),
        (Some(_), _) if cluster.spec.autoscaling.is_some() => {
            Err(Failure::Refused("spec.autoscaling chooses the number of groups; change its bounds".into()))
        }
        _ => Ok(()),
    }
}

fn check_migration(cluster: &Cluster, slots: &SlotSet, to: u32) -> Result<(), Failure> {
    let (count, last) = (cluster.spec.slot_count.get(), slots.iter().next_back());
    let last = last.ok_or_else(|| Failure::Invalid("name some slots, as in \"0-127,300\"".into()))?;
    if last.index() >= count {
        return Err(Failure::Invalid(format!("there is no slot {last}; the last is {}", count - 1)));
    }
    group(cluster, to)?;
    if to > cluster.status.wanted_groups {
        return Err(Failure::Refused(format!("group {to} is being removed")));
    }
    Ok(())
}

fn check_steering(cluster: &Cluster, name: &str, paused: Option<bool>) -> Result<(), Failure> {
    let is_requested = cluster.spec.migrations.iter().any(|it| it.name == name);
    match cluster.status.migrations.iter().rfind(|it| it.name == name) {
        // It may have been asked for a moment ago, which only the backend knows.
        None => Ok(()),
        Some(it) if it.phase.has_ended() && !is_requested => {
            Err(Failure::Refused(format!("migration {name} has ended")))
        }
        Some(_) => cluster.status.steer(name, paused).map(drop).map_err(Failure::Refused),
    }
}

fn check_promotion(group: &GroupStatus, member: Option<&str>, force: bool) -> Result<(), Failure> {
    let id = group.id;
    let chosen: Vec<_> =
        group.members.iter().filter(|it| member.is_none_or(|name| it.name.0 == name)).collect();
    let is_fit = chosen.iter().any(|it| it.in_sync && (it.role == Role::Replica || member.is_some()));
    let lack = match member {
        Some(name) if chosen.is_empty() => {
            return Err(Failure::NotFound(format!("group {id} has no server named {name:?}")));
        }
        _ if is_fit || (force && !group.ready) => return Ok(()),
        Some(name) => format!("{name} is not in sync"),
        None => format!("group {id} has no replica that is in sync"),
    };
    let remedy = if group.ready { "" } else { "; forcing it loses the writes that the server lacks" };
    Err(Failure::Refused(format!("{lack}{remedy}")))
}
