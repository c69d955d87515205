//! The simulated cluster, a tick at a time.

use std::sync::Arc;

use codis_control::{Answer, Commit, Event, MigrationRequest, NoAnswer, Promotion, Spec, Status};
use codis_link::SlotUsage;
use codis_topology::{Group, GroupId, MemberId, Topology};

use crate::{
    checker::{Checker, KEYS, slot_of},
    network::{GROUP_SIZE, Message, Network, Node, OPERATORS, PROXY, Packet, SERVERS, STORE, Tick, time},
    operator::{Operator, Stored},
    server::{Loss, Server, node_of},
};

pub(crate) struct Cluster {
    pub(crate) spec: Spec,
    pub(crate) network: Network,
    pub(crate) servers: Vec<Server>,
    /// The servers that the platform keeps running, in order.
    pub(crate) running: Vec<Node>,
    pub(crate) operators: [Option<Operator>; 2],
    stored: Stored,
    record_losses: u32,
    /// The second is seldom told anything.
    proxies: [Option<Arc<Topology>>; 2],
    pub(crate) checker: Checker,
    pub(crate) events: Vec<Event>,
    /// What each slot weighs, wherever it is, and each server's limit.
    pub(crate) usage: Arc<[SlotUsage]>,
    pub(crate) max_memory_bytes: u64,
    pub(crate) is_verbose: bool,
    requests: u32,
}

impl Cluster {
    pub(crate) fn new(seed: u64, groups: u32, replicas: u32) -> Self {
        Self {
            spec: Spec { groups, replicas, persistent: true, ..Spec::default() },
            network: Network::new(seed),
            servers: (0..SERVERS).map(Server::new).collect(),
            running: Vec::new(),
            operators: [Some(Operator::default()), None],
            stored: None,
            record_losses: 0,
            proxies: [None, None],
            checker: Checker::default(),
            events: Vec::new(),
            usage: Arc::default(),
            max_memory_bytes: 0,
            is_verbose: false,
            requests: 0,
        }
    }

    /// One that is ready, with its events so far forgotten.
    pub(crate) fn ready(groups: u32, replicas: u32) -> Self {
        let mut cluster = Self::new(0, groups, replicas);
        cluster.settle();
        cluster.events.clear();
        cluster
    }

    pub(crate) fn tell(&self, story: impl FnOnce() -> String) {
        if self.is_verbose {
            println!("{:4} {}", self.network.now, story());
        }
    }

    pub(crate) fn tick(&mut self) {
        self.network.advance();
        self.run_servers();
        self.run_clients();
        for (operator, node) in self.operators.iter_mut().zip(OPERATORS) {
            if let Some(operator) = operator.as_mut().filter(|_| !self.network.is_frozen(node)) {
                operator.probe(node, &self.servers, &self.running, &mut self.network);
            }
        }
        self.deliver();
        for (index, node) in OPERATORS.into_iter().enumerate() {
            self.operate(index, node, Operator::turn);
            self.operate(index, node, |operator, node, spec, network| operator.push(node, spec, network));
        }
        let mut served = 0;
        for &node in &self.running {
            let keys = self.servers[node].show(self.network.now, &mut self.checker);
            if served & keys != 0 {
                self.checker.fail(format!("two servers serve key {}", (served & keys).trailing_zeros()));
            }
            served |= keys;
        }
    }

    fn operate(&mut self, index: usize, node: Node, act: fn(&mut Operator, Node, &Spec, &mut Network)) {
        let Some(operator) = self.operators[index].as_mut().filter(|_| !self.network.is_frozen(node)) else {
            return;
        };
        if self.network.is_open(node, STORE) && self.network.slow_until[STORE] <= self.network.now {
            operator.copy.clone_from(&self.stored);
        }
        act(operator, node, &self.spec, &mut self.network);
        self.deliver();
    }

    fn run_servers(&mut self) {
        let now = self.network.now;
        if let Some(operator) = self.operators[0].as_ref().filter(|_| now % 4 == 1) {
            let roster = operator.roster(&self.spec, &self.network);
            let is_listed = |it: &Server| {
                roster.servers.get(&it.group).is_some_and(|&n| it.node % GROUP_SIZE < n as usize)
            };
            let stays =
                |it: &Server| is_listed(it) || (!roster.is_confirmed && self.running.contains(&it.node));
            self.running = self.servers.iter().filter(|it| stays(it)).map(|server| server.node).collect();
            self.servers
                .iter_mut()
                .filter(|it| !self.running.contains(&it.node))
                .for_each(|it| it.process = None);
        }
        for &node in &self.running {
            let server = &mut self.servers[node];
            if server.process.is_none() && server.down_until <= now {
                server.start(now + self.network.random.u32(..8).saturating_sub(4));
            }
            if !self.network.is_frozen(node) {
                server.tick(&mut self.network);
            }
        }
    }

    fn run_clients(&mut self) {
        for (table, odds) in self.proxies.iter_mut().zip([1, 30]) {
            let random = &mut self.network.random;
            if random.u32(..odds) == 0 {
                *table = self.stored.as_ref().map(|(_, _, topology)| topology.clone()).or(table.take());
            }
            self.requests += 1;
            let (key, write) = (random.usize(..KEYS), (random.u8(..4) > 0).then_some(self.requests));
            let owner =
                table.iter().flat_map(|table| &table.groups).find(|it| it.slots.contains(slot_of(key)));
            if let Some(primary) = owner.and_then(|group| group.primary.as_ref()) {
                self.network.send(PROXY, node_of(primary), Message::Request { key, write });
            }
        }
    }

    fn deliver(&mut self) {
        while let Some(packet) = self.network.receive() {
            let Packet { from, to, .. } = packet;
            match packet.message {
                Message::Probe { at } => {
                    let answer = self.answer(to, at);
                    self.network.send(to, from, Message::Report(answer.into()));
                }
                Message::Report(answer) => {
                    if let Some(operator) = &mut self.operators[to - SERVERS] {
                        operator.hear(from, *answer);
                    }
                }
                Message::Swap { expected, commit } => {
                    if expected == self.stored.as_ref().map(|(losses, _, topology)| (*losses, topology.epoch))
                    {
                        self.commit(*commit);
                    }
                }
                _ => self.servers[to].handle(packet, &mut self.network, &mut self.checker),
            }
        }
    }

    fn answer(&mut self, node: Node, at: Tick) -> Result<Answer, NoAnswer> {
        let server = &mut self.servers[node];
        server.process.as_ref().ok_or(NoAnswer::Gone)?;
        let mut report = server.report(self.network.now);
        if let Some((data, group)) = report.server.as_mut().zip(server.own_group()) {
            data.used_memory_bytes =
                self.usage.iter().filter(|it| group.slots.contains(it.slot)).map(|it| it.bytes).sum();
            data.max_memory_bytes = self.max_memory_bytes;
        }
        let held = server.disk.topology.clone().filter(|_| report.ready);
        Ok(Answer { at: time(at), report, held, usage: Some(self.usage.clone()) })
    }

    fn commit(&mut self, Commit { record, events }: Commit) {
        let topology = &record.topology;
        self.tell(|| format!("epoch {}: {} {:?}", topology.epoch, describe(topology), events));
        for event in &events {
            let group = match event {
                Event::FailedOver { group, lossless: false, .. }
                | Event::WritesMayBeLost { group, .. }
                | Event::PromotionForced { group, .. } => topology.group(*group),
                Event::ServerRestartedEmpty { member, .. } => topology.group_of(member),
                _ => None,
            };
            self.checker.excused.extend(group.map(|group| (group.id, group.term)));
        }
        let owners = |key| topology.groups.iter().filter(|group| group.slots.contains(slot_of(key))).count();
        let slots: usize = topology.groups.iter().map(|group| group.slots.len()).sum();
        if (0..KEYS).any(|key| owners(key) != 1) || slots != topology.slot_count.get() {
            self.checker.fail("a slot does not have exactly one owner".into());
        }
        self.events.extend(events);
        let topology = Arc::new(topology.clone());
        self.stored = Some((self.record_losses, Arc::new(record), topology));
    }

    pub(crate) fn lose_record(&mut self) {
        (self.stored, self.record_losses) = (None, self.record_losses + 1);
    }

    pub(crate) fn topology(&self) -> Option<&Topology> {
        self.stored.as_ref().map(|(_, _, topology)| &**topology)
    }

    pub(crate) fn group(&self, id: u32) -> &Group {
        self.topology().unwrap().group(GroupId(id)).unwrap()
    }

    pub(crate) fn status(&self) -> Status {
        self.operators[0].as_ref().unwrap().status(&self.spec, &self.network)
    }

    pub(crate) fn crash(&mut self, node: Node, loss: Loss, ticks: Tick) {
        self.servers[node].crash(loss, self.network.now + ticks);
        for server in self.servers.iter_mut().filter(|it| it.node / GROUP_SIZE == node / GROUP_SIZE) {
            let sees_the_link_close = self.network.is_open(node, server.node);
            if let Some(primary) = server.primary_mut().filter(|_| sees_the_link_close) {
                primary.peers[node % GROUP_SIZE].feed = None;
            }
        }
    }

    pub(crate) fn freeze(&mut self, node: Node, ticks: Tick) {
        self.network.frozen_until[node] = self.network.now + ticks;
    }

    pub(crate) fn promote(&mut self, group: u32, member: Option<&str>, force: bool) {
        let (id, member) =
            (self.network.random.u32(..).to_string(), member.map(|name| MemberId(name.into())));
        self.spec.promotions.insert(GroupId(group), Promotion { id, member, force });
    }

    pub(crate) fn migrate(&mut self, slots: &str, to: u32) -> &mut MigrationRequest {
        let (name, slots) = (format!("{slots} to {to}"), slots.parse().unwrap());
        let id = self.network.random.u32(..).to_string();
        self.spec.migrations.push_mut(MigrationRequest {
            id,
            name,
            slots,
            to: GroupId(to),
            ..Default::default()
        })
    }

    #[track_caller]
    pub(crate) fn run(&mut self, ticks: Tick) {
        (0..ticks).for_each(|_| self.tick());
        assert_eq!(self.checker.violation, None);
    }

    /// Returns how many ticks it took.
    #[track_caller]
    pub(crate) fn run_until(&mut self, holds: impl Fn(&Self) -> bool) -> Tick {
        let start = self.network.now;
        while self.network.now == start || !holds(self) {
            self.run(1);
            assert!(self.network.now < start + 2000, "it never came to pass: {:#?}", self.status());
        }
        self.network.now - start
    }

    #[track_caller]
    pub(crate) fn settle(&mut self) {
        self.run(2);
        self.run_until(|cluster| is_settled(&cluster.status()));
    }

    /// The reasons of the events since the last call.
    pub(crate) fn reasons(&mut self) -> Vec<&'static str> {
        self.events.drain(..).map(|event| event.reason()).collect()
    }
}

pub(crate) fn is_settled(status: &Status) -> bool {
    status.ready && status.migrations.iter().all(|migration| migration.phase.has_ended() || migration.paused)
}

fn describe(topology: &Topology) -> String {
    let group = |group: &Group| {
        let replicas: Vec<_> = group.replicas.iter().map(|it| (&it.endpoint.member.0, it.standing)).collect();
        let primary = group.primary.as_ref().map(|primary| &primary.member.0);
        format!("[term {} {primary:?} {replicas:?} {:?} {}]", group.term, group.handover, group.slots)
    };
    let moves: Vec<_> = topology.moves.iter().map(|it| (it.from.0, it.to.0, &it.slots, it.sealed)).collect();
    format!("{} {moves:?}", topology.groups.iter().map(group).collect::<String>())
}
