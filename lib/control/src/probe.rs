//! One task for each member, so that a slow one delays nobody else.

use std::{io::ErrorKind, sync::Arc, time::Duration};

use codis_link::{LinkError, Report, SlotUsage};
use codis_topology::{Epoch, Topology};
use tokio::{
    sync::{Notify, watch},
    task::JoinHandle,
    time::{Instant, sleep, timeout},
};

use crate::{Answer, Instance, Link, NoAnswer, Seen};

pub(crate) const CALL_TIMEOUT: Duration = Duration::from_secs(2);
/// One change tends to bring another, so the pause between probes starts from this and doubles.
const SHORTEST_PAUSE: Duration = Duration::from_millis(1);
const USAGE_INTERVAL: Duration = Duration::from_secs(1);

/// What the control loop wants of a probe.
#[derive(Clone, Default)]
pub(crate) struct Brief {
    /// A recorded topology, and the one run of the member that may have it.
    pub(crate) delivery: Option<(String, Arc<Topology>)>,
    pub(crate) interval: Duration,
    pub(crate) wants_usage: bool,
}

/// Probes an instance until it is dropped.
pub(crate) struct Probe {
    pub(crate) instance: Instance,
    answer: watch::Receiver<Result<Answer, NoAnswer>>,
    brief: watch::Sender<Brief>,
    task: JoinHandle<()>,
}

impl Probe {
    /// Answers are timed from `origin`. `news` is notified when the member's state changes.
    pub(crate) fn start(instance: Instance, link: impl Link, origin: Instant, news: Arc<Notify>) -> Self {
        let (answers, answer) = watch::channel(Err(NoAnswer::Untried));
        let (brief, briefs) = watch::channel(Brief { interval: CALL_TIMEOUT, ..Brief::default() });
        let prober = Prober { link, origin, news, answers, briefs, reached: None, usage: None };
        Self { instance, answer, brief, task: tokio::spawn(prober.run()) }
    }

    pub(crate) fn seen(&self) -> Seen {
        Seen { instance: self.instance.clone(), answer: self.answer.borrow().clone() }
    }

    /// A brief that differs from the last is acted on at once.
    pub(crate) fn brief(&self, brief: Brief) {
        fn gist(brief: &Brief) -> (Option<(&String, Epoch)>, Duration, bool) {
            let delivery = brief.delivery.as_ref().map(|(run_id, topology)| (run_id, topology.epoch));
            (delivery, brief.interval, brief.wants_usage)
        }
        if gist(&self.brief.borrow()) != gist(&brief) {
            self.brief.send_replace(brief);
        }
    }
}

impl Drop for Probe {
    fn drop(&mut self) {
        self.task.abort();
    }
}

struct Prober<L> {
    link: L,
    origin: Instant,
    news: Arc<Notify>,
    answers: watch::Sender<Result<Answer, NoAnswer>>,
    briefs: watch::Receiver<Brief>,
    /// The run that the link's last call reached, and the newest epoch that it is known to have been given.
    reached: Option<(String, Epoch)>,
    usage: Option<(Instant, Arc<[SlotUsage]>)>,
}

impl<L: Link> Prober<L> {
    async fn run(mut self) {
        let mut pause = SHORTEST_PAUSE;
        loop {
            let brief = self.briefs.borrow_and_update().clone();
            let has_changed = match self.probe(&brief).await {
                Ok(has_changed) => has_changed,
                Err(error @ LinkError::Refused(_)) => {
                    // It would only refuse again, and each answer in between would pass for news.
                    self.note_failure(error);
                    self.news.notify_one();
                    sleep(CALL_TIMEOUT).await;
                    continue;
                }
                Err(error) => self.note_failure(error),
            };
            if has_changed {
                self.news.notify_one();
            }
            pause = if has_changed { SHORTEST_PAUSE } else { (pause * 2).min(brief.interval) };
            match timeout(pause, self.briefs.changed()).await {
                Ok(Ok(())) => pause = SHORTEST_PAUSE,
                Ok(Err(_dropped)) => return,
                Err(_elapsed) => {}
            }
        }
    }

    fn note_failure(&mut self, error: LinkError) -> bool {
        (self.reached, self.usage) = (None, None);
        let failure = match error {
            // Slow is not dead: the last answer stands until it is too old.
            LinkError::TimedOut if self.answers.borrow().is_ok() => return false,
            LinkError::Io(error) if error.kind() == ErrorKind::ConnectionRefused => NoAnswer::Gone,
            error => NoAnswer::Failed(error.to_string()),
        };
        matches!(self.answers.send_replace(Err(failure)), Ok(_) | Err(NoAnswer::Untried))
    }

    fn due<'b>(&self, brief: &'b Brief) -> Option<&'b Arc<Topology>> {
        let ((run_id, topology), (reached, given)) = brief.delivery.as_ref().zip(self.reached.as_ref())?;
        (run_id == reached && topology.epoch > *given).then_some(topology)
    }

    /// Returns whether there is news.
    async fn probe(&mut self, brief: &Brief) -> Result<bool, LinkError> {
        let mut given = self.reached.as_ref().map(|(_, epoch)| *epoch);
        if let Some(topology) = self.due(brief) {
            self.link.push(topology).await?;
            given = Some(topology.epoch);
        }
        let at = self.origin.elapsed();
        let report = self.link.report().await?;
        self.reached = Some((report.run_id.clone(), report.epoch.max(given.unwrap_or_default())));
        let last = self.answers.borrow().as_ref().ok().map(|last| (last.report.clone(), last.held.clone()));
        let delivered = brief
            .delivery
            .as_ref()
            .filter(|(run_id, it)| *run_id == report.run_id && it.epoch == report.epoch);
        let held = match (&last, delivered) {
            (_, Some((_, topology))) => Some(topology.clone()),
            (Some((last, held)), _) if same_run_and_epoch(last, &report) => held.clone(),
            _ => self.link.fetch().await?.map(Arc::new),
        };
        let had_usage = self.usage.is_some();
        if !brief.wants_usage || !report.ready {
            self.usage = None;
        } else if self.usage.as_ref().is_none_or(|(at, _)| at.elapsed() >= USAGE_INTERVAL) {
            self.usage = Some((Instant::now(), self.link.slot_usage().await?.into()));
        }
        let usage = self.usage.as_ref().map(|(_, usage)| usage.clone());
        let is_news =
            had_usage != usage.is_some() || last.is_none_or(|(last, _)| !same_state(&last, &report));
        self.answers.send_modify(|answer| *answer = Ok(Answer { at, report, held, usage }));
        Ok(is_news)
    }
}

fn same_run_and_epoch(a: &Report, b: &Report) -> bool {
    (&a.run_id, a.epoch, a.ready) == (&b.run_id, b.epoch, b.ready)
}

/// Leaves out what changes with traffic.
fn same_state(a: &Report, b: &Report) -> bool {
    let steps = |report: &Report| {
        let primary = report.server.as_ref()?.primary.as_ref()?;
        let replicas =
            primary.replicas.values().map(|it| (it.feed, it.joined, primary.drained && it.lag_bytes == 0));
        let imports = primary.imports.iter().map(|import| import.state.clone());
        Some((primary.serving, primary.drained, replicas.collect::<Vec<_>>(), imports.collect::<Vec<_>>()))
    };
    same_run_and_epoch(a, b) && a.stopping == b.stopping && steps(a) == steps(b)
}
