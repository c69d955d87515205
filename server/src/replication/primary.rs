//! The primary's role: it serves under a lease, and its replies wait for its replicas.

use std::{collections::BTreeMap, time::Duration};

use codis_link::random_token;
use codis_topology::{Backing, Group, MemberId, Replication};

use super::{Lineage, Role, feed::Purpose, lease::Asker};
use crate::{clock, server::Server, transfer::Import};

pub(crate) struct Primary {
    pub(crate) group: Group,
    pub(crate) settings: Replication,
    pub(crate) backing: Backing,
    pub(crate) imports: Vec<Import>,
    /// Until then, its predecessor may still hold a lease that this server granted.
    pub(super) serves_from: Duration,
    /// As last worked out from `backing`.
    lease_until: Duration,
    askers: Vec<Asker>,
    pub(super) progress: BTreeMap<MemberId, Progress>,
}

/// When a replica last showed that it keeps up.
#[derive(Clone, Copy)]
pub(super) struct Progress {
    pub(super) acknowledged_at: Duration,
    pub(super) granted_at: Duration,
}

impl Primary {
    #[inline]
    pub(super) fn may_serve(&mut self, now: Duration) -> bool {
        if now >= self.lease_until {
            self.collect_grants();
        }
        (self.serves_from..self.lease_until).contains(&now) && !self.group.is_pausing()
    }

    pub(super) fn collect_grants(&mut self) {
        for asker in &self.askers {
            let Some((incarnation, asked_at)) = asker.latest() else { continue };
            self.backing.renew(&asker.replica.member, &incarnation, asked_at, asker.length);
            if let Some(progress) = self.progress.get_mut(&asker.replica.member) {
                progress.granted_at = asked_at;
            }
        }
        self.lease_until = self.backing.lease_until();
    }
}

impl Server {
    pub(super) fn lead(&mut self, group: &Group, settings: Replication) {
        let (offset, now) = (self.db.effects.offset(), clock::monotonic());
        let mut primary = match std::mem::take(&mut self.replication.role) {
            Role::Primary(primary) if primary.group.term == group.term => primary,
            _ => self.begin_term(group, settings),
        };
        (primary.group, primary.settings) = (group.clone(), settings);
        primary.backing.update(&group.replicas, offset);
        primary.progress.retain(|member, _| group.replica(member).is_some());
        let length = Duration::from_millis(settings.lease_ms.into());
        // A changed length takes effect as the grants for the old one run out.
        primary.collect_grants();
        let is_current = |asker: &Asker| {
            group.replica(&asker.replica.member).is_some_and(|replica| replica.endpoint == asker.replica)
        };
        primary.askers.retain(|asker| is_current(asker) && asker.length == length);
        for replica in &group.replicas {
            let member = &replica.endpoint.member;
            primary
                .progress
                .entry(member.clone())
                .or_insert(Progress { acknowledged_at: now, granted_at: now });
            if !primary.askers.iter().any(|asker| asker.replica.member == *member) {
                match Asker::start(
                    replica.endpoint.clone(),
                    self.credentials(),
                    group.term,
                    length,
                    self.handle.clone(),
                ) {
                    Ok(asker) => primary.askers.push(asker),
                    Err(error) => tracing::error!(%member, %error, "cannot ask for the lease"),
                }
            }
        }
        for feed in &self.replication.feeds {
            // It may have acknowledged before the topology named its incarnation.
            if let Purpose::Replica { member, incarnation, acknowledged: Some(offset) } = &feed.purpose {
                primary.backing.acknowledge(member, incarnation, *offset);
            }
        }
        self.replication.role = Role::Primary(primary);
        self.end_feeds(
            |purpose| matches!(purpose, Purpose::Replica { member, .. } if group.replica(member).is_none()),
        );
    }

    fn begin_term(&mut self, group: &Group, settings: Replication) -> Box<Primary> {
        tracing::info!(term = %group.term, "became the primary of group {}", group.id);
        self.end_feeds(|_| true);
        let lineage = self.replication.lineage.clone();
        let history = lineage.history.fork(random_token(), group.term, self.db.effects.offset());
        self.set_lineage(Lineage { history, ..lineage });
        Box::new(Primary {
            group: group.clone(),
            settings,
            backing: Backing::default(),
            imports: Vec::new(),
            serves_from: self.handle.with_grantor(|grantor| grantor.kept_at()),
            lease_until: Duration::ZERO,
            askers: Vec::new(),
            progress: BTreeMap::new(),
        })
    }

    /// Replies that were waiting for replicas must never leave now: their writes may be discarded.
    pub(super) fn step_down(&mut self) {
        if self.replication.primary().is_none() {
            return;
        }
        tracing::info!("no longer a primary");
        self.send_replies();
        self.clients.drop_held();
        self.end_feeds(|_| true);
        self.replication.role = Role::None;
    }
}
