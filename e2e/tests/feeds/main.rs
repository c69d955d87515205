//! Replication and slot moves between real servers, under topologies that the tests write step by step.

mod moves;
mod redis;
mod replicas;

use std::collections::BTreeMap;

use codis_e2e::{Client, Member};
use codis_link::{PrimaryReport, ServerReport};

fn server_report(member: &Member) -> ServerReport {
    member.report().server.expect("it has loaded")
}

fn primary_report(member: &Member) -> PrimaryReport {
    server_report(member).primary.expect("it is a primary")
}

/// Small and large values of every type, under keys that start with `prefix`.
fn fill(client: &mut Client, prefix: &str) {
    let mut lines = Vec::new();
    for (size, items) in [("small", 3), ("large", 1500)] {
        let key = |kind: &str| format!("{prefix}{kind}-{size}");
        for n in 0..items {
            lines.push(format!("RPUSH {} item{n}", key("list")));
            lines.push(format!("SADD {} {n} {}", key("set"), n * 7));
            lines.push(format!("HSET {} field{n} {n}", key("hash")));
            lines.push(format!("ZADD {} {n}.1 member{n}", key("zset")));
            lines.push(format!("XADD {} * field {n}", key("stream")));
        }
        lines.push(format!("SETRANGE {} {} end", key("string"), items * 400));
        lines.push(format!("XGROUP CREATE {} readers 0", key("stream")));
        lines.push(format!("XREADGROUP GROUP readers one COUNT 2 STREAMS {} >", key("stream")));
        lines.push(format!("SPOP {}", key("set")));
        lines.extend(["string", "hash"].map(|kind| format!("EXPIRE {} 10000", key(kind))));
    }
    client.run_all(lines);
}

/// Every key that the server answers for, with its value and deadline.
fn contents(client: &mut Client) -> BTreeMap<String, String> {
    let keys = client.run("KEYS *");
    let keys = keys.as_items().unwrap_or_else(|| panic!("{keys:?}")).iter().map(|key| key.as_str().unwrap());
    keys.map(|key| {
        let reads = match &*client.text(&format!("TYPE {key}")) {
            "string" => vec![format!("GET {key}")],
            "list" => vec![format!("LRANGE {key} 0 -1")],
            "set" => vec![format!("SORT_RO {key} ALPHA")],
            "hash" => vec![format!("HGETALL {key}")],
            "zset" => vec![format!("ZRANGE {key} 0 -1 WITHSCORES")],
            _ => vec![format!("XRANGE {key} - +"), format!("XINFO GROUPS {key}")],
        };
        let replies = client.pipeline(reads.into_iter().chain([format!("PEXPIRETIME {key}")]));
        let mut words: Vec<_> = format!("{replies:?}").split(", ").map(String::from).collect();
        if key.contains("hash") {
            words = words.iter().map(|word| word.trim_matches(['[', ']']).to_owned()).collect();
            words.sort();
        }
        (key.to_owned(), words.join(" "))
    })
    .collect()
}
