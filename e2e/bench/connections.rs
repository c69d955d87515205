//! What clients that do nothing, or never read, cost a proxy in resident memory.

use std::time::{Duration, Instant};

use codis_e2e::{Client, Value, Wired};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::{
    Plan,
    machine::{peak_resident_bytes, resident_bytes},
    table::{Row, Target},
};

const IDLE_CLIENTS: usize = 10_000;
const GREEDY_CLIENTS: usize = 100;
const LARGE_VALUE_BYTES: usize = 100 * 1024;
/// Together the greedy clients ask for eight times the budget.
const GETS_A_GREEDY_CLIENT: usize = 200;
const BUDGET_MIB: usize = 256;

pub(crate) fn memory(plan: &Plan) -> Vec<Row> {
    let files = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: files.maximum, ..files }).expect("the limit can be raised");
    vec![idle(plan), never_reading(plan)]
}

fn cluster(proxy_flags: &[&str]) -> Wired {
    let mut cluster = Wired::of_servers(2, &[]);
    cluster.publish();
    cluster.add_proxy(&[&["--threads", "1"], proxy_flags].concat());
    cluster.client().ok("SET small value");
    cluster
}

fn idle(plan: &Plan) -> Row {
    let count = plan.scaled(IDLE_CLIENTS);
    let [[kib]] = plan.interleaved(&[()], |()| {
        let cluster = cluster(&[]);
        let before = resident_bytes(cluster.proxies[0].pid());
        let used_once = |_| {
            let mut client = cluster.client();
            assert_eq!(client.run("GET small"), Value::from("value"));
            client
        };
        let clients: Vec<Client> = (0..count).map(used_once).collect();
        [(resident_bytes(cluster.proxies[0].pid()) - before) / clients.len() as f64 / 1024.0]
    });
    Row {
        what: format!("Proxy memory per idle connection, of {count}"),
        unit: "KiB",
        ours: kib,
        peers: Vec::new(),
        target: Target::AtMost(8.0),
        note: String::new(),
    }
}

fn never_reading(plan: &Plan) -> Row {
    let [[mib, worst_wait]] = plan.interleaved(&[()], |()| {
        let cluster = cluster(&["--max-buffer-memory", &(BUDGET_MIB << 20).to_string()]);
        let mut bystander = cluster.client();
        bystander.int(&format!("SETRANGE large {} x", LARGE_VALUE_BYTES - 1));
        let before = resident_bytes(cluster.proxies[0].pid());
        let mut greedy: Vec<Client> = (0..GREEDY_CLIENTS).map(|_| cluster.client()).collect();
        let requests = "*2\r\n$3\r\nGET\r\n$5\r\nlarge\r\n".repeat(GETS_A_GREEDY_CLIENT);
        greedy.iter_mut().for_each(|client| client.send_raw(&requests));

        // It reads the same key, and so shares its link to the server with the greedy clients.
        let (start, mut worst) = (Instant::now(), Duration::ZERO);
        while start.elapsed() < Duration::from_secs(3) {
            let asked = Instant::now();
            assert_eq!(bystander.int("STRLEN large"), LARGE_VALUE_BYTES as i64);
            worst = worst.max(asked.elapsed());
        }
        let growth = peak_resident_bytes(cluster.proxies[0].pid()) - before;
        [growth / f64::from(1 << 20), worst.as_secs_f64() * 1000.0]
    });
    Row {
        what: format!("Proxy's peak growth, {GREEDY_CLIENTS} clients that never read"),
        unit: "MiB",
        ours: mib,
        peers: Vec::new(),
        target: Target::AtMost(BUDGET_MIB as f64),
        note: format!("another client waited {worst_wait:.0} ms at worst"),
    }
}
