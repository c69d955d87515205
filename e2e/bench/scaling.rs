//! How the cost of a request changes with the number of groups, and of a proxy's workers.

use codis_e2e::{Server, Wired};

use crate::{
    Plan,
    load::{CLIENTS, GET, KEYS, Load, fill, set_64_bytes},
    machine::cpu_time,
    peers::twemproxy,
    table::{Row, Target},
};

const GROUP_COUNTS: [usize; 3] = [2, 8, 32];

/// Requests share writes to their group, so under a fixed load more groups mean less sharing. The last load grows
/// with the groups, as that of a cluster that had to grow does.
pub(crate) fn of_groups(plan: &Plan) -> Vec<Row> {
    plan.cores.aside(|| {
        let keys = plan.scaled(KEYS);
        let ours = GROUP_COUNTS.map(Wired::start);
        let backends = GROUP_COUNTS.map(|count| Vec::from_iter((0..count).map(|_| Server::start())));
        let theirs = backends.each_ref().map(|servers| twemproxy(servers));
        let proxies: [(&Server, usize); 6] =
            std::array::from_fn(|at| (if at < 3 { &*ours[at].proxies[0] } else { &theirs[at - 3] }, at % 3));
        for (proxy, _) in proxies {
            plan.cores.dedicate(proxy.pid());
            fill(proxy.addr(), &set_64_bytes(), keys);
        }
        let rows = |(clients, pipeline, requests): ([usize; 3], usize, usize)| {
            let requests = plan.scaled(requests);
            let load =
                |at: usize| Load { command: GET, clients: clients[at], pipeline, requests, numbers: keys };
            let costs = plan.interleaved(&proxies, |&(proxy, at)| cost(&load(at), proxy));
            [0, 1, 2].map(|at| Row {
                what: format!(
                    "Proxy CPU per GET, {} × pipeline {pipeline}, {} groups",
                    clients[at], GROUP_COUNTS[at]
                ),
                unit: "µs",
                ours: costs[at][0],
                peers: vec![("twemproxy", costs[at + 3][0])],
                target: Target::Ratio(1.0),
                note: format!(
                    "{:.2} × that with {} groups; {}",
                    costs[at][0] / costs[0][0],
                    GROUP_COUNTS[0],
                    Row::rates([costs[at][1], costs[at + 3][1]])
                ),
            })
        };
        let (fixed, growing) = ([CLIENTS; 3], GROUP_COUNTS.map(|groups| groups * CLIENTS / 2));
        let loads = [([1; 3], 1, 8_000), (fixed, 1, 30_000), (fixed, 16, 200_000), (growing, 16, 400_000)];
        loads.into_iter().flat_map(rows).collect()
    })
}

/// Nothing is pinned, so that two workers can run at once.
pub(crate) fn of_workers(plan: &Plan) -> Vec<Row> {
    let (mut wired, keys) = (Wired::start(2), plan.scaled(KEYS));
    wired.add_proxy(&["--threads", "2"]);
    let proxies: [&Server; 2] = [&wired.proxies[1], &wired.proxies[0]];
    fill(proxies[0].addr(), &set_64_bytes(), keys);
    let row = |(pipeline, requests)| {
        let requests = plan.scaled(requests);
        let load = Load { command: GET, clients: CLIENTS, pipeline, requests, numbers: keys };
        let medians = plan.interleaved(&proxies, |proxy| cost(&load, proxy));
        Row {
            what: format!("Proxy CPU per GET with two workers, pipeline {pipeline}"),
            unit: "µs",
            ours: medians[0][0],
            peers: vec![("one worker", medians[1][0])],
            target: Target::None,
            note: Row::rates(medians.map(|[_, rate]| rate)),
        }
    };
    [(16, 600_000), (1, 60_000)].map(row).into()
}

fn cost(load: &Load, proxy: &Server) -> [f64; 2] {
    load.cost(proxy.addr(), || cpu_time(proxy.pid()).as_secs_f64())
}
