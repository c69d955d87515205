//! The server's figures for Prometheus. While the command thread is busy, its last figures are served.

use std::{
    collections::HashMap,
    sync::{Condvar, Mutex, MutexGuard},
    time::{Duration, Instant},
};

use codis_link::{FeedState, Member, PrimaryReport, Report, metrics::Page};

use super::{Fields, LONG_SECTIONS, WRITERS};
use crate::{handle::Handle, server::Server};

const PATIENCE: Duration = Duration::from_millis(100);
const LONGEST_BUCKET_US: u64 = 1 << 20;

/// A field of `INFO`, the rest of its metric's name, and its help. One that `INFO` lacks now is left out.
#[rustfmt::skip]
const FROM_INFO: &[(&str, &str, &str)] = &[
    ("connected_clients", "clients", "Connected clients, links included."),
    ("blocked_clients", "blocked_clients", "Clients in a blocking command."),
    ("total_connections_received", "connections_total", "Connections accepted."),
    ("rejected_connections", "rejected_connections_total", "Connections refused."),
    ("total_net_input_bytes", "received_bytes_total", "Bytes read from clients."),
    ("total_net_output_bytes", "sent_bytes_total", "Bytes sent to clients and replicas."),
    ("used_memory", "allocated_memory_bytes", "All memory that is allocated."),
    ("expired_keys", "expired_keys_total", "Keys removed at their deadline."),
    ("evicted_keys", "evicted_keys_total", "Keys removed for lack of memory."),
    ("keyspace_hits", "keyspace_hits_total", "Reads that found their key."),
    ("keyspace_misses", "keyspace_misses_total", "Reads that did not."),
    ("sync_full", "full_syncs_total", "Replicas that were sent a whole copy."),
    ("sync_partial_ok", "partial_syncs_total", "Replicas that resumed from the backlog."),
    ("master_link_status", "primary_link_up", "1 if this replica is following its primary."),
    ("aof_enabled", "log_enabled", "1 if writes are logged to disk."),
    ("aof_last_write_status", "log_healthy", "0 while the log cannot be written."),
    ("aof_last_bgrewrite_status", "log_rewrite_healthy", "0 if the last rewrite of the log failed."),
    ("aof_current_size", "log_size_bytes", "The size of the log with its base."),
    ("aof_buffer_length", "log_unwritten_bytes", "Writes that have yet to reach the log."),
    ("rdb_last_bgsave_status", "snapshot_healthy", "0 if the last snapshot failed."),
    ("rdb_last_save_time", "snapshot_timestamp_seconds", "When the last snapshot was saved."),
];

/// Where the command thread leaves its figures.
#[derive(Default)]
pub(crate) struct Figures {
    latest: Mutex<Latest>,
    renewed: Condvar,
}

#[derive(Default)]
struct Latest {
    text: String,
    /// Since when the command thread has owed newer ones.
    asked_at: Option<Instant>,
}

impl Figures {
    fn latest(&self) -> MutexGuard<'_, Latest> {
        self.latest.lock().expect("a panic ends the process")
    }
}

impl Handle {
    pub(crate) fn scrape(&self) -> String {
        let mut latest = self.figures.latest();
        if latest.asked_at.is_none() {
            latest.asked_at = Some(Instant::now());
            drop(latest);
            self.mailbox.post(|server| {
                let text = own_figures(server);
                *server.handle.figures.latest() = Latest { text, asked_at: None };
                server.handle.figures.renewed.notify_all();
            });
            latest = self.figures.latest();
        }
        let waited =
            self.figures.renewed.wait_timeout_while(latest, PATIENCE, |latest| latest.asked_at.is_some());
        let (latest, _) = waited.expect("a panic ends the process");
        let (text, busy) =
            (latest.text.clone(), latest.asked_at.map_or(0.0, |at| at.elapsed().as_secs_f64()));
        drop(latest);
        let mut page = Page::default();
        page.single(
            "codis_server_busy_seconds",
            "For how long the command thread has left a scrape unanswered.",
            busy,
        );
        write_report(&mut page, &self.report());
        page.finish() + &text
    }
}

fn write_report(page: &mut Page, report: &Report) {
    page.single("codis_server_ready", "1 once its data is loaded.", u8::from(report.ready));
    page.single("codis_server_topology_epoch", "The epoch of the topology in force.", report.epoch);
    let Some(server) = &report.server else { return };
    page.single(
        "codis_server_memory_bytes",
        "The memory that counts against the limit.",
        server.used_memory_bytes,
    );
    page.single("codis_server_max_memory_bytes", "The limit on memory, or 0.", server.max_memory_bytes);
    page.family("codis_server_keys", "Keys in each database that has any.");
    server.keys.iter().for_each(|(db, keys)| page.sample(&[("db", db)], keys));
    page.single("codis_server_replication_offset_bytes", "Where its stream of writes ends.", server.offset);
    page.single("codis_server_primary", "1 if it is a group's primary.", u8::from(server.primary.is_some()));
    server.primary.iter().for_each(|primary| write_primary(page, primary));
}

fn write_primary(page: &mut Page, PrimaryReport { serving, replicas, imports, .. }: &PrimaryReport) {
    page.single(
        "codis_server_serving",
        "1 if this primary has its lease and is not paused.",
        u8::from(*serving),
    );
    page.family("codis_server_replica_streaming", "1 if the replica has its copy and is connected.");
    for (name, replica) in replicas {
        page.sample(&[("replica", name)], u8::from(replica.feed == FeedState::Streaming));
    }
    page.family("codis_server_replica_lag_bytes", "Writes that the replica has not acknowledged.");
    replicas.iter().for_each(|(name, replica)| page.sample(&[("replica", name)], replica.lag_bytes));
    page.family("codis_server_replica_stalled_seconds", "For how long the replica has owed an answer.");
    replicas
        .iter()
        .for_each(|(name, replica)| page.sample(&[("replica", name)], replica.stalled_ms as f64 / 1e3));
    page.single("codis_server_imports", "Batches of slots that are moving here.", imports.len());
    page.single(
        "codis_server_import_keys",
        "Their keys so far.",
        imports.iter().map(|one| one.keys).sum::<u64>(),
    );
    page.single(
        "codis_server_import_bytes",
        "Their bytes so far.",
        imports.iter().map(|one| one.bytes).sum::<u64>(),
    );
}

fn own_figures(server: &mut Server) -> String {
    server.publish_report();
    let (mut page, mut fields) = (Page::default(), Fields(String::new()));
    let writers =
        WRITERS.iter().filter(|(section, _)| !LONG_SECTIONS.contains(section) && *section != "Keyspace");
    writers.for_each(|(_, write)| write(server, &mut fields));
    let info: HashMap<_, _> = fields.0.lines().filter_map(|line| line.split_once(':')).collect();
    for (field, name, help) in FROM_INFO {
        let value = match info.get(field).copied() {
            Some("ok" | "up") => "1",
            Some("err" | "down") => "0",
            Some(number) => number,
            None => continue,
        };
        page.single(&format!("codis_server_{name}"), help, value);
    }

    page.histograms("codis_server_command_duration_seconds", "How long commands held the command thread.");
    for (command, stats) in server.stats.by_command() {
        let is_shown = |&(bound_us, _): &(u64, u64)| {
            bound_us.is_power_of_two() && bound_us.ilog2() % 2 == 0 && bound_us <= LONGEST_BUCKET_US
        };
        if let Some(times) = &stats.times {
            page.durations(
                &[("command", &command.name)],
                times.cumulative().filter(is_shown),
                stats.calls,
                stats.time_us,
            );
        }
    }
    page.family("codis_server_command_errors_total", "Commands that failed or were rejected.");
    for (command, stats) in server.stats.by_command() {
        page.sample(&[("command", &command.name)], stats.failed + stats.rejected);
    }
    page.finish()
}
