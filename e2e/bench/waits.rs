//! The longest that a bystander waits for a `GET` while the server does something big.
//!
//! Nothing is pinned here: background threads and a forked child are meant to have another core.

use std::{
    net::SocketAddr,
    thread,
    time::{Duration, Instant},
};

use codis_e2e::{Client, Process, Server, Value, wait_until};

use crate::{
    Plan,
    load::{Load, fill, set_64_bytes},
    peers::{CODIS, VALKEY},
    table::{Row, Target},
};

/// The bystander rests, so as not to take a core from the server.
const BETWEEN_PROBES: Duration = Duration::from_micros(200);
/// Memory that is freed in the background can hold the server up a little later.
const AFTERMATH: Duration = Duration::from_secs(1);

fn watch(addr: SocketAddr, work: impl FnOnce() + Send) -> [f64; 2] {
    watch_command(addr, &["GET", "bystander"], work)
}

/// The worst wait for `command` in milliseconds, and the seconds that `work` took.
pub(crate) fn watch_command(addr: SocketAddr, command: &[&str], work: impl FnOnce() + Send) -> [f64; 2] {
    let mut bystander = Client::connect(addr);
    let (start, mut worst) = (Instant::now(), Duration::ZERO);
    thread::scope(|scope| {
        let work = scope.spawn(work);
        while !work.is_finished() {
            let asked = Instant::now();
            let reply = bystander.call(command);
            assert!(!matches!(reply, Value::Error(_)), "{command:?} gave {reply:?}");
            worst = worst.max(asked.elapsed());
            thread::sleep(BETWEEN_PROBES);
        }
    });
    [worst.as_secs_f64() * 1000.0, start.elapsed().as_secs_f64()]
}

fn row(what: String, [[ours, our_time], [valkey, valkey_time]]: [[f64; 2]; 2]) -> Vec<Row> {
    vec![Row {
        what: format!("Worst wait, {what}"),
        unit: "ms",
        ours,
        peers: vec![(VALKEY.0, valkey)],
        target: Target::Ratio(1.0),
        note: format!("over {our_time:.1} s, {valkey_time:.1} s"),
    }]
}

/// Adds about that many different names: there are two billion to draw from.
fn add(addr: SocketAddr, command: &str, count: usize) {
    Load { command, clients: 2, pipeline: 100, requests: count + count / 200, numbers: i32::MAX as usize }
        .run(addr);
}

pub(crate) fn while_growing(plan: &Plan) -> Vec<Row> {
    let keys = plan.scaled(10_000_000);
    let medians = plan.interleaved(&[CODIS, VALKEY], |(name, start)| {
        let server = start();
        let figures = watch(server.addr(), || add(server.addr(), "SET key:__rand_int__ x", keys));
        assert!(server.client().int("DBSIZE") >= keys as i64, "{name} did not store the keys");
        figures
    });
    row(format!("growing to {keys} keys"), medians)
}

pub(crate) fn while_saving(plan: &Plan) -> Vec<Row> {
    let (keys, set) = (plan.scaled(3_000_000), set_64_bytes());
    let servers = [CODIS, VALKEY].map(|(_, start)| start());
    servers.iter().for_each(|server| fill(server.addr(), &set, keys));
    // The writer is stopped long before it gets that far.
    let writes = Load { command: &set, clients: 2, pipeline: 16, requests: 100_000_000, numbers: keys };
    let medians = plan.interleaved(&servers, |server| {
        let mut writer = Process::spawn(writes.command(server.addr()));
        let changes = || server.client().info("rdb_changes_since_last_save");
        let before = changes();
        writer.wait_for("the writes begin", || (changes() != before).then_some(()));
        let figures = watch(server.addr(), || save(server));
        assert_eq!(writer.exit_status(), None, "the writes ended early");
        figures
    });
    row(format!("snapshot of {keys} keys under writes"), medians)
}

fn save(server: &Server) {
    let mut client = server.client();
    client.text("BGSAVE");
    wait_until("the snapshot is written", || {
        client.text("INFO persistence").contains("rdb_bgsave_in_progress:0")
    });
    assert!(client.text("INFO persistence").contains("rdb_last_bgsave_status:ok"));
}

pub(crate) fn while_deleting(plan: &Plan) -> Vec<Row> {
    let fields = plan.scaled(5_000_000);
    let medians = plan.interleaved(&[CODIS, VALKEY], |(name, start)| {
        let server = start();
        add(server.addr(), "HSET big field:__rand_int__ x", fields);
        let mut client = server.client();
        assert!(client.int("HLEN big") >= fields as i64, "{name} did not store the fields");
        watch(server.addr(), || {
            assert_eq!(client.int("DEL big"), 1);
            wait_until("the hash is freed", || {
                client.text("INFO memory").contains("lazyfree_pending_objects:0")
            });
            thread::sleep(AFTERMATH);
        })
    });
    row(format!("deleting a hash of {fields} fields"), medians)
}
