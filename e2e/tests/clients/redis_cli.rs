//! The modes of `redis-cli` that walk or fill the whole keyspace.

use std::{
    collections::BTreeSet,
    io::{Seek, Write},
    process::Command,
};

use codis_e2e::Cluster;
use codis_resp::write_command;

fn redis_cli(cluster: &Cluster, args: &[&str], input: &[u8]) -> String {
    let mut stdin = tempfile::tempfile().unwrap();
    stdin.write_all(input).and_then(|()| stdin.rewind()).unwrap();
    let port = cluster.addr().port().to_string();
    let output = Command::new("redis-cli").args(["-p", &port]).args(args).stdin(stdin).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn pipe_loads_every_key_and_scan_lists_them() {
    let cluster = Cluster::start(3);
    let keys: BTreeSet<_> = (0..20_000).map(|number| format!("key:{number}")).collect();
    let mut input = Vec::new();
    keys.iter().for_each(|key| write_command(&mut input, ["SET", key, "value"]));
    let report = redis_cli(&cluster, &["--pipe"], &input);
    assert!(report.contains("errors: 0, replies: 20000"), "{report}");

    let scan = |args| redis_cli(&cluster, args, b"").lines().map(String::from).collect::<BTreeSet<_>>();
    assert!(scan(&["--scan"]) == keys, "--scan lists other keys than were loaded");
    assert_eq!(scan(&["--scan", "--pattern", "key:1999?"]).len(), 10);
}

#[test]
fn bigkeys_finds_the_biggest_of_each_type() {
    let cluster = Cluster::start(3);
    let mut client = cluster.client();
    client.pipeline((0..500).map(|number| format!("SET small:{number} x")));
    client.pipeline(["SETRANGE text 999 x", "RPUSH queue a b c", "HSET user a 1 b 2", "SADD tags a b c d"]);
    let report = redis_cli(&cluster, &["--bigkeys"], b"");
    for line in [
        "Sampled 504 keys",
        r#"found '"text"' has 1000 bytes"#,
        r#"found '"queue"' has 3 items"#,
        r#"found '"user"' has 2 fields"#,
        r#"found '"tags"' has 4 members"#,
    ] {
        // Versions of redis-cli differ in whether they put single quotes around a name.
        assert!(report.replace('\'', "").contains(&line.replace('\'', "")), "no `{line}` in:\n{report}");
    }
}
