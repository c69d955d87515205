//! The changes that people make to a spec. The admin verbs and the dashboard share them.

use codis_topology::GroupId;

use crate::{MigrationRequest, MigrationStatus, Origin, Promotion, RebalanceRequest, Status};

/// A change that an admin verb makes to a cluster's spec.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Order {
    Scale {
        groups: Option<u32>,
        replicas: Option<u32>,
    },
    Promote(GroupId, Promotion),
    Migrate(MigrationRequest),
    PauseMigration {
        name: String,
        paused: bool,
    },
    RemoveMigration {
        name: String,
    },
    /// Replaces [`Spec::rebalance`](crate::Spec::rebalance).
    Rebalance(Option<RebalanceRequest>),
    /// Sets [`Balancing::paused`](crate::Balancing::paused).
    PausePlans(bool),
}

impl Status {
    /// A migration that a new rebalance would have to wait for, or would replace.
    pub fn running_plan(&self) -> Option<&MigrationStatus> {
        self.migrations.iter().find(|it| match it.origin {
            _ if it.phase.has_ended() => false,
            Origin::Scaling => true,
            // A plan that is paused before it has moved anything is a preview that was left behind.
            Origin::Rebalance => !it.paused || it.slots_done > 0,
            Origin::Request | Origin::AutomaticRebalance => false,
        })
    }

    /// The order that pauses, resumes or, with `None`, cancels a migration; or why there is none.
    /// A name that is not listed is taken for a request that the control loop has yet to see.
    pub fn steer(&self, name: &str, paused: Option<bool>) -> Result<Order, String> {
        let migration = self.migrations.iter().rfind(|it| it.name == name);
        let (has_ended, name) = (migration.is_some_and(|it| it.phase.has_ended()), name.to_owned());
        match (migration.map_or(Origin::Request, |it| it.origin), paused) {
            (Origin::Request, None) => Ok(Order::RemoveMigration { name }),
            _ if has_ended => Err(format!("migration {name} has ended")),
            (Origin::Request, Some(paused)) => Ok(Order::PauseMigration { name, paused }),
            (_, Some(paused)) => Ok(Order::PausePlans(paused)),
            (Origin::Rebalance, None) => Ok(Order::Rebalance(None)),
            (Origin::Scaling, None) => Err(format!("{name} is part of scaling; to undo that, scale back")),
            (Origin::AutomaticRebalance, None) => {
                Err(format!("{name} is automatic; turn automatic rebalancing off"))
            }
        }
    }
}
