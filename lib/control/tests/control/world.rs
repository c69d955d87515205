//! A platform whose every part a test can break. Its members check that they are told only what is recorded.

use std::{
    collections::BTreeMap,
    net::SocketAddr,
    sync::{Arc, Mutex, MutexGuard},
    time::Duration,
};

use codis_control::{
    Duty, Event, Host, Instance, Link, Obstacle, Platform, Record, RecordError, Roster, Spec, Status, drive,
};
use codis_link::{LinkError, PrimaryReport, Report, ServerReport, SlotUsage};
use codis_topology::{ClusterId, Endpoint, Epoch, GroupId, Incarnation, MemberId, Topology};

#[derive(Clone, Default)]
pub(crate) struct Member {
    /// 0 for a proxy.
    group: u32,
    pub(crate) port: u16,
    run: u32,
    store: u32,
    pub(crate) loading: bool,
    pub(crate) frozen: bool,
    /// In force.
    pub(crate) epoch: Epoch,
    pub(crate) held: Option<Topology>,
    pub(crate) keys: BTreeMap<u8, u64>,
    /// A client writes to this database just before a lock on it takes hold.
    pub(crate) racing_write: Option<u8>,
}

impl Member {
    pub(crate) fn restart(&mut self) {
        self.run += 1;
        self.epoch = Epoch(0);
    }

    pub(crate) fn restart_empty(&mut self) {
        self.restart();
        self.store += 1;
        (self.held, self.keys) = Default::default();
    }
}

pub(crate) struct State {
    pub(crate) spec: Spec,
    pub(crate) record: Option<Record>,
    pub(crate) store_is_down: bool,
    /// Every record that was ever written.
    pub(crate) history: Vec<Record>,
    /// The proxy, and then each group's server.
    pub(crate) members: Vec<Member>,
    pub(crate) status: Status,
    pub(crate) statuses_published: usize,
    pub(crate) events: Vec<Event>,
    unrecorded_pushes: usize,
}

impl State {
    pub(crate) fn topology(&self) -> &Topology {
        &self.record.as_ref().expect("there is a record").topology
    }
}

#[derive(Clone)]
pub(crate) struct World(Arc<Mutex<State>>);

impl World {
    pub(crate) fn new(groups: u32) -> Self {
        let spec = Spec { cluster: ClusterId("test".into()), groups, proxies: 1, ..Spec::default() };
        let members = (0..=groups).map(|group| Member { group, port: group as u16, ..Member::default() });
        Self(Arc::new(Mutex::new(State {
            spec,
            record: None,
            store_is_down: false,
            history: Vec::new(),
            members: members.collect(),
            status: Status::default(),
            statuses_published: 0,
            events: Vec::new(),
            unrecorded_pushes: 0,
        })))
    }

    /// A cluster that is ready, with its events so far forgotten.
    pub(crate) async fn running(groups: u32) -> Self {
        let world = Self::new(groups);
        world.run().await;
        assert!(world.state().status.ready);
        world.state().events.clear();
        world
    }

    pub(crate) fn state(&self) -> MutexGuard<'_, State> {
        self.0.try_lock().expect("the tests have one thread, so waiting would never end")
    }

    /// Runs a new control loop for long enough to do all it can.
    pub(crate) async fn run(&self) {
        self.run_for(Duration::from_secs(10)).await;
    }

    pub(crate) async fn run_for(&self, time: Duration) {
        let _ = tokio::time::timeout(time, drive(&mut self.clone())).await;
        assert_eq!(self.state().unrecorded_pushes, 0, "a member was told something that is not recorded");
    }
}

fn name(group: u32) -> MemberId {
    MemberId(if group == 0 { "proxy".into() } else { format!("server-{group}-0") })
}

impl Platform for World {
    type Link = Wire;

    fn spec(&self) -> Spec {
        self.state().spec.clone()
    }

    async fn read(&mut self) -> Result<Option<Record>, RecordError> {
        Ok(self.state().record.clone())
    }

    async fn swap(&mut self, expected: Option<&Record>, next: &Record) -> Result<(), RecordError> {
        tokio::time::sleep(Duration::from_millis(5)).await;
        let mut state = self.state();
        if state.store_is_down {
            return Err(RecordError::Unavailable("the store is down".into()));
        }
        if state.record.as_ref() != expected {
            return Err(RecordError::Conflict);
        }
        next.topology.validate().unwrap();
        state.record = Some(next.clone());
        state.history.push(next.clone());
        Ok(())
    }

    fn run_members(&mut self, roster: &Roster) -> Vec<Instance> {
        let instance = |member: &Member| {
            let addr = SocketAddr::from(([127, 0, 0, 1], member.port));
            let duty = if member.group == 0 { Duty::Proxy } else { Duty::Server(GroupId(member.group)) };
            let endpoint = Endpoint { member: name(member.group), addr, control_addr: addr, zone: None };
            Instance { duty, endpoint, host: Host::Pod(name(member.group).0), should_not_lead: false }
        };
        let wanted =
            |member: &&Member| member.group == 0 || roster.servers.contains_key(&GroupId(member.group));
        self.state().members.iter().filter(wanted).map(instance).collect()
    }

    fn dial(&self, endpoint: &Endpoint, timeout: Duration) -> Wire {
        Wire { world: self.clone(), port: endpoint.control_addr.port(), timeout }
    }

    fn publish(&mut self, _: &Spec, status: &Status, _: Option<&Obstacle>) {
        let mut state = self.state();
        state.status = status.clone();
        state.statuses_published += 1;
    }

    fn announce(&mut self, event: &Event) {
        self.state().events.push(event.clone());
    }
}

pub(crate) struct Wire {
    world: World,
    port: u16,
    timeout: Duration,
}

impl Wire {
    /// The position of the member at the other end.
    async fn reach(&self) -> Result<usize, LinkError> {
        let index = self.world.state().members.iter().position(|member| member.port == self.port);
        let index = index.ok_or(LinkError::Stranger)?;
        if self.world.state().members[index].frozen {
            tokio::time::sleep(self.timeout).await;
            return Err(LinkError::TimedOut);
        }
        Ok(index)
    }
}

impl Link for Wire {
    async fn report(&mut self) -> Result<Report, LinkError> {
        let index = self.reach().await?;
        let Member { group, run, store, loading, epoch, keys, held, .. } =
            self.world.state().members[index].clone();
        let server = (group != 0 && !loading).then(|| ServerReport {
            keys,
            incarnation: Incarnation { store: store.to_string(), generation: 0 },
            data_term: held.and_then(|held| Some(held.group(GroupId(group))?.term)).unwrap_or_default(),
            primary: (epoch > Epoch(0)).then(|| PrimaryReport { serving: true, ..PrimaryReport::default() }),
            ..ServerReport::default()
        });
        let ready = if group == 0 { epoch > Epoch(0) } else { !loading };
        Ok(Report { run_id: run.to_string(), epoch, ready, server, ..Report::default() })
    }

    async fn fetch(&mut self) -> Result<Option<Topology>, LinkError> {
        let index = self.reach().await?;
        Ok(self.world.state().members[index].held.clone())
    }

    async fn slot_usage(&mut self) -> Result<Vec<SlotUsage>, LinkError> {
        Ok(Vec::new())
    }

    async fn push(&mut self, topology: &Topology) -> Result<(), LinkError> {
        let index = self.reach().await?;
        let state = &mut *self.world.state();
        let member = &mut state.members[index];
        let recorded = state.history.iter().any(|record| {
            let run = record.runs.get(&name(member.group));
            record.topology == *topology && (member.group == 0 || run == Some(&member.run.to_string()))
        });
        state.unrecorded_pushes += usize::from(!recorded);
        if let Some(db) = member.racing_write.take_if(|db| topology.locked_databases.contains(db)) {
            member.keys.insert(db, 1);
        }
        if topology.epoch > member.epoch {
            (member.epoch, member.held) = (topology.epoch, Some(topology.clone()));
        }
        Ok(())
    }
}
