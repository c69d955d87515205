//! The metrics of each cluster and group, which only the leader has.

use std::sync::Arc;

use codis_control::{Event, GroupStatus, MigrationStatus, Role, Status};
use codis_link::metrics::Page;
use kube::ResourceExt;

use crate::{
    cache::is_deleted,
    conditions::READY,
    context::Context,
    control::Outcome,
    convert::unsigned,
    resources::{BackupPhase, CodisBackup, CodisCluster},
};

/// What a control loop has done since it began.
#[derive(Clone, Copy, Default)]
pub(crate) struct Incidents {
    failovers: u64,
    switchovers: u64,
    possible_losses: u64,
    complete_migrations: u64,
    failed_migrations: u64,
}

impl Incidents {
    pub(crate) fn count(&mut self, event: &Event) {
        match event {
            Event::FailedOver { lossless, .. } => {
                self.failovers += 1;
                self.possible_losses += u64::from(!lossless);
            }
            Event::PromotionForced { .. } | Event::WritesMayBeLost { .. } => {
                self.failovers += 1;
                self.possible_losses += 1;
            }
            Event::ServerRestartedEmpty { .. } => self.possible_losses += 1,
            Event::SwitchedOver { .. } => self.switchovers += 1,
            Event::MigrationComplete { .. } => self.complete_migrations += 1,
            Event::MigrationFailed { .. } => self.failed_migrations += 1,
            _ => {}
        }
    }
}

struct Subject {
    cluster: Arc<CodisCluster>,
    outcome: Outcome,
    /// Oldest first.
    backups: Vec<Arc<CodisBackup>>,
    schedules: usize,
}

/// A name, its help, and the value if there is one.
type Figure<T> = (&'static str, &'static str, fn(&T) -> Option<u64>);

const OF_CLUSTER: &[Figure<Subject>] = &[
    ("codis_cluster_ready", "1 while its Ready condition is true.", |it| Some(it.is_ready().into())),
    ("codis_cluster_paused", "1 while spec.paused is set.", |it| Some(it.cluster.spec.paused.into())),
    ("codis_cluster_topology_epoch", "Of the committed topology.", |it| Some(it.seen()?.epoch.0)),
    ("codis_cluster_groups", "Groups that there are.", |it| Some(it.seen()?.groups.len() as u64)),
    ("codis_cluster_wanted_groups", "By the spec or autoscaling.", |it| {
        Some(it.seen()?.wanted_groups.into())
    }),
    ("codis_cluster_wanted_replicas", "In each group.", |it| Some(it.seen()?.wanted_replicas.into())),
    ("codis_cluster_ready_proxies", "Proxies that serve under the committed topology.", |it| {
        Some(it.seen()?.proxies.iter().filter(|proxy| proxy.ready).count() as u64)
    }),
    ("codis_cluster_open_migrations", "Migrations that have not ended.", |it| {
        Some(open_migrations(it.seen()?).count() as u64)
    }),
    ("codis_cluster_slots_to_move", "What is left of the open migrations that are not paused.", |it| {
        let running = open_migrations(it.seen()?).filter(|it| !it.paused);
        Some(running.map(|it| u64::from(it.slots_total.saturating_sub(it.slots_done))).sum())
    }),
    ("codis_cluster_complete_migrations_total", "Migrations that moved all their slots.", |it| {
        Some(it.outcome.incidents.complete_migrations)
    }),
    ("codis_cluster_failed_migrations_total", "Migrations that failed.", |it| {
        Some(it.outcome.incidents.failed_migrations)
    }),
    ("codis_cluster_failovers_total", "Primaries replaced after they failed.", |it| {
        Some(it.outcome.incidents.failovers)
    }),
    ("codis_cluster_switchovers_total", "Primaries that handed over.", |it| {
        Some(it.outcome.incidents.switchovers)
    }),
    ("codis_cluster_possible_losses_total", "Failovers and restarts that may have lost writes.", |it| {
        Some(it.outcome.incidents.possible_losses)
    }),
    ("codis_cluster_backup_schedules", "Its schedules that are not paused.", |it| Some(it.schedules as u64)),
    ("codis_cluster_last_backup_timestamp_seconds", "When a backup last became complete, or 0.", |it| {
        let times = it.backups.iter().filter_map(|backup| backup.status.as_ref()?.completed_at.as_ref());
        Some(times.map(|time| unsigned(time.0.as_second())).max().unwrap_or(0))
    }),
    ("codis_cluster_last_backup_failed", "1 if the newest backup that has ended failed.", |it| {
        let last = it.backups.iter().rfind(|backup| backup.has_ended());
        Some(last.is_some_and(|backup| backup.phase() == BackupPhase::Failed).into())
    }),
];

const OF_GROUP: &[Figure<GroupStatus>] = &[
    ("codis_group_serving", "1 while its primary serves.", |it| Some(it.ready.into())),
    ("codis_group_slots", "Slots that it owns.", |it| Some(it.slots.len() as u64)),
    ("codis_group_term", "Rises each time a primary is appointed.", |it| Some(it.term.0)),
    ("codis_group_in_sync_replicas", "Replicas that could take over with no loss.", |it| {
        Some(it.members.iter().filter(|it| it.role == Role::Replica && it.in_sync).count() as u64)
    }),
    ("codis_group_replica_lag_bytes", "The largest lag of a replica that follows the primary.", |it| {
        it.members.iter().filter_map(|it| it.lag_bytes).max()
    }),
];

pub(super) fn describe(context: &Context, page: &mut Page) {
    let clusters = context.caches.clusters.all().into_iter().filter(|cluster| !is_deleted(&**cluster));
    let subjects: Vec<_> = clusters.map(|cluster| Subject::of(cluster, context)).collect();
    for (name, help, figure) in OF_CLUSTER {
        page.family(name, help);
        subjects.iter().for_each(|it| it.sample(page, None, figure(it)));
    }
    for (name, help, figure) in OF_GROUP {
        page.family(name, help);
        for it in &subjects {
            let groups = it.seen().into_iter().flat_map(|seen| &seen.groups);
            groups.for_each(|group| it.sample(page, Some(group), figure(group)));
        }
    }
}

fn open_migrations(seen: &Status) -> impl Iterator<Item = &MigrationStatus> {
    seen.migrations.iter().filter(|migration| !migration.phase.has_ended())
}

impl Subject {
    fn of(cluster: Arc<CodisCluster>, context: &Context) -> Self {
        let (caches, namespace, name) =
            (&context.caches, cluster.namespace().unwrap_or_default(), cluster.name_any());
        let mut backups = caches.backups.select(&namespace, |it| it.spec.cluster == name);
        backups.sort_by_key(|backup| backup.creation_timestamp());
        let schedules = caches.schedules.select(&namespace, |it| it.spec.cluster == name && !it.spec.paused);
        let outcome = context.loops.outcome(&cluster.uid().unwrap_or_default());
        Self { cluster, outcome, backups, schedules: schedules.len() }
    }

    fn seen(&self) -> Option<&Status> {
        self.outcome.status.as_ref().map(|answer| &answer.1)
    }

    fn is_ready(&self) -> bool {
        let mut conditions = self.cluster.status.iter().flat_map(|status| &status.conditions);
        conditions.any(|condition| condition.type_ == READY && condition.status == "True")
    }

    /// The label is not `cluster`, which many Prometheus set-ups overwrite with the Kubernetes cluster's name.
    fn sample(&self, page: &mut Page, group: Option<&GroupStatus>, value: Option<u64>) {
        let Some(value) = value else { return };
        let (namespace, name) = (self.cluster.namespace().unwrap_or_default(), self.cluster.name_any());
        let mut labels: Vec<(_, &dyn std::fmt::Display)> =
            vec![("namespace", &namespace), ("codis_cluster", &name)];
        if let Some(group) = group {
            labels.push(("group", &group.id));
        }
        page.sample(&labels, value);
    }
}
