//! CPU time per request, of a process that has a core to itself.

use codis_e2e::{Server, Wired};

use crate::{
    Plan,
    load::{Load, VALUE_64, fill, set_64_bytes},
    machine::cpu_time,
    peers::{self, CODIS, REDIS, VALKEY},
    table::{Row, Target},
};

const KEYS: usize = 1_000_000;
const CLIENTS: usize = 50;
const GROUPS: usize = 2;
const GET: &str = "GET key:__rand_int__";

/// A command, its pipeline depth, the requests in one run, and the most that it may cost beside the peer.
type Case<'a> = (&'a str, usize, usize, f64);

/// Every proxy has two Codis servers behind it, so that they differ in nothing else.
pub(crate) fn of_proxies(plan: &Plan) -> Vec<Row> {
    plan.cores.aside(|| {
        let ours = Wired::start(GROUPS);
        let backends = [(); 2].map(|()| [(); GROUPS].map(|()| Server::start()));
        let (twemproxy, envoy) = (peers::twemproxy(&backends[0]), peers::envoy(&backends[1]));
        let (set, mget) = (set_64_bytes(), format!("MGET{}", " key:__rand_int__".repeat(10)));
        let cases = [
            (GET, 16, 400_000, 0.3),
            (&set, 16, 400_000, 0.3),
            (GET, 1, 60_000, 0.7),
            (&set, 1, 60_000, 0.7),
            (&mget, 1, 30_000, 0.7),
        ];
        compare(
            plan,
            "Proxy",
            [("Codis", &ours.proxies[0]), ("twemproxy", &twemproxy), ("Envoy", &envoy)],
            &cases,
        )
    })
}

pub(crate) fn of_servers(plan: &Plan) -> Vec<Row> {
    plan.cores.aside(|| {
        let servers = [CODIS, VALKEY, REDIS].map(|(name, start)| (name, start()));
        let set = set_64_bytes();
        let cases = [
            (GET, 16, 600_000, 0.7),
            (&set, 16, 600_000, 0.7),
            (GET, 1, 80_000, 1.0),
            (&set, 1, 80_000, 1.0),
        ];
        compare(plan, "Server", servers.each_ref().map(|(name, server)| (*name, server)), &cases)
    })
}

fn compare(plan: &Plan, kind: &str, contenders: [(&'static str, &Server); 3], cases: &[Case]) -> Vec<Row> {
    let keys = plan.scaled(KEYS);
    for (name, server) in contenders {
        plan.cores.dedicate(server.pid());
        fill(server.addr(), &set_64_bytes(), keys);
        let last = server.client().text(&format!("GET key:{:012}", keys - 1));
        assert_eq!(last, VALUE_64, "{name} did not store the keys");
    }
    let row = |&(command, pipeline, requests, most): &Case| {
        let load =
            Load { command, clients: CLIENTS, pipeline, requests: plan.scaled(requests), numbers: keys };
        let medians = plan.interleaved(&contenders, |(_, server)| {
            let before = cpu_time(server.pid());
            let rate = load.run(server.addr());
            [(cpu_time(server.pid()) - before).as_secs_f64() * 1e6 / load.requests as f64, rate]
        });
        let name = command.split(' ').next().unwrap_or_default();
        Row {
            what: format!("{kind} CPU per request, {name}, pipeline {pipeline}"),
            unit: "µs",
            ours: medians[0][0],
            peers: contenders
                .iter()
                .zip(medians)
                .skip(1)
                .map(|((name, _), [cost, _])| (*name, cost))
                .collect(),
            target: Target::Ratio(most),
            note: medians.map(|[_, rate]| format!("{:.0}k", rate / 1000.0)).join(", ") + " a second",
        }
    };
    cases.iter().map(row).collect()
}
