//! The real control loop on a thread of the test, where it can be held at a chosen commit and killed there.

use std::{
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    thread::{self, JoinHandle},
    time::Duration,
};

use codis_control::{Event, Instance, Obstacle, Platform, Record, RecordError, Roster, Spec, Status, drive};
use codis_e2e::{wait_for, wait_until};
use codis_link::{ControlClient, Credentials};
use codis_topology::{Endpoint, Topology};
use tokio::sync::oneshot;

/// Recognises a commit by the topologies before and after it.
pub(crate) type Step = fn(&Topology, &Topology) -> bool;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Moment {
    Decided,
    /// No member has been told yet.
    Recorded,
}

/// What outlives a control loop.
#[derive(Default)]
pub(crate) struct World {
    pub(crate) spec: Spec,
    pub(crate) instances: Vec<Instance>,
    pub(crate) status: Status,
    record: Option<Record>,
    trap: Option<(Moment, Step)>,
    is_held: bool,
}

#[derive(Clone)]
struct Stage {
    world: Arc<Mutex<World>>,
    credentials: Credentials,
}

impl Stage {
    fn world(&self) -> MutexGuard<'_, World> {
        self.world.lock().unwrap_or_else(PoisonError::into_inner)
    }

    async fn pass(&self, moment: Moment, before: Option<&Record>, after: &Record) {
        {
            let world = &mut *self.world();
            let springs = |&mut (at, step): &mut (Moment, Step)| {
                at == moment && before.is_some_and(|before| step(&before.topology, &after.topology))
            };
            world.is_held = world.trap.take_if(springs).is_some();
        }
        while self.world().is_held {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    }
}

impl Platform for Stage {
    type Link = ControlClient;

    fn spec(&self) -> Spec {
        self.world().spec.clone()
    }

    async fn read(&mut self) -> Result<Option<Record>, RecordError> {
        Ok(self.world().record.clone())
    }

    async fn swap(&mut self, expected: Option<&Record>, next: &Record) -> Result<(), RecordError> {
        assert_eq!(self.world().record.as_ref(), expected, "only one control loop runs");
        next.topology.validate().expect("each slot has one owner");
        self.pass(Moment::Decided, expected, next).await;
        self.world().record = Some(next.clone());
        self.pass(Moment::Recorded, expected, next).await;
        Ok(())
    }

    fn run_members(&mut self, _: &Roster) -> Vec<Instance> {
        self.world().instances.clone()
    }

    fn dial(&self, endpoint: &Endpoint, timeout: Duration) -> ControlClient {
        ControlClient::new(
            self.credentials.clone(),
            Some(endpoint.member.clone()),
            endpoint.control_addr,
            timeout,
        )
    }

    fn publish(&mut self, _: &Spec, status: &Status, _: Option<&Obstacle>) {
        self.world().status = status.clone();
    }

    fn announce(&mut self, event: &Event) {
        eprintln!("  {event}");
    }
}

pub(crate) struct Controller {
    stage: Stage,
    running: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

impl Controller {
    pub(crate) fn start(spec: Spec, instances: Vec<Instance>, credentials: Credentials) -> Self {
        let world = Arc::new(Mutex::new(World { spec, instances, ..World::default() }));
        let mut controller = Self { stage: Stage { world, credentials }, running: None };
        controller.restart();
        controller
    }

    pub(crate) fn world(&self) -> MutexGuard<'_, World> {
        self.stage.world()
    }

    /// As recorded.
    pub(crate) fn topology(&self) -> Topology {
        wait_for("the slots are dealt", || Some(self.world().record.as_ref()?.topology.clone()))
    }

    /// The next such commit stops at that moment, until [`release`](Self::release) or the loop's death.
    pub(crate) fn hold_at(&self, moment: Moment, step: Step) {
        self.world().trap = Some((moment, step));
    }

    #[track_caller]
    pub(crate) fn await_hold(&self) {
        wait_until("the control loop reaches the commit", || self.world().is_held);
    }

    pub(crate) fn release(&self) {
        self.world().is_held = false;
    }

    /// Its connections close, and all that it knew but the record is gone.
    pub(crate) fn kill(&mut self) {
        if let Some((alive, thread)) = self.running.take() {
            drop(alive);
            assert!(thread.join().is_ok() || thread::panicking(), "the control loop panicked");
        }
        self.release();
    }

    pub(crate) fn restart(&mut self) {
        self.kill();
        let ((alive, killed), mut stage) = (oneshot::channel(), self.stage.clone());
        let run = move || {
            tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(async {
                tokio::select! {
                    never = drive(&mut stage) => match never {},
                    _ = killed => {}
                }
            });
        };
        self.running = Some((alive, thread::spawn(run)));
    }
}

impl Drop for Controller {
    fn drop(&mut self) {
        self.kill();
        if thread::panicking() {
            let world = self.world();
            let json = (serde_json::to_string(&world.record), serde_json::to_string(&world.status));
            eprintln!(
                "---- record\n{}\n---- status\n{}",
                json.0.unwrap_or_default(),
                json.1.unwrap_or_default()
            );
        }
    }
}
