//! A model of a server: its life, its roles and its leases. Its feeds are in `streams`, its answers in `reports`.

use std::{sync::Arc, time::Duration};

use codis_topology::{
    Backing, Durability, Endpoint, Group, GroupId, History, Incarnation, MemberId, Promise, Standing, Term,
    Topology,
};

use crate::{
    checker::{Checker, Data, KEYS, Reply, slot_of},
    network::{Effect, GROUP_SIZE, Message, Network, Node, Packet, Tick, time},
    streams::{Call, Import},
};

/// A rule that a test takes out, to see that the checker notices.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Sabotage {
    PrimaryNeedsNoLease,
    SuccessorDoesNotWait,
    RestartedPrimaryDoesNotWait,
    RepliesDoNotWait,
    SealIsIgnored,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Loss {
    Nothing,
    /// A power cut.
    Tail,
    Disk,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Peer {
    /// What its feed has acknowledged, if it has one.
    pub(crate) feed: Option<Option<usize>>,
    pub(crate) acknowledged_at: Tick,
    pub(crate) granted_at: Tick,
}

pub(crate) struct Primary {
    pub(crate) term: Term,
    pub(crate) backing: Backing,
    pub(crate) serves_from: Duration,
    pub(crate) peers: [Peer; GROUP_SIZE],
    held: Vec<(usize, Reply)>,
    pub(crate) imports: Vec<Import>,
    /// A bit for each key that it owns and has not sealed.
    keys: u32,
}

#[derive(Default)]
pub(crate) struct Disk {
    pub(crate) topology: Option<Arc<Topology>>,
    pub(crate) incarnation: Incarnation,
    pub(crate) history: History,
    pub(crate) log: Vec<Effect>,
    pub(crate) synced: usize,
}

/// All that a crash loses.
#[derive(Default)]
pub(crate) struct Process {
    pub(crate) loaded_at: Tick,
    /// The topology on disk is in force.
    is_told: bool,
    promise: Promise,
    pub(crate) asked_at: Option<Tick>,
    pub(crate) primary: Option<Primary>,
    /// The term that it is a replica in, and that term's primary.
    pub(crate) upstream: Option<(Term, Node)>,
    pub(crate) call: Call,
    pub(crate) backlog_from: usize,
    pub(crate) stops_by: Option<Tick>,
}

pub(crate) struct Server {
    pub(crate) node: Node,
    pub(crate) endpoint: Endpoint,
    pub(crate) group: GroupId,
    pub(crate) run: u32,
    pub(crate) process: Option<Process>,
    pub(crate) down_until: Tick,
    pub(crate) should_not_lead: bool,
    pub(crate) disk: Disk,
    pub(crate) data: Data,
    pub(crate) sabotage: Option<Sabotage>,
}

pub(crate) fn node_of(endpoint: &Endpoint) -> Node {
    endpoint.addr.port().into()
}

impl Server {
    pub(crate) fn new(node: Node) -> Self {
        let (group, addr) = (GroupId((node / GROUP_SIZE + 1) as u32), ([127, 0, 0, 1], node as u16).into());
        let member = MemberId(format!("{group}-{}", node % GROUP_SIZE));
        let endpoint = Endpoint { member, addr, control_addr: addr, zone: None };
        let (run, process, down_until, should_not_lead, disk, data, sabotage) = Default::default();
        Self { node, endpoint, group, run, process, down_until, should_not_lead, disk, data, sabotage }
    }

    pub(crate) fn start(&mut self, loaded_at: Tick) {
        self.run += 1;
        if self.disk.incarnation.store.is_empty() {
            self.disk.incarnation.store = self.run.to_string();
        }
        self.replay();
        let mut process = Process { loaded_at, backlog_from: self.disk.log.len(), ..Process::default() };
        if let Some(topology) = &self.disk.topology
            && let Some(group) = topology.group_of(&self.endpoint.member)
            && !group.replicas.is_empty()
            && !(self.sabotage == Some(Sabotage::RestartedPrimaryDoesNotWait)
                && group.is_led_by(&self.endpoint.member))
        {
            process.promise = Promise::after_restart(time(loaded_at), lease(topology));
        }
        self.process = Some(process);
    }

    pub(crate) fn crash(&mut self, loss: Loss, down_until: Tick) {
        (self.process, self.down_until) = (None, down_until);
        match loss {
            Loss::Nothing => {}
            Loss::Tail => {
                self.disk.log.truncate(self.disk.log.len().saturating_sub(3).max(self.disk.synced));
                self.disk.incarnation.generation += 1;
            }
            Loss::Disk => self.disk = Disk::default(),
        }
    }

    pub(crate) fn replay(&mut self) {
        self.data = Data::default();
        for effect in std::mem::take(&mut self.disk.log) {
            self.apply(effect);
        }
    }

    pub(crate) fn apply(&mut self, effect: Effect) {
        match effect {
            Effect::Append { key, write } => self.data[key].push(write),
            Effect::Drop { key } => self.data[key].clear(),
        }
        self.disk.log.push(effect);
    }

    pub(crate) fn primary(&self) -> Option<&Primary> {
        self.process.as_ref()?.primary.as_ref()
    }

    pub(crate) fn primary_mut(&mut self) -> Option<&mut Primary> {
        self.process.as_mut()?.primary.as_mut()
    }

    pub(crate) fn in_force(&self) -> Option<&Arc<Topology>> {
        self.disk.topology.as_ref().filter(|_| self.process.as_ref().is_some_and(|process| process.is_told))
    }

    pub(crate) fn own_group(&self) -> Option<&Group> {
        self.in_force()?.group(self.group)
    }

    /// The keys for which it would run a request just now, if it would run any.
    pub(crate) fn served_keys(&self, now: Tick) -> Option<u32> {
        let (primary, now) = (self.primary()?, time(now));
        let has_lease =
            now < primary.backing.lease_until() || self.sabotage == Some(Sabotage::PrimaryNeedsNoLease);
        (has_lease && now >= primary.serves_from && !self.own_group()?.is_pausing()).then_some(primary.keys)
    }

    pub(crate) fn settled(&self) -> u64 {
        let waits = self.sabotage != Some(Sabotage::RepliesDoNotWait)
            && self.in_force().is_some_and(|it| it.replication.durability == Durability::Replicated);
        self.primary().filter(|_| waits).map_or(u64::MAX, |primary| primary.backing.replicated_offset())
    }

    pub(crate) fn release_replies(&mut self, checker: &mut Checker) {
        if self.primary().is_some_and(|primary| !primary.held.is_empty()) {
            let (settled, held) = (self.settled(), &mut self.primary_mut().unwrap().held);
            held.extract_if(.., |(offset, _)| *offset as u64 <= settled)
                .for_each(|(_, it)| checker.deliver(it));
        }
    }

    pub(crate) fn tick(&mut self, network: &mut Network) {
        if let (Some(primary), Some(topology), Some(group)) =
            (self.primary(), self.in_force(), self.own_group())
        {
            for replica in &group.replicas {
                let ask = Message::AskLease { term: primary.term, length: lease(topology), at: network.now };
                network.send(self.node, node_of(&replica.endpoint), ask);
            }
        }
        self.pull(network);
        if let Some(deadline) = self.process.as_ref().and_then(|process| process.stops_by) {
            let is_relied_on =
                self.own_group().is_some_and(|group| match group.replica(&self.endpoint.member) {
                    Some(replica) => replica.is_required(),
                    None => group.replicas.iter().any(|replica| replica.standing == Standing::InSync),
                });
            if !is_relied_on || network.now >= deadline {
                self.crash(Loss::Nothing, network.now + 3);
            }
        }
    }

    pub(crate) fn handle(
        &mut self,
        Packet { from, message, .. }: Packet,
        network: &mut Network,
        checker: &mut Checker,
    ) {
        let now = network.now;
        if self.process.as_ref().is_none_or(|process| process.loaded_at > now) {
            return;
        }
        match message {
            Message::Push { run, topology } if run == self.run => self.offer(topology, network),
            Message::Request { key, write }
                if self.served_keys(now).is_some_and(|keys| keys >> key & 1 == 1) =>
            {
                self.show(now, checker);
                write.into_iter().for_each(|write| self.apply(Effect::Append { key, write }));
                let reply = (self.disk.log.len(), checker.reply(key, self.data[key].clone()));
                self.primary_mut().unwrap().held.push(reply);
            }
            message => self.converse(from, message, network),
        }
        self.release_replies(checker);
    }

    /// Lets the checker see what it serves. Returns those keys.
    pub(crate) fn show(&self, now: Tick, checker: &mut Checker) -> u32 {
        let Some((keys, primary)) = self.served_keys(now).zip(self.primary()) else { return 0 };
        checker.inspect(self.group, primary.term, &self.data, keys);
        keys
    }

    fn converse(&mut self, from: Node, message: Message, network: &mut Network) {
        let (process, now) = (self.process.as_mut().unwrap(), network.now);
        match message {
            Message::AskLease { term, length, at } => {
                if process.asked_at.is_some() && process.promise.grant(term, length, time(now)) {
                    process.asked_at = Some(now);
                    let incarnation = self.disk.incarnation.clone();
                    network.send(self.node, from, Message::Grant { term, length, at, incarnation });
                }
            }
            Message::Grant { term, length, at, incarnation } => {
                if let Some(primary) = process.primary.as_mut().filter(|primary| primary.term == term)
                    && let Some(member) = listed(&self.disk, self.group, from)
                {
                    primary.backing.renew(member, &incarnation, time(at), length);
                    let peer = &mut primary.peers[from % GROUP_SIZE];
                    peer.granted_at = peer.granted_at.max(at);
                }
            }
            message => self.stream(from, message, network),
        }
    }

    fn offer(&mut self, topology: Arc<Topology>, network: &mut Network) {
        let (process, member, now) = (self.process.as_mut().unwrap(), &self.endpoint.member, network.now);
        let held = self.disk.topology.as_ref().map(|held| held.epoch);
        if Some(topology.epoch) < held || (Some(topology.epoch) == held && process.is_told) {
            return;
        }
        (self.disk.topology, process.is_told) = (Some(topology.clone()), true);
        let group = topology.group_of(member);
        group.inspect(|group| process.promise.learn(group));
        let followed = group.filter(|group| !group.is_led_by(member));
        process.asked_at = followed.map(|_| process.asked_at.unwrap_or(now));
        let upstream = followed.and_then(|group| Some((group.term, node_of(group.primary.as_ref()?))));
        if std::mem::replace(&mut process.upstream, upstream) != upstream {
            process.call = Call::default();
        }
        let Some(group) = group.filter(|group| group.is_led_by(member)) else {
            return process.primary = None;
        };
        let offset = self.disk.log.len() as u64;
        if process.primary.as_ref().is_none_or(|primary| primary.term != group.term) {
            self.disk.history =
                self.disk.history.fork(network.random.u32(..).to_string(), group.term, offset);
            let waits = self.sabotage != Some(Sabotage::SuccessorDoesNotWait);
            process.primary = Some(Primary {
                term: group.term,
                backing: Backing::default(),
                serves_from: if waits { process.promise.kept_at() } else { Duration::ZERO },
                peers: [Peer { feed: None, acknowledged_at: now, granted_at: now }; GROUP_SIZE],
                // As in the server, replies stay held if it goes from one of its own terms straight to another.
                held: process.primary.take().map(|primary| primary.held).unwrap_or_default(),
                imports: Vec::new(),
                keys: 0,
            });
        }
        let primary = process.primary.as_mut().unwrap();
        primary.backing.update(&group.replicas, offset);
        let heeds_seals = self.sabotage != Some(Sabotage::SealIsIgnored);
        let is_sealed =
            |slot| heeds_seals && topology.moves.iter().any(|it| it.sealed && it.slots.contains(slot));
        let served = (0..KEYS).filter(|&key| group.slots.contains(slot_of(key)) && !is_sealed(slot_of(key)));
        primary.keys = served.map(|key| 1 << key).sum();
        self.follow_moves(&topology, group);
    }
}

/// The name of `node`, if the topology on `disk` lists it as a replica.
pub(crate) fn listed(disk: &Disk, group: GroupId, node: Node) -> Option<&MemberId> {
    let replicas = &disk.topology.as_ref()?.group(group)?.replicas;
    replicas.iter().find(|replica| node_of(&replica.endpoint) == node).map(|replica| &replica.endpoint.member)
}

fn lease(topology: &Topology) -> Duration {
    Duration::from_millis(topology.replication.lease_ms.into())
}
