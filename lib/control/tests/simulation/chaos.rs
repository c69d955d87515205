//! Random faults and requests, followed by calm.

use std::{
    collections::BTreeMap,
    ops::Range,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
};

use codis_control::{Event, RebalanceRequest};
use codis_topology::{Durability, Epoch};

use crate::{
    checker::{KEYS, slot_of},
    cluster::{Cluster, is_settled},
    network::{GROUP_SIZE, Node, OPERATORS, STORE, Tick},
    operator::Operator,
    server::{Loss, Sabotage, node_of},
};

const SEEDS: Range<u64> = 0..2000;
const STORM: Tick = 50;
const MAX_CALM: Tick = 1500;

struct Run {
    cluster: Cluster,
    /// Whether crashes may lose data in this run, and whether one has.
    is_harsh: bool,
    has_lost_data: bool,
    epoch: Epoch,
}

impl Run {
    fn roll(&mut self, range: Range<u32>) -> u32 {
        self.cluster.network.random.u32(range)
    }

    fn any_server(&mut self) -> Node {
        self.cluster.running[self.cluster.network.random.usize(..self.cluster.running.len())]
    }

    /// A primary that is in the middle of something, or one of its replicas.
    fn busy_server(&mut self) -> Option<Node> {
        let mut random = self.cluster.network.random.fork();
        let topology = self.cluster.topology()?;
        let batch =
            random.choice(&topology.moves).map(|batch| if random.bool() { batch.from } else { batch.to });
        let group = batch.and_then(|id| topology.group(id)).or(random.choice(&topology.groups))?;
        let replica = random.choice(&group.replicas).filter(|_| random.u8(..3) == 0);
        replica.map(|replica| &replica.endpoint).or(group.primary.as_ref()).map(node_of)
    }

    fn hurt(&mut self, node: Node) {
        let (kind, other) = (self.roll(0..10), node / GROUP_SIZE * GROUP_SIZE + self.roll(0..3) as usize);
        let ticks = if self.roll(0..2) == 0 { self.roll(1..4) } else { self.roll(4..30) };
        let loss =
            [Loss::Nothing, Loss::Tail, Loss::Disk][if self.is_harsh { self.roll(0..3) as usize } else { 0 }];
        let cluster = &mut self.cluster;
        let verb = ["crash", "crash", "crash", "freeze", "isolate", "isolate", "cut", "hide", "slow", "stop"]
            [kind as usize];
        cluster.tell(|| {
            format!("{verb} {} for {ticks} ({loss:?}, {other})", cluster.servers[node].endpoint.member)
        });
        match verb {
            "crash" => {
                let loss = if cluster.spec.persistent { loss } else { Loss::Disk };
                self.has_lost_data |= loss != Loss::Nothing;
                cluster.crash(node, loss, ticks);
            }
            "freeze" => cluster.freeze(node, ticks + 8),
            "isolate" => cluster.network.isolate(node, ticks + 8),
            "cut" => cluster.network.cut(node, other, ticks + 8),
            "hide" => cluster.network.cut(node, OPERATORS[0], ticks + 8),
            "slow" => cluster.network.slow_until[node] = cluster.network.now + ticks,
            _ => cluster.servers[node]
                .process
                .iter_mut()
                .for_each(|it| it.stops_by = Some(cluster.network.now + 20)),
        }
    }

    fn hurt_control(&mut self) {
        let (kind, ticks, index) = (self.roll(0..8), self.roll(1..25), self.roll(0..2) as usize);
        let cluster = &mut self.cluster;
        cluster.tell(|| format!("control fault {kind} on operator {index} for {ticks}"));
        match kind {
            0 => cluster.operators[0] = Some(Operator::default()),
            1 | 2 => cluster.operators[1] = Some(Operator::default()),
            3 => cluster.freeze(OPERATORS[index], ticks),
            4 => cluster.network.cut(OPERATORS[index], STORE, ticks),
            5 => {
                cluster.network.slow_until[[OPERATORS[index], STORE][ticks as usize % 2]] =
                    cluster.network.now + ticks
            }
            6 => cluster.network.isolate(OPERATORS[index], ticks),
            // What a lost record said cannot be known while an order from it may yet arrive.
            _ if cluster.operators[1].is_none()
                && !cluster.network.is_carrying_orders()
                && !self.is_harsh =>
            {
                cluster.lose_record();
                cluster.operators[0] = Some(Operator::default());
            }
            _ => {}
        }
    }

    fn ask(&mut self) {
        let (kind, group) = (self.roll(0..12), self.roll(1..self.cluster.spec.groups + 1));
        let (slot, number) = (slot_of(self.roll(0..KEYS as u32) as usize).0, self.roll(0..3));
        let cluster = &mut self.cluster;
        cluster.tell(|| format!("request {kind}: group {group}, slot {slot}, number {number}"));
        match kind {
            0..3 => cluster.promote(group, None, false),
            3..7 => drop(cluster.migrate(&format!("{}-{}", slot - 40 * number as u16, slot + 5), group)),
            7 => cluster.spec.groups = (number + 1).clamp(cluster.spec.groups - 1, cluster.spec.groups + 1),
            8 => cluster.spec.replicas = number,
            9 => drop(cluster.spec.migrations.pop()),
            10 => cluster.spec.migrations.iter_mut().for_each(|request| request.paused ^= true),
            _ => {
                cluster.spec.rebalance =
                    Some(RebalanceRequest { id: slot.to_string(), ..Default::default() });
                cluster.servers[(group as usize - 1) * GROUP_SIZE + number as usize].should_not_lead ^= true;
            }
        }
    }

    fn storm(&mut self) {
        let epoch = self.cluster.topology().map_or(self.epoch, |topology| topology.epoch);
        // Faults that follow a commit closely find the most.
        let odds = if std::mem::replace(&mut self.epoch, epoch) == epoch { 12 } else { 4 };
        if self.roll(0..odds) == 0 {
            let node = if self.roll(0..3) == 0 { None } else { self.busy_server() };
            let node = node.unwrap_or_else(|| self.any_server());
            self.hurt(node);
        }
        match self.roll(0..40) {
            0 | 1 => self.hurt_control(),
            2..6 => self.ask(),
            _ => {}
        }
    }

    fn calm(&mut self) -> Result<(), String> {
        let cluster = &mut self.cluster;
        cluster.tell(|| "calm".into());
        cluster.network.heal();
        cluster.operators[1] = None;
        cluster.servers.iter_mut().for_each(|server| server.down_until = 0);
        cluster.spec.migrations.iter_mut().for_each(|request| request.paused = false);
        for _ in 0..MAX_CALM / 5 {
            (0..5).for_each(|_| cluster.tick());
            let status = cluster.status();
            if cluster.checker.violation.is_some() || (is_settled(&status) && has_only_its_own_keys(cluster))
            {
                return Ok(());
            }
            if status.reason == "NoSurvivor" && self.has_lost_data {
                let stuck = cluster.topology().unwrap().groups.iter().find(|group| group.primary.is_none());
                stuck.map(|group| group.id.0).into_iter().for_each(|id| cluster.promote(id, None, true));
            }
        }
        Err(format!("it did not converge: {:#?}", cluster.status()))
    }
}

/// Whether each key is served, and is on its group's servers and nowhere else.
fn has_only_its_own_keys(cluster: &Cluster) -> bool {
    let serving = cluster.servers.iter().filter_map(|it| Some((it, it.served_keys(cluster.network.now)?)));
    let mut served = 0;
    for (primary, keys) in serving {
        served |= keys;
        let is_copy = |node: Node| {
            primary
                .data
                .iter()
                .zip(&cluster.servers[node].data)
                .all(|(own, copy)| own.starts_with(copy) && own.len() <= copy.len() + 2)
        };
        if (0..KEYS).any(|key| keys >> key & 1 == 0 && !primary.data[key].is_empty())
            || !primary
                .own_group()
                .unwrap()
                .replicas
                .iter()
                .all(|replica| is_copy(node_of(&replica.endpoint)))
        {
            return false;
        }
    }
    served == (1 << KEYS) - 1
}

fn simulate(seed: u64, sabotage: Option<Sabotage>, is_verbose: bool) -> Result<Cluster, String> {
    let (groups, replicas) = [(1, 1), (1, 2), (2, 1), (2, 1), (2, 0)][seed as usize % 5];
    let mut cluster = Cluster::new(seed, groups, replicas);
    cluster.is_verbose = is_verbose;
    cluster.servers.iter_mut().for_each(|server| server.sabotage = sabotage);
    let mut run = Run { cluster, is_harsh: false, has_lost_data: false, epoch: Epoch(0) };
    run.is_harsh = run.roll(0..3) == 0;
    run.cluster.spec.persistent = !run.is_harsh || run.roll(0..4) > 0;
    if run.roll(0..6) == 0 {
        run.cluster.spec.durability = Durability::Async;
    }
    (0..8).for_each(|_| run.cluster.tick());
    for _ in 0..STORM {
        run.storm();
        run.cluster.tick();
    }
    let calm = run.calm();
    let is_loss =
        |it: &&Event| matches!(it.reason(), "WritesMayBeLost" | "ServerRestartedEmpty" | "PromotionForced");
    if let Some(event) = run.cluster.events.iter().find(is_loss).filter(|_| !run.has_lost_data) {
        run.cluster.checker.fail(format!("no server lost anything, and yet: {event}"));
    }
    run.cluster.checker.violation.take().map_or(calm, Err).map(|()| run.cluster)
}

#[test]
fn whatever_goes_wrong_a_slot_has_one_server_no_write_is_lost_unannounced_and_the_cluster_recovers() {
    let chosen = std::env::var("CODIS_SEEDS").ok().map(|text| {
        let (first, end) = text.split_once("..").expect("CODIS_SEEDS is FIRST..END");
        first.parse().unwrap()..end.parse().unwrap()
    });
    let seeds = chosen.clone().unwrap_or(SEEDS);
    let next = AtomicU64::new(seeds.start);
    let work = || {
        let mut counts = BTreeMap::<_, usize>::new();
        while let seed = next.fetch_add(1, Relaxed)
            && seed < seeds.end
        {
            let cluster = simulate(seed, None, seeds.end == seeds.start + 1).unwrap_or_else(|violation| {
                next.store(seeds.end, Relaxed);
                panic!("CODIS_SEEDS={seed}..{}: {violation}", seed + 1)
            });
            cluster.events.iter().for_each(|event| *counts.entry(event.reason()).or_default() += 1);
            *counts.entry("replies").or_default() += cluster.checker.replies;
        }
        counts
    };
    let counts: Vec<_> = std::thread::scope(|scope| {
        let threads = std::thread::available_parallelism().map_or(1, usize::from);
        let threads: Vec<_> = (0..threads).map(|_| scope.spawn(work)).collect();
        threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
    });
    let total = |what| counts.iter().filter(|(name, _)| *name == what).map(|(_, count)| count).sum::<usize>();
    let common =
        ["replies", "FailedOver", "SwitchedOver", "ReplicaOutOfSync", "MigrationComplete", "GroupAdded"];
    let rare = ["SwitchoverAbandoned", "GroupRemoved", "RecordRebuilt", "WritesMayBeLost", "PromotionForced"];
    for what in common.into_iter().chain(rare) {
        println!("{what}: {}", total(what));
        assert!(chosen.is_some() || total(what) >= 10, "the runs hardly ever come to {what}");
    }
}

#[test]
fn taking_out_any_rule_of_fencing_is_caught() {
    for (sabotage, words) in [
        (Sabotage::PrimaryNeedsNoLease, "two servers serve"),
        (Sabotage::SuccessorDoesNotWait, "two servers serve"),
        (Sabotage::RepliesDoNotWait, "a write was lost"),
        (Sabotage::SealIsIgnored, "a write was lost"),
    ] {
        let is_caught =
            |seed| simulate(seed, Some(sabotage), false).is_err_and(|violation| violation.contains(words));
        assert!(SEEDS.into_iter().any(is_caught), "{sabotage:?}");
    }
}
