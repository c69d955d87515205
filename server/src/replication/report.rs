//! What the control loop is told about replication.

use codis_link::{FeedState, PrimaryReport, ReplicaReport};

use super::{Role, feed::Purpose};
use crate::{clock, server::Server};

impl Server {
    pub(crate) fn primary_report(&mut self) -> Option<PrimaryReport> {
        let (offset, now, settled) = (self.db.effects.offset(), clock::monotonic(), self.settle_effects());
        let Role::Primary(primary) = &mut self.replication.role else { return None };
        primary.collect_grants();
        let replicas = primary.progress.iter_mut().map(|(name, progress)| {
            let feed = self.replication.feeds.iter().find_map(|feed| match &feed.purpose {
                Purpose::Replica { member, acknowledged, .. } if member == name => Some(*acknowledged),
                _ => None,
            });
            if feed == Some(Some(offset)) {
                // It owes nothing.
                progress.acknowledged_at = now;
            }
            let report = ReplicaReport {
                feed: feed.map_or(FeedState::Disconnected, |acknowledged| {
                    acknowledged.map_or(FeedState::Copying, |_| FeedState::Streaming)
                }),
                lag_bytes: offset.saturating_sub(feed.flatten().unwrap_or(0)),
                stalled_ms: now.saturating_sub(progress.acknowledged_at.min(progress.granted_at)).as_millis()
                    as u64,
                joined: primary.backing.has_joined(name),
            };
            (name.clone(), report)
        });
        Some(PrimaryReport {
            replicas: replicas.collect(),
            serving: primary.may_serve(now),
            // Its successor will not wait for any lease, so the one that this server granted must be over too.
            drained: primary.group.is_pausing() && settled >= offset && now >= primary.serves_from,
            imports: primary.imports.iter().map(|import| import.report(&self.db.keyspace)).collect(),
        })
    }
}
