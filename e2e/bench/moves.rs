//! Slot moves. Each contender is filled once, and its data then goes back and forth between two servers.

use std::{
    net::SocketAddr,
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
    thread,
    time::{Duration, Instant},
};

use codis_e2e::{Client, Cluster, PATIENCE, Port, Redis, Server, wait_for, wait_until};
use serde_json::Value as Json;

use crate::{
    Plan,
    load::{Load, fill, set_64_bytes},
    peers::valkey,
    table::{Row, Target},
    waits::watch_command,
};

/// For the source to free what it gave away, before the next run.
const AFTERMATH: Duration = Duration::from_secs(1);
/// About a tenth of the million keys in a second.
const RATE_LIMIT: usize = 10 << 20;

pub(crate) fn rows(plan: &Plan) -> Vec<Row> {
    let keys = plan.scaled(1_000_000);
    let ours = Ours::holding(keys);
    let mut rows = Vec::from(many_keys(plan, &ours, keys));
    rows.extend([under_load(plan, &ours, keys), big_hash(plan)]);
    rows
}

/// Which of two servers has the data.
#[derive(Default)]
struct Turns(AtomicUsize);

impl Turns {
    /// The indexes of the next move's source and target.
    fn next(&self) -> (usize, usize) {
        let source = self.0.fetch_xor(1, Relaxed);
        (source, source ^ 1)
    }
}

/// Two groups without replicas.
struct Ours {
    cluster: Cluster,
    turns: Turns,
}

impl Ours {
    fn start() -> Self {
        Self {
            cluster: Cluster::with(2, &["--replicas", "0", "--proxy-threads", "1"]),
            turns: Turns::default(),
        }
    }

    /// With all slots and keys in one group.
    fn holding(keys: usize) -> Self {
        let ours = Self::start();
        ours.cluster.order("slot migrate 0 1023 1");
        fill(ours.cluster.addr(), &set_64_bytes(), keys);
        ours
    }

    /// The order that moves slots to the other group.
    fn next_move(&self, first: u16, last: u16) -> String {
        format!("slot migrate {first} {last} {}", self.turns.next().1 + 1)
    }

    fn move_all(&self) -> SocketAddr {
        self.cluster.order(&self.next_move(0, 1023));
        self.cluster.addr()
    }

    fn last_migration(&self) -> Json {
        self.cluster.status()["migrations"]
            .as_array()
            .and_then(|all| all.last())
            .expect("a migration")
            .clone()
    }
}

/// A Valkey Cluster of two primaries.
struct Theirs {
    nodes: [(Server, Port); 2],
    turns: Turns,
}

impl Theirs {
    fn holding(keys: usize) -> Self {
        let nodes = [(); 2].map(|()| {
            let bus = Port::reserve();
            // Otherwise a node that gives all its slots away becomes a replica.
            let flags =
                format!("--cluster-enabled yes --cluster-port {bus} --cluster-allow-replica-migration no");
            (valkey(&flags.split(' ').collect::<Vec<_>>()), bus)
        });
        let [(first, _), (second, bus)] = &nodes;
        first.client().ok("CLUSTER ADDSLOTSRANGE 0 16383");
        first.client().ok(&format!("CLUSTER MEET 127.0.0.1 {} {bus}", second.addr().port()));
        for (node, _) in &nodes {
            wait_until("the cluster is up", || {
                node.client().text("CLUSTER INFO").contains("cluster_state:ok")
            });
        }
        fill(first.addr(), &set_64_bytes(), keys);
        Self { nodes, turns: Turns::default() }
    }

    fn move_all(&self) -> SocketAddr {
        let (source, target) = self.turns.next();
        let (mut source, addr) = (self.nodes[source].0.client(), self.nodes[target].0.addr());
        let mut target = self.nodes[target].0.client();
        source.ok(&format!("CLUSTER MIGRATESLOTS SLOTSRANGE 0 16383 NODE {}", target.text("CLUSTER MYID")));
        let start = Instant::now();
        // `wait_until` would notice up to a tenth of a second late.
        while !target
            .text("CLUSTER NODES")
            .lines()
            .any(|it| it.contains("myself") && it.ends_with(" 0-16383"))
        {
            assert!(start.elapsed() < PATIENCE, "Valkey did not move the slots");
            thread::sleep(Duration::from_millis(5));
        }
        addr
    }
}

fn many_keys(plan: &Plan, ours: &Ours, keys: usize) -> [Row; 2] {
    let (theirs, larger) = (Theirs::holding(keys), Ours::holding(keys * 10));
    let contenders: [(&dyn Fn() -> SocketAddr, usize); 3] =
        [(&|| ours.move_all(), keys), (&|| theirs.move_all(), keys), (&|| larger.move_all(), keys * 10)];
    let [[ours], [theirs], [larger]] = plan.interleaved(&contenders, |&(move_all, keys)| {
        let start = Instant::now();
        let holder = move_all();
        let seconds = start.elapsed().as_secs_f64();
        assert_eq!(Client::connect(holder).int("DBSIZE"), keys as i64, "keys were lost");
        thread::sleep(AFTERMATH);
        [seconds]
    });
    [
        Row {
            what: format!("Moving {keys} keys"),
            unit: "s",
            ours,
            peers: vec![("Valkey", theirs)],
            target: Target::Ratio(1.0),
            note: String::new(),
        },
        Row {
            what: format!("Moving {} keys, for each tenth of them", keys * 10),
            unit: "s",
            ours: larger / 10.0,
            peers: vec![("a tenth alone", ours)],
            target: Target::Ratio(1.25),
            note: format!("{larger:.1} s in all"),
        },
    ]
}

fn under_load(plan: &Plan, ours: &Ours, keys: usize) -> Row {
    let (cluster, set) = (&ours.cluster, set_64_bytes());
    let load =
        Load { command: &set, clients: 50, pipeline: 16, requests: plan.scaled(500_000), numbers: keys };
    let [[moving], [resting]] = plan.interleaved(&[true, false], |&is_moving| {
        if !is_moving {
            return [load.run(cluster.addr()) / 1000.0];
        }
        let (order, earlier) = (ours.next_move(0, 1023), ours.last_migration());
        cluster.order(&format!("{order} --no-wait --rate-limit {}", plan.scaled(RATE_LIMIT)));
        let begun = wait_for("the move begins", || {
            Some(ours.last_migration()).filter(|it| it["id"] != earlier["id"] && it["bytesDone"] != 0)
        });
        let rate = load.run(cluster.addr());
        let now = ours.last_migration();
        assert!(now["phase"] == "Migrating" || now["phase"] == "Switching", "the move ended early: {now}");
        assert!(plan.quick || now["bytesDone"] != begun["bytesDone"], "the move stood still: {now}");
        // The rest goes at full speed.
        cluster.order(&format!("slot cancel {}", now["name"].as_str().expect("a name")));
        cluster.order(&order);
        thread::sleep(AFTERMATH);
        [rate / 1000.0]
    });
    Row {
        what: "SET, pipeline 16, during a rate-limited move".into(),
        unit: "k/s",
        ours: moving,
        peers: vec![("at rest", resting)],
        target: Target::RatioAtLeast(0.7),
        note: format!("limit {} KiB a second", plan.scaled(RATE_LIMIT) >> 10),
    }
}

fn big_hash(plan: &Plan) -> Row {
    /// The slot of the key `foo`.
    const SLOT: u16 = 289;
    let fields = plan.scaled(1_000_000);
    let (ours, redis, turns) = (Ours::start(), [(); 2].map(|()| Redis::start()), Turns::default());
    for addr in [ours.cluster.addr(), redis[0].addr()] {
        fill(addr, "HSET foo field:__rand_int__ 0123456789abcdef", fields);
    }
    let [[ours, our_time], [theirs, their_time]] = plan.interleaved(&[true, false], |&is_ours| {
        let (figures, holder) = if is_ours {
            let (addr, order) = (ours.cluster.addr(), ours.next_move(SLOT, SLOT));
            (watch_all(addr, || drop(ours.cluster.order(&order))), addr)
        } else {
            let (source, target) = turns.next();
            let (source, target) = (redis[source].addr(), redis[target].addr());
            let migrate = format!("MIGRATE 127.0.0.1 {} foo 0 60000 REPLACE", target.port());
            (watch_all(source, || Client::connect(source).ok(&migrate)), target)
        };
        assert_eq!(Client::connect(holder).int("HLEN foo"), fields as i64, "fields were lost");
        figures
    });
    Row {
        what: format!("Worst wait, moving a hash of {fields} fields"),
        unit: "ms",
        ours,
        peers: vec![("Redis MIGRATE", theirs)],
        target: Target::Ratio(0.05),
        note: format!("over {our_time:.1} s, {their_time:.1} s"),
    }
}

/// The worst wait of a writer of the hash and of a reader of keys in both groups, and the seconds of `work`.
fn watch_all(addr: SocketAddr, work: impl FnOnce() + Send) -> [f64; 2] {
    let (mut seconds, mut reader) = (0.0, 0.0);
    let [writer, _] = watch_command(addr, &["HSET", "foo", "field:000000000000", "written"], || {
        [reader, _] = watch_command(addr, &["MGET", "a", "b", "c", "d", "e", "f", "g", "h"], || {
            let start = Instant::now();
            work();
            seconds = start.elapsed().as_secs_f64();
            thread::sleep(AFTERMATH);
        });
    });
    [writer.max(reader), seconds]
}
