//! The whole stack: `codis up` beside twemproxy over Valkey, with every process counted.

use std::net::SocketAddr;

use codis_e2e::{Cluster, Server, wait_until};
use serde_json::Value as Json;

use crate::{
    Plan,
    load::{CLIENTS, GET, KEYS, Load, fill, set_64_bytes},
    machine::{lifetime_cpu_time, program_bytes, resident_bytes},
    peers::{healthy, twemproxy, valkey},
    table::{Row, Target},
};

const GROUPS: usize = 2;

struct Stack {
    addr: SocketAddr,
    pids: Vec<u32>,
    _cluster: Option<Cluster>,
    _peers: Vec<Server>,
}

impl Stack {
    fn ours(flags: &[&str]) -> Self {
        let cluster = Cluster::persistent(GROUPS as u32, &[&["--proxy-threads", "1"], flags].concat());
        let status = healthy(&cluster);
        let list = |list: &Json| list.as_array().cloned().expect("a list");
        let servers = list(&status["groups"]).into_iter().flat_map(|group| list(&group["members"]));
        let members = servers.chain(list(&status["proxies"]));
        let pids = members.map(|member| member["pid"].as_u64().expect("a process id") as u32);
        let pids = pids.chain([cluster.process.pid()]).collect();
        Self { addr: cluster.addr(), pids, _cluster: Some(cluster), _peers: Vec::new() }
    }

    /// A durable one has a replica in each group, and a log on every server.
    fn theirs(is_durable: bool) -> Self {
        let flags =
            ["--appendonly", if is_durable { "yes" } else { "no" }, "--repl-diskless-sync-delay", "0"];
        let mut peers: Vec<_> = (0..GROUPS).map(|_| valkey(&flags)).collect();
        let proxy = twemproxy(&peers);
        for group in (0..GROUPS).filter(|_| is_durable) {
            let port = peers[group].addr().port().to_string();
            let replica =
                peers.push_mut(valkey(&[&flags[..], &["--replicaof", "127.0.0.1", &port]].concat()));
            wait_until("the replica follows", || replica.client().info("master_link_status") == "up");
        }
        let addr = peers.push_mut(proxy).addr();
        Self { addr, pids: peers.iter().map(|peer| peer.pid()).collect(), _cluster: None, _peers: peers }
    }

    fn cpu_seconds(&self) -> f64 {
        self.pids.iter().map(|&pid| lifetime_cpu_time(pid).as_secs_f64()).sum()
    }
}

pub(crate) fn rows(plan: &Plan) -> Vec<Row> {
    let set = set_64_bytes();
    let (writes, reads) = ([(&*set, 16), (&set, 1)], [(GET, 16), (GET, 1)]);
    let cache = [Stack::ours(&["--persistence", "none"]), Stack::theirs(false)];
    let mut rows = compare(plan, "no copies", cache, &[reads, writes].concat());
    for durability in ["async", "replicated"] {
        let stacks = [Stack::ours(&["--replicas", "1", "--durability", durability]), Stack::theirs(true)];
        rows.extend(compare(plan, &format!("log and {durability} replica"), stacks, &writes));
    }
    rows
}

fn compare(plan: &Plan, kind: &str, stacks: [Stack; 2], cases: &[(&str, usize)]) -> Vec<Row> {
    let keys = plan.scaled(KEYS);
    stacks.iter().for_each(|stack| fill(stack.addr, &set_64_bytes(), keys));
    let row = |what, unit, [ours, theirs]: [f64; 2], note| Row {
        what: format!("Whole stack, {kind}: {what}"),
        unit,
        ours,
        peers: vec![("twemproxy and Valkey", theirs)],
        target: Target::Ratio(1.0),
        note,
    };
    let cost = |&(command, pipeline): &(&str, usize)| {
        let requests = plan.scaled(if pipeline == 1 { 50_000 } else { 400_000 });
        let load = Load { command, clients: CLIENTS, pipeline, requests, numbers: keys };
        let medians = plan.interleaved(&stacks, |stack| load.cost(stack.addr, || stack.cpu_seconds()));
        let what = format!("CPU per {}, pipeline {pipeline}", load.name());
        row(what, "µs", medians.map(|[cost, _]| cost), Row::rates(medians.map(|[_, rate]| rate)))
    };
    let mut rows: Vec<_> = cases.iter().map(cost).collect();
    let [resident, [ours, theirs]] = [resident_bytes, program_bytes].map(|bytes_of| {
        stacks.each_ref().map(|stack| stack.pids.iter().map(|&pid| bytes_of(pid) / f64::from(1 << 20)).sum())
    });
    let note = format!("{ours:.0} and {theirs:.0} of these are the programs, counted in each process");
    rows.push(row("resident memory".into(), "MiB", resident, note));
    rows
}

/// The middle contender shows what the proxy's pause between turns costs.
pub(crate) fn latency(plan: &Plan) -> Vec<Row> {
    let mut wired = codis_e2e::Wired::start(GROUPS);
    wired.add_proxy(&["--threads", "1", "--batch-window-us", "0"]);
    let (theirs, keys) = (Stack::theirs(false), plan.scaled(KEYS));
    let addrs = [wired.proxies[0].addr(), wired.proxies[1].addr(), theirs.addr];
    addrs[1..].iter().for_each(|&addr| fill(addr, &set_64_bytes(), keys));
    let rows = |(clients, pipeline, requests)| {
        let load = Load { command: GET, clients, pipeline, requests: plan.scaled(requests), numbers: keys };
        let [ours, eager, theirs] = plan.interleaved(&addrs, |&addr| load.percentiles_us(addr, [50.0, 99.9]));
        [(0, "median"), (1, "p99.9")].map(|(figure, name)| Row {
            what: format!("Latency of GET, {clients} × pipeline {pipeline}, {name}"),
            unit: "µs",
            ours: ours[figure],
            peers: vec![("twemproxy and Valkey", theirs[figure]), ("no batch window", eager[figure])],
            target: Target::None,
            note: String::new(),
        })
    };
    [(1, 1, 20_000), (CLIENTS, 1, 60_000), (CLIENTS, 16, 400_000)].into_iter().flat_map(rows).collect()
}
