//! The sections of `INFO` that count what the server has done.

use super::Fields;
use crate::{pubsub::Topic, server::Server, stats::CommandStats};

pub(super) fn stats(server: &Server, fields: &mut Fields) {
    let (stats, counts) = (&server.stats, server.db.counts);
    let [calls_per_s, input_per_s, output_per_s] = stats.rates();
    fields.add("total_connections_received", stats.connections);
    fields.add("sync_full", stats.full_syncs);
    fields.add("sync_partial_ok", stats.partial_syncs);
    fields.add("total_commands_processed", stats.total_calls());
    fields.add("instantaneous_ops_per_sec", calls_per_s.round());
    fields.add("total_net_input_bytes", stats.input_bytes);
    fields.add("total_net_output_bytes", stats.output_bytes);
    fields.add("instantaneous_input_kbps", format_args!("{:.2}", input_per_s / 1024.0));
    fields.add("instantaneous_output_kbps", format_args!("{:.2}", output_per_s / 1024.0));
    fields.add("rejected_connections", stats.rejected_connections);
    fields.add("expired_keys", counts.expired);
    fields.add("evicted_keys", stats.evicted_keys);
    fields.add("evicted_clients", stats.evicted_clients);
    fields.add("keyspace_hits", counts.hits);
    fields.add("keyspace_misses", counts.misses);
    fields.add("pubsub_channels", server.pubsub.names(Topic::Channel).len());
    fields.add("pubsub_patterns", server.pubsub.names(Topic::Pattern).len());
    fields.add("pubsubshard_channels", server.pubsub.names(Topic::Shard).len());
    fields.add("total_error_replies", stats.error_replies);
}

pub(super) fn commands(server: &Server, fields: &mut Fields) {
    for (command, &CommandStats { calls, time_us, failed, rejected, .. }) in server.stats.by_command() {
        let mean_us = time_us as f64 / calls.max(1) as f64;
        fields.add(
            format_args!("cmdstat_{}", command.name),
            format_args!(
                "calls={calls},usec={time_us},usec_per_call={mean_us:.2},rejected_calls={rejected},\
                 failed_calls={failed}"
            ),
        );
    }
}

pub(super) fn errors(server: &Server, fields: &mut Fields) {
    for (code, count) in &server.stats.errors {
        fields.add(format_args!("errorstat_{}", code.escape_ascii()), format_args!("count={count}"));
    }
}

pub(super) fn latencies(server: &Server, fields: &mut Fields) {
    for (command, stats) in server.stats.by_command() {
        if let Some(times) = &stats.times {
            let percentiles =
                [50.0, 99.0, 99.9].map(|rank| format!("p{rank}={}.000", times.percentile_us(rank)));
            fields.add(format_args!("latency_percentiles_usec_{}", command.name), percentiles.join(","));
        }
    }
}
