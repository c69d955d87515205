//! The proxy's behaviour, with real servers behind it.

mod access;
mod basics;
mod blocking;
mod budgets;
mod handovers;
mod lifecycle;
mod metrics;
mod outages;
mod pubsub;
mod redirects;
mod replica_reads;
mod scripts;
mod sessions;
mod transactions;
mod upheaval;
mod whole_cluster;

use std::time::Duration;

use codis_e2e::{Client, Value, Wired, wait_until};
use codis_topology::Slot;

/// Long enough for a reply that should not come to have come.
const QUIET: Duration = Duration::from_millis(300);
/// The database that [`cluster`] pins.
const PINNED: u8 = 1;

/// One proxy with these flags, with one thread unless they say otherwise. It holds requests for a minute.
fn cluster(groups: usize, flags: &[&str]) -> Wired {
    cluster_of(Wired::of_servers(groups, &[]), flags)
}

fn cluster_of(mut cluster: Wired, flags: &[&str]) -> Wired {
    cluster.topology.pinned_databases.insert(PINNED);
    cluster.publish();
    let defaults = [["--threads", "1"], ["--hold-timeout-ms", "60000"], ["--request-timeout-ms", "60000"]];
    let defaults = defaults.iter().filter(|[name, _]| !flags.contains(name)).flatten();
    cluster.add_proxy(&defaults.chain(flags).copied().collect::<Vec<_>>());
    cluster
}

fn pinned_client(cluster: &Wired) -> Client {
    let mut client = cluster.client();
    client.ok(&format!("SELECT {PINNED}"));
    client
}

fn slot_of(cluster: &Wired, key: &str) -> Slot {
    cluster.topology.slot_count.slot_of(key.as_bytes())
}

fn simple(text: &str) -> Value {
    Value::Simple(text.into())
}

fn bulks<const N: usize>(items: [&str; N]) -> Value {
    Value::Array(items.map(Value::from).into())
}

#[track_caller]
fn assert_error(reply: &Value, start: &str) {
    assert!(
        matches!(reply, Value::Error(text) if text.starts_with(start)),
        "{reply:?} is not a {start} error"
    );
}

/// A field of the proxy's own `INFO clients`, which asks no server.
fn client_figure(client: &mut Client, field: &str) -> u64 {
    let info = client.text("INFO clients");
    info.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':')?.parse().ok()).expect(field)
}

#[track_caller]
fn wait_for_figure(cluster: &Wired, field: &str, expected: u64) {
    let mut observer = cluster.client();
    wait_until(&format!("{field} is {expected}"), || client_figure(&mut observer, field) == expected);
}
