//! One task for each member, so that a slow one delays nobody else.

use std::{sync::Arc, time::Duration};

use codis_link::{LinkError, Report};
use codis_topology::Topology;
use tokio::{
    sync::{Notify, watch},
    task::JoinHandle,
    time::{Instant, timeout},
};

use crate::{Answer, Instance, Link, Seen};

pub(crate) const PROBE_INTERVAL: Duration = Duration::from_millis(200);
pub(crate) const CALL_TIMEOUT: Duration = Duration::from_secs(2);
/// While a member is starting or taking up a topology, for at most `EAGER_PROBES` probes in a row.
const EAGER_INTERVAL: Duration = Duration::from_millis(20);
const EAGER_PROBES: u32 = 25;

/// A recorded topology, and the one run of the member that may have it.
struct Order {
    run_id: String,
    topology: Arc<Topology>,
}

/// Probes an instance until it is dropped.
pub(crate) struct Probe {
    pub(crate) instance: Instance,
    answer: watch::Receiver<Result<Answer, String>>,
    order: watch::Sender<Option<Arc<Order>>>,
    task: JoinHandle<()>,
}

impl Probe {
    /// Answers are timed from `origin`. `news` is notified when the member's state changes.
    pub(crate) fn start(instance: Instance, link: impl Link, origin: Instant, news: Arc<Notify>) -> Self {
        let (answers, answer) = watch::channel(Err("it has not answered yet".to_owned()));
        let (order, orders) = watch::channel(None);
        let task = tokio::spawn(Prober { link, origin, news, answers, orders }.run());
        Self { instance, answer, order, task }
    }

    pub(crate) fn seen(&self) -> Seen {
        Seen { instance: self.instance.clone(), answer: self.answer.borrow().clone() }
    }

    /// Whether the first probe has ended, one way or the other.
    pub(crate) fn has_tried(&self) -> bool {
        self.answer.has_changed().unwrap_or(true)
    }

    /// Has `topology` pushed to that run of the member until it is in force there.
    pub(crate) fn deliver(&self, run_id: &str, topology: &Topology) {
        let is_ordered =
            |order: &Arc<Order>| order.run_id == run_id && order.topology.epoch == topology.epoch;
        if !self.order.borrow().as_ref().is_some_and(is_ordered) {
            let order = Order { run_id: run_id.to_owned(), topology: Arc::new(topology.clone()) };
            self.order.send_replace(Some(Arc::new(order)));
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
    answers: watch::Sender<Result<Answer, String>>,
    orders: watch::Receiver<Option<Arc<Order>>>,
}

impl<L: Link> Prober<L> {
    async fn run(mut self) {
        let mut unsettled_probes = 0u32;
        loop {
            let outcome = self.probe().await;
            let settled = matches!(outcome, Ok(true));
            match outcome {
                Ok(_) => {}
                // Slow is not dead: the last answer stands until it is too old.
                Err(LinkError::TimedOut) if self.answers.borrow().is_ok() => {}
                Err(error) => {
                    if self.answers.send_replace(Err(error.to_string())).is_ok() {
                        self.news.notify_one();
                    }
                }
            }
            unsettled_probes = if settled { 0 } else { unsettled_probes.saturating_add(1) };
            let eager = (1..=EAGER_PROBES).contains(&unsettled_probes);
            let pause = if eager { EAGER_INTERVAL } else { PROBE_INTERVAL };
            if let Ok(Err(_dropped)) = timeout(pause, self.orders.changed()).await {
                return;
            }
        }
    }

    /// Returns whether the member is ready and had nothing to be told.
    async fn probe(&mut self) -> Result<bool, LinkError> {
        let at = self.origin.elapsed();
        let report = self.link.report().await?;
        let known = match &*self.answers.borrow() {
            Ok(last) if same_state(&last.report, &report) => Some(last.held.clone()),
            _ => None,
        };
        let is_news = known.is_none();
        let held = match known {
            Some(held) => held,
            None => self.link.fetch().await?.map(Arc::new),
        };
        let order = self.orders.borrow_and_update().clone();
        let due = order.filter(|order| order.run_id == report.run_id && order.topology.epoch > report.epoch);
        if let Some(order) = &due {
            self.link.push(&order.topology).await?;
        }
        let settled = report.ready && due.is_none();
        self.answers.send_modify(|answer| *answer = Ok(Answer { at, report, held }));
        if is_news {
            self.news.notify_one();
        }
        Ok(settled)
    }
}

fn same_state(a: &Report, b: &Report) -> bool {
    (&a.run_id, a.epoch, a.ready) == (&b.run_id, b.epoch, b.ready)
}
