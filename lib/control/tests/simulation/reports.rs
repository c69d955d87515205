//! What a modelled server answers to a probe.

use codis_link::{FeedState, ImportReport, PrimaryReport, ReplicaReport, Report, ServerReport};

use crate::{
    network::{GROUP_SIZE, Tick, time},
    server::{Server, node_of},
};

impl Server {
    pub(crate) fn report(&mut self, now: Tick) -> Report {
        let (run_id, process) = (self.run.to_string(), self.process.as_ref().unwrap());
        if process.loaded_at > now {
            return Report { run_id, ..Report::default() };
        }
        let (stopping, silence) = (process.stops_by.is_some(), process.asked_at.map(|at| time(now - at)));
        let server = ServerReport {
            incarnation: self.disk.incarnation.clone(),
            data_term: self.disk.history.term,
            offset: self.disk.log.len() as u64,
            primary: self.primary_report(now),
            primary_silent_ms: silence.map(|silence| silence.as_millis() as u64),
            ..ServerReport::default()
        };
        let epoch = self.in_force().map(|topology| topology.epoch).unwrap_or_default();
        Report { run_id, epoch, ready: true, stopping, server: Some(server), ..Report::default() }
    }

    fn primary_report(&mut self, now: Tick) -> Option<PrimaryReport> {
        let offset = self.disk.log.len();
        for peer in self.primary_mut()?.peers.iter_mut().filter(|peer| peer.feed == Some(Some(offset))) {
            peer.acknowledged_at = now;
        }
        let (primary, group) = (self.primary()?, self.own_group()?);
        let replicas = group.replicas.iter().map(|replica| {
            let (member, peer) =
                (&replica.endpoint.member, primary.peers[node_of(&replica.endpoint) % GROUP_SIZE]);
            let report = ReplicaReport {
                feed: peer.feed.map_or(FeedState::Disconnected, |it| {
                    it.map_or(FeedState::Copying, |_| FeedState::Streaming)
                }),
                lag_bytes: (offset - peer.feed.flatten().unwrap_or(0)) as u64,
                stalled_ms: time(now - peer.acknowledged_at.min(peer.granted_at)).as_millis() as u64,
                joined: primary.backing.has_joined(member),
            };
            (member.clone(), report)
        });
        Some(PrimaryReport {
            serving: self.served_keys(now).is_some(),
            drained: group.is_pausing()
                && self.settled() >= offset as u64
                && time(now) >= primary.serves_from,
            replicas: replicas.collect(),
            imports: primary.imports.iter().map(ImportReport::from).collect(),
        })
    }
}
