//! The control loop: observe, decide, record, and only then tell the members.

use std::{convert::Infallible, sync::Arc};

use tokio::{
    sync::Notify,
    time::{Instant, sleep, timeout},
};

use crate::{
    Decision, Instance, Obstacle, Platform, Record, RecordError, Seen, Spec, Status, View, decide,
    probe::{CALL_TIMEOUT, PROBE_INTERVAL, Probe},
};

/// Runs one cluster until the future is dropped, which is safe at any point.
pub async fn drive(platform: &mut impl Platform) -> Infallible {
    let mut driver = Driver {
        platform,
        origin: Instant::now(),
        news: Arc::default(),
        probes: Vec::new(),
        record: None,
        published: None,
    };
    loop {
        match driver.turn().await {
            Ok(Turn::Committed) => {}
            Ok(Turn::Idle) => drop(timeout(PROBE_INTERVAL, driver.news.notified()).await),
            Err(RecordError::Conflict) => sleep(PROBE_INTERVAL).await,
            Err(error) => {
                let obstacle = Obstacle::RecordUnavailable(error.to_string());
                driver.publish(&driver.platform.spec(), &driver.seen(), Some(obstacle));
                sleep(PROBE_INTERVAL * 5).await;
            }
        }
    }
}

enum Turn {
    Committed,
    Idle,
}

struct Driver<'a, P> {
    platform: &'a mut P,
    origin: Instant,
    news: Arc<Notify>,
    probes: Vec<Probe>,
    /// As last read.
    record: Option<Record>,
    published: Option<(Spec, Status)>,
}

impl<P: Platform> Driver<'_, P> {
    async fn turn(&mut self) -> Result<Turn, RecordError> {
        let spec = self.platform.spec();
        self.record = self.platform.read().await?;
        let groups = self.view(&spec, &[]).groups();
        let instances = self.platform.run_members(&groups);
        self.probe(instances);
        // A loop that takes over a healthy cluster must not start by calling it down.
        let may_publish = self.published.is_some() || self.probes.iter().all(Probe::has_tried);
        let seen = self.seen();
        let view = self.view(&spec, &seen);
        let obstacle = match decide(view) {
            Decision::Commit(commit) => {
                self.platform.swap(self.record.as_ref(), &commit.record).await?;
                commit.events.iter().for_each(|event| self.platform.announce(event));
                return Ok(Turn::Committed);
            }
            Decision::Wait(obstacle) => Some(obstacle),
            Decision::Settled => None,
        };
        for (probe, seen) in self.probes.iter().zip(&seen).filter(|(_, seen)| view.admits(seen)) {
            if let (Some(record), Ok(answer)) = (view.record, &seen.answer) {
                probe.deliver(&answer.report.run_id, &record.topology);
            }
        }
        if may_publish {
            self.publish(&spec, &seen, obstacle);
        }
        Ok(Turn::Idle)
    }

    fn seen(&self) -> Vec<Seen> {
        self.probes.iter().map(Probe::seen).collect()
    }

    fn view<'v>(&'v self, spec: &'v Spec, seen: &'v [Seen]) -> View<'v> {
        View { spec, record: self.record.as_ref(), seen, now: self.origin.elapsed() }
    }

    /// Keeps one probe on each instance. One that has moved is a stranger until it answers.
    fn probe(&mut self, instances: Vec<Instance>) {
        self.probes.retain(|probe| instances.contains(&probe.instance));
        for instance in instances {
            if !self.probes.iter().any(|probe| probe.instance == instance) {
                let link = self.platform.dial(&instance.endpoint, CALL_TIMEOUT);
                self.probes.push(Probe::start(instance, link, self.origin, self.news.clone()));
            }
        }
        self.probes.sort_by(|a, b| a.instance.endpoint.member.cmp(&b.instance.endpoint.member));
    }

    fn publish(&mut self, spec: &Spec, seen: &[Seen], waiting_for: Option<Obstacle>) {
        let (status, obstacle) = Status::of(self.view(spec, seen), waiting_for);
        if self.published.as_ref().is_none_or(|(old_spec, old)| (old_spec, old) != (spec, &status)) {
            self.platform.publish(spec, &status, obstacle.as_ref());
            self.published = Some((spec.clone(), status));
        }
    }
}
