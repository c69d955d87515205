//! `INFO`, `SLOWLOG`, `MONITOR`, `LATENCY` and `DEBUG`.

use codis_e2e::{Server, Value};

#[test]
fn info_counts_calls_errors_and_keys_until_it_is_reset() {
    let server = Server::start();
    let mut client = server.client();
    client.ok("CONFIG RESETSTAT");
    client.pipeline(["SET a x EX 1000", "SET b 1", "GET a", "GET c", "INCR a", "INCR", "HGET a f"]);
    let counts =
        ["keyspace_hits", "keyspace_misses", "total_error_replies", "errorstat_ERR", "errorstat_WRONGTYPE"];
    assert_eq!(counts.map(|field| client.info(field)), ["2", "1", "3", "count=2", "count=1"]);
    let incr = client.info("cmdstat_incr");
    assert!(incr.starts_with("calls=1,") && incr.ends_with("rejected_calls=1,failed_calls=1"), "{incr}");
    let ttl_ms: u64 = client.info("db0").strip_prefix("keys=2,expires=1,avg_ttl=").unwrap().parse().unwrap();
    assert!((900_000..=1_001_000).contains(&ttl_ms), "{ttl_ms}");
    assert_eq!(client.text("INFO Cluster nonsense"), "# Cluster\r\ncluster_enabled:0\r\n");
    let info = client.text("INFO everything");
    let mut names: Vec<_> = info.lines().filter_map(|line| Some(line.split_once(':')?.0)).collect();
    names.sort_unstable();
    assert_eq!(names.windows(2).find(|pair| pair[0] == pair[1]), None);
    client.ok("CONFIG RESETSTAT");
    assert!(!client.text("INFO all").contains("cmdstat_incr"));
}

#[test]
fn a_slow_command_shows_in_the_slow_log_and_the_histogram() {
    let server = Server::with(&["--enable-debug-command", "local", "--slowlog-max-len", "1"]);
    let mut client = server.client();
    client.pipeline(["CLIENT SETNAME sleeper", "DEBUG SLEEP 0.02", "DEBUG SLEEP 0.03"]);
    let log = client.run("SLOWLOG GET -1");
    let [entry] = log.as_items().unwrap() else { panic!("{log:?}") };
    let [_, _, Value::Int(30_000..), args, _, name] = entry.as_items().unwrap() else { panic!("{entry:?}") };
    assert_eq!(args.as_items().unwrap(), ["DEBUG", "SLEEP", "0.03"].map(Value::from));
    assert_eq!(name.as_str(), Some("sleeper"));

    let reply = client.run("LATENCY HISTOGRAM debug");
    let [_, Value::Int(2), _, steps] = reply.as_items().unwrap()[1].as_items().unwrap() else {
        panic!("{reply:?}")
    };
    assert!(matches!(steps.as_items().unwrap(), [Value::Int(32_768..), .., Value::Int(2)]), "{steps:?}");
}

#[test]
fn debug_is_refused_unless_it_was_enabled_at_the_start() {
    let server = Server::start();
    assert!(server.client().error("CONFIG SET enable-debug-command yes").contains("immutable"));
    assert!(server.client().error("DEBUG SLEEP 0").starts_with("ERR DEBUG command not allowed"));
}

#[test]
fn a_monitor_sees_commands_in_order_and_nobody_sees_a_password() {
    let server = Server::with(&["--slowlog-log-slower-than", "0"]);
    let (mut monitor, mut client) = (server.client(), server.client());
    monitor.ok("MONITOR");
    client.pipeline([
        "CONFIG SET timeout 0 requirepass hunter2",
        "AUTH hunter2",
        "HELLO 2 AUTH default hunter2 SETNAME me",
        "MULTI",
        r#"SET key "a\"\r\n\xff""#,
        "EXEC",
        "EVAL \"redis.call('get','key')\" 0",
    ]);
    let origin = format!("[0 {}]", client.stream().local_addr().unwrap());
    for expected in [
        r#"me "AUTH" "(redacted)""#,
        r#"me "HELLO" "2" "AUTH" "(redacted)" "(redacted)" "SETNAME" "me""#,
        r#"me "MULTI""#,
        r#"me "SET" "key" "a\"\r\n\xff""#,
        r#"me "EXEC""#,
        r#"me "EVAL" "redis.call('get','key')" "0""#,
        r#"[0 lua] "get" "key""#,
    ] {
        let line = monitor.receive().as_str().unwrap().replace(&origin, "me");
        assert_eq!(line.split_once(' ').unwrap().1, expected);
    }
    client.start("SLOWLOG GET -1");
    let log = String::from_utf8_lossy(client.receive_raw()).into_owned();
    assert!(log.contains("requirepass") && !log.contains("hunter2"), "{log}");
}
