//! `CONFIG GET`: the proxy's own settings, and those of the servers that an application can notice.

use std::collections::BTreeMap;

use codis_command::glob_matches;
use codis_resp::Limits;
use codis_topology::DATABASES;

use super::slowlog::MAX_ENTRIES;
use crate::{
    task::Job,
    wire::{items, parse_text, text, written},
    worker::Worker,
};

/// An allow list, since a server's settings include its secrets.
const SHOWN: [&str; 14] = [
    "appendfsync",
    "appendonly",
    "busy-reply-threshold",
    "hll-*",
    "lazyfree-*",
    "lfu-*",
    "lua-time-limit",
    "maxmemory*",
    "notify-keyspace-events",
    "save",
    "stream-node-*",
    "*-max-listpack-*",
    "*-max-ziplist-*",
    "set-max-intset-entries",
];

impl Worker {
    pub(crate) fn config_reply(&self, job: &Job) -> Vec<u8> {
        let mut settings = BTreeMap::<&[u8], Vec<u8>>::new();
        for mut words in job.replies().filter_map(items).map(|items| items.map_while(text)) {
            while let Some((name, value)) = words.next().zip(words.next()) {
                if SHOWN.iter().any(|shown| glob_matches(shown.as_bytes(), name)) {
                    let sum = |sum: &mut Vec<u8>| *sum = add_limits(sum, value);
                    let entry = settings.entry(name);
                    if name == b"maxmemory" { entry.and_modify(sum) } else { entry }
                        .or_insert_with(|| value.to_vec());
                }
            }
        }
        let patterns: Vec<_> = job.request.args().skip(2).iter().map(<[u8]>::to_ascii_lowercase).collect();
        for (name, value) in self.own_settings() {
            if patterns.iter().any(|pattern| glob_matches(pattern, name.as_bytes())) {
                settings.insert(name.as_bytes(), value.into_bytes());
            }
        }
        written(job.ticket.context.protocol, |reply| {
            reply.map(settings.len());
            settings.iter().flat_map(|(name, value)| [*name, value]).for_each(|word| reply.bulk(word));
        })
    }

    fn own_settings(&self) -> [(&'static str, String); 9] {
        let config = &self.shared.config;
        let largest_value = config.max_client_buffer_bytes.min(Limits::default().max_bulk_bytes as usize);
        [
            ("client-query-buffer-limit", config.max_client_buffer_bytes.to_string()),
            ("cluster-enabled", "no".into()),
            ("databases", DATABASES.to_string()),
            ("maxclients", config.max_clients.to_string()),
            ("port", config.addr.port().to_string()),
            ("proto-max-bulk-len", largest_value.to_string()),
            ("slowlog-log-slower-than", self.slowlog_threshold.to_string()),
            ("slowlog-max-len", MAX_ENTRIES.to_string()),
            ("timeout", "0".into()),
        ]
    }
}

/// Zero stands for no limit, and then the sum has none either.
fn add_limits(one: &[u8], other: &[u8]) -> Vec<u8> {
    let sum = match (parse_text::<u64>(one), parse_text::<u64>(other)) {
        (Some(one @ 1..), Some(other @ 1..)) => one.saturating_add(other),
        _ => 0,
    };
    sum.to_string().into_bytes()
}
