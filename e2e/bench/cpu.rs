//! CPU time per request, of a process that has a core to itself.

use codis_e2e::{Server, Wired};

use crate::{
    Plan, ROUNDS,
    load::{CLIENTS, GET, KEYS, Load, VALUE_64, fill, set_64_bytes},
    machine::cpu_time,
    peers::{self, CODIS, REDIS, VALKEY},
    table::{Row, Target},
};

const GROUPS: usize = 2;

type Contenders<'a> = [(&'static str, &'a Server); 3];

/// A command, its pipeline depth, the requests in one run, and the most that it may cost beside the peer.
type Case<'a> = (&'a str, usize, usize, f64);

pub(crate) fn of_proxies(plan: &Plan) -> Vec<Row> {
    let (set, mget) = (set_64_bytes(), format!("MGET{}", " key:__rand_int__".repeat(10)));
    let cases = [
        (GET, 16, 400_000, 0.3),
        (&set, 16, 400_000, 0.3),
        (GET, 1, 60_000, 0.7),
        (&set, 1, 60_000, 0.7),
        (&mget, 1, 30_000, 0.7),
    ];
    with_proxies(plan, |proxies| with_small_values(plan, "Proxy", proxies, &cases))
}

pub(crate) fn of_servers(plan: &Plan) -> Vec<Row> {
    let set = set_64_bytes();
    let cases =
        [(GET, 16, 600_000, 0.7), (&set, 16, 600_000, 0.7), (GET, 1, 80_000, 1.0), (&set, 1, 80_000, 1.0)];
    with_servers(plan, |servers| with_small_values(plan, "Server", servers, &cases))
}

pub(crate) fn of_large_values(plan: &Plan) -> Vec<Row> {
    let mut rows = with_proxies(plan, |proxies| with_large_values(plan, "Proxy", proxies));
    rows.extend(with_servers(plan, |servers| with_large_values(plan, "Server", servers)));
    rows
}

/// Every proxy has two Codis servers behind it, so that they differ in nothing else.
fn with_proxies(plan: &Plan, measure: impl FnOnce(&Contenders) -> Vec<Row>) -> Vec<Row> {
    plan.cores.aside(|| {
        let ours = Wired::start(GROUPS);
        let backends = [(); 2].map(|()| [(); GROUPS].map(|()| Server::start()));
        let (twemproxy, envoy) = (peers::twemproxy(&backends[0]), peers::envoy(&backends[1]));
        let proxies = [("Codis", &*ours.proxies[0]), ("twemproxy", &twemproxy), ("Envoy", &envoy)];
        proxies.iter().for_each(|(_, proxy)| plan.cores.dedicate(proxy.pid()));
        measure(&proxies)
    })
}

fn with_servers(plan: &Plan, measure: impl FnOnce(&Contenders) -> Vec<Row>) -> Vec<Row> {
    plan.cores.aside(|| {
        let servers = [CODIS, VALKEY, REDIS].map(|(name, start)| (name, start()));
        servers.iter().for_each(|(_, server)| plan.cores.dedicate(server.pid()));
        measure(&servers.each_ref().map(|(name, server)| (*name, server)))
    })
}

fn with_small_values(plan: &Plan, kind: &str, contenders: &Contenders, cases: &[Case]) -> Vec<Row> {
    let keys = plan.scaled(KEYS);
    store(contenders, VALUE_64, keys);
    let row = |&(command, pipeline, requests, most): &Case| {
        let requests = plan.scaled(requests);
        let load = Load { command, clients: CLIENTS, pipeline, requests, numbers: keys };
        let what = format!("{kind} CPU per request, {}, pipeline {pipeline}", load.name());
        // These targets are close, and a virtual machine's speed drifts from one second to the next.
        compare(plan, what, contenders, &load, most, 3 * ROUNDS)
    };
    cases.iter().map(row).collect()
}

fn with_large_values(plan: &Plan, kind: &str, contenders: &Contenders) -> Vec<Row> {
    let rows = |(kib, keys, requests): (usize, usize, usize)| {
        let (keys, requests) = (plan.scaled(keys), plan.scaled(requests));
        store(contenders, &"v".repeat(kib << 10), keys);
        ["GET", "SET"].map(|name| {
            // No argument of a program can be a mebibyte long, so these are the tool's own tests.
            let command = format!("-t {name} -d {}", kib << 10);
            let load = Load { command: &command, clients: CLIENTS, pipeline: 1, requests, numbers: keys };
            let what = format!("{kind} CPU per request, {name} of {kib} KiB");
            compare(plan, what, contenders, &load, 1.0, ROUNDS)
        })
    };
    [(16, 10_000, 20_000), (1024, 200, 1_000)].into_iter().flat_map(rows).collect()
}

fn store(contenders: &Contenders, value: &str, keys: usize) {
    for (name, server) in contenders {
        fill(server.addr(), &format!("SET key:__rand_int__ {value}"), keys);
        let last = server.client().text(&format!("GET key:{:012}", keys - 1));
        assert!(last == value, "{name} did not store the keys");
    }
}

fn compare(plan: &Plan, what: String, contenders: &Contenders, load: &Load, most: f64, rounds: usize) -> Row {
    let medians = plan.interleaved_for(rounds, contenders, |(_, server)| {
        load.cost(server.addr(), || cpu_time(server.pid()).as_secs_f64())
    });
    Row {
        what,
        unit: "µs",
        ours: medians[0][0],
        peers: contenders.iter().zip(medians).skip(1).map(|((name, _), [cost, _])| (*name, cost)).collect(),
        target: Target::Ratio(most),
        note: Row::rates(medians.map(|[_, rate]| rate)),
    }
}
