//! Replication in Redis's protocol, from and to the real `redis-server` and `redis-cli`.

use std::{
    process::Command,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
};

use codis_e2e::{Client, Redis, Server, Signal, Value, Wired, wait_until};

use crate::{contents, fill};

const LIBRARY: &str = "#!lua name=tools\nredis.register_function{function_name='one', \
    callback=function() return 1 end, flags={'no-writes'}}";
const DISKLESS: [&str; 4] = ["--repl-diskless-sync", "yes", "--repl-diskless-sync-delay", "0"];

fn follow(replica: &mut Client, primary: &Server) {
    replica.ok(&format!("REPLICAOF 127.0.0.1 {}", primary.addr().port()));
    wait_until("the link is up", || replica.info("master_link_status") == "up");
}

/// Writes whose effects differ from their requests, and transactions over two databases.
fn churn(client: &mut Client, n: usize) {
    let lines = format!(
        "MULTI;INCR count;SELECT 3;INCR count;SELECT 0;EXEC;SET timed {n} EX 9000;GETEX timed EX 8000;\
         INCRBYFLOAT float 0.1;HINCRBYFLOAT hash f 1.5;SADD set a{n} b{n};SPOP set;RPUSH list {n} x;\
         BLMOVE list other LEFT RIGHT 1;ZADD zset {n} a{n} 1 b{n};BZPOPMIN zset 1;SETBIT bits {n} 1;\
         GEOADD geo 13.5 38.{n} p{n};XADD stream MAXLEN ~ 50 LIMIT 500 * n {n};\
         XGROUP CREATE stream g{n} 0;\
         XREADGROUP GROUP g{n} one COUNT 2 STREAMS stream >;XAUTOCLAIM stream g{n} two 0 0;\
         XGROUP DESTROY stream g{};COPY list copy REPLACE;SET brief x;EXPIRE brief -1;PUBLISH news {n};\
         SELECT 3;PFADD visitors {n};PFCOUNT visitors;SELECT 0;\
         EVAL \"redis.call('incr', 'a') return redis.call('set', 'b', math.random())\" 0",
        n.wrapping_sub(2) % 100_000
    );
    client.run_all(lines.split(';'));
}

/// Has `replica` sync while `primary` is written to, and compares them.
fn copy_under_writes(primary: &Server, replica: &Server) {
    let (mut writer, mut reader, is_linked) = (primary.client(), replica.client(), AtomicBool::new(false));
    fill(&mut writer, "before-");
    writer.call(&["FUNCTION", "LOAD", LIBRARY]);
    reader.ok("SET stale 1");
    std::thread::scope(|scope| {
        scope.spawn(|| {
            (0..2000).take_while(|&n| n < 5 || !is_linked.load(Relaxed)).for_each(|n| churn(&mut writer, n))
        });
        follow(&mut reader, primary);
        is_linked.store(true, Relaxed);
    });
    (3000..3010).for_each(|n| churn(&mut writer, n));
    fill(&mut writer, "after-");
    assert_eq!(writer.int("WAIT 1 50000"), 1);
    assert_eq!(reader.int("FCALL_RO one 0"), 1);
    assert_same(&mut writer, &mut reader);
    let other = ["SELECT 3", "GET count", "PFCOUNT visitors", "SELECT 0"];
    assert_eq!(reader.pipeline(other), writer.pipeline(other));
    wait_until("the offsets agree", || writer.info("master_repl_offset") == reader.info("slave_repl_offset"));
    assert_eq!(reader.info("master_replid"), writer.info("master_replid"));
    let listed = format!("ip=127.0.0.1,port={},state=online", replica.addr().port());
    assert!(writer.info("slave0").starts_with(&listed));
    assert_eq!(writer.info("sync_full"), "1");
}

#[track_caller]
fn assert_same(first: &mut Client, second: &mut Client) {
    let (ours, theirs) = (contents(first), contents(second));
    assert_eq!(Vec::from_iter(ours.keys()), Vec::from_iter(theirs.keys()));
    for (key, value) in ours {
        if first.text(&format!("TYPE {key}")) == "zset" {
            // Versions of Redis print the same score with different numbers of digits.
            let members = |client: &mut Client| -> Vec<String> {
                let reply = client.run(&format!("ZRANGE {key} 0 -1 WITHSCORES"));
                let words = reply.as_items().unwrap().iter().map(|word| word.as_str().unwrap());
                words.map(|word| word.parse::<f64>().map_or(word.into(), |score| score.to_string())).collect()
            };
            assert_eq!(members(first), members(second), "{key}");
        } else if key == "stream" {
            // Redis's own replicas differ from their primary in a group's count of entries read.
            let entries = "XRANGE stream - +";
            assert_eq!(first.run(entries), second.run(entries));
            assert_eq!(first.run("XPENDING stream g3009"), second.run("XPENDING stream g3009"));
        } else if key.contains("stream") {
            for read in [format!("XRANGE {key} - +"), format!("XPENDING {key} readers")] {
                assert_eq!(first.run(&read), second.run(&read));
            }
        } else {
            assert_eq!(value, theirs[&key], "{key}");
        }
    }
}

#[test]
fn it_follows_redis_through_a_sync_from_disk() {
    copy_under_writes(&Redis::with(&["--repl-diskless-sync", "no"]), &Server::start());
}

#[test]
fn it_follows_redis_through_a_diskless_sync_and_logs_what_it_gets() {
    let (redis, mut server) = (Redis::with(&DISKLESS), Server::persistent(&["--appendonly", "yes"]));
    copy_under_writes(&redis, &server);
    let mut client = server.client();
    wait_until("the log has its base", || client.info("aof_rewrite_in_progress") == "0");
    server.restart();
    assert_same(&mut redis.client(), &mut server.client());
}

#[test]
fn redis_follows_it() {
    copy_under_writes(&Server::start(), &Redis::start());
}

#[test]
fn one_server_follows_another() {
    copy_under_writes(&Server::start(), &Server::start());
}

#[test]
fn a_broken_link_resumes_in_the_same_database_once_the_password_is_right() {
    let redis = Redis::with(&DISKLESS);
    let mut primary = redis.client();
    primary.ok("ACL SETUSER copier on >secret +@all");
    let port = redis.addr().port().to_string();
    let server =
        Server::with(&["--replicaof", "localhost", &port, "--masteruser", "copier", "--masterauth", "wrong"]);
    let mut replica = server.client();
    wait_until("it says why", || replica.text("INFO replication").contains("refused with -WRONGPASS"));
    replica.ok("CONFIG SET masterauth secret");
    wait_until("the link is up", || replica.info("master_link_status") == "up");
    primary.pipeline(["SELECT 5", "INCR count"]);
    assert_eq!(primary.int("WAIT 1 50000"), 1);
    assert_eq!(primary.int("CLIENT KILL TYPE replica"), 1);
    primary.int("INCR count");
    assert_eq!(primary.int("WAIT 1 50000"), 1);
    replica.ok("SELECT 5");
    assert_eq!(replica.text("GET count"), "2");
    assert_eq!(["sync_full", "sync_partial_ok"].map(|field| primary.info(field)), ["1", "1"]);
    let role = replica.run("ROLE");
    let expected =
        ["slave".into(), "localhost".into(), Value::Int(i64::from(redis.addr().port())), "connected".into()];
    assert_eq!(role.as_items().unwrap()[..4], expected);
}

#[test]
fn a_replica_changes_nothing_by_itself_until_it_is_promoted() {
    let redis = Redis::with(&[&DISKLESS[..], &["--enable-debug-command", "yes"]].concat());
    let server = Server::with(&["--maxmemory-policy", "allkeys-lru"]);
    let (mut primary, mut replica, mut blocked) = (redis.client(), server.client(), server.client());
    blocked.start("BLPOP queue 0");
    wait_until("it blocks", || replica.info("blocked_clients") == "1");
    follow(&mut replica, &redis);
    assert!(matches!(blocked.receive(), Value::Error(text) if text.starts_with("UNBLOCKED")));
    replica.ok("CONFIG SET maxmemory 1");
    primary.pipeline(["DEBUG SET-ACTIVE-EXPIRE 0", "SET kept 1", "SET brief 1 PX 1"]);
    assert_eq!(primary.int("WAIT 1 50000"), 1);
    wait_until("the key is hidden", || replica.int("EXISTS brief") == 0);
    replica.ok("CONFIG SET maxmemory 0");
    for write in ["SET a 1", "FLUSHALL", "EVAL \"return redis.call('del', 'kept')\" 0", "FUNCTION FLUSH"] {
        assert!(replica.error(write).starts_with("READONLY"), "{write}");
    }
    assert_eq!(replica.int("DBSIZE"), 2);
    assert!(replica.error("CONFIG SET replica-read-only no").contains("always read-only"));

    assert_eq!(replica.pipeline(["REPLICAOF NO ONE", "INCR kept"])[1], Value::Int(2));
    wait_until("the key expires", || replica.int("DBSIZE") == 1);
    wait_until("the link ends", || primary.info("connected_slaves") == "0");
    assert_eq!(replica.info("role"), "master");
}

#[test]
fn what_cannot_be_applied_stops_the_link_and_says_why() {
    let (redis, server) = (Redis::with(&DISKLESS), Server::with(&["--databases", "2"]));
    let (mut primary, mut replica) = (redis.client(), server.client());
    follow(&mut replica, &redis);
    primary.pipeline(["SET before 1", "SELECT 9", "SET beyond 1", "SELECT 0", "SET after 1"]);
    for cause in ["a command failed here", "the snapshot cannot be loaded"] {
        wait_until("it stops", || replica.info("master_link_stopped") == "1");
        let error = replica.info("master_link_error");
        assert!(error.contains(cause) && error.contains("`databases` is 2"), "{error}");
        assert_eq!(replica.info("master_link_status"), "down");
        assert_eq!(replica.run("KEYS *"), Value::Array(vec!["before".into()]));
        replica.ok(&format!("REPLICAOF 127.0.0.1 {}", redis.addr().port()));
    }
}

#[test]
fn a_frozen_follower_holds_up_no_write_and_is_not_counted() {
    let (server, mut redis) = (Server::start(), Redis::start());
    let mut primary = server.client();
    follow(&mut redis.client(), &server);
    redis.signal(Signal::STOP);
    primary.ok("SET a 1");
    assert_eq!(primary.int("WAIT 1 50"), 0);
    redis.signal(Signal::CONT);
    assert_eq!(primary.int("WAIT 1 50000"), 1);
}

#[test]
fn redis_cli_fetches_the_data_or_only_the_functions() {
    let server = Server::start();
    let mut client = server.client();
    fill(&mut client, "");
    client.call(&["FUNCTION", "LOAD", LIBRARY]);
    assert!(client.error("SYNC").contains("capa eof"));
    for option in ["--rdb", "--functions-rdb"] {
        let mut redis = Redis::prepare(&[]);
        let mut cli = Command::new("redis-cli");
        cli.args(["-p", &server.addr().port().to_string(), option]).arg(redis.dir().join("dump.rdb"));
        let output = cli.output().unwrap();
        assert!(output.status.success(), "{output:?}");
        redis.restart();
        assert_eq!(redis.client().int("FCALL one 0"), 1);
        match option {
            "--rdb" => assert_same(&mut client, &mut redis.client()),
            _ => assert_eq!(redis.client().int("DBSIZE"), 0),
        }
    }
}

#[test]
fn redis_follows_the_primary_of_a_group_given_the_secret() {
    let (cluster, redis) = (Wired::start(1), Redis::start());
    let (member, mut client, mut replica) = (&cluster.servers[0], cluster.client(), redis.client());
    assert!(member.client().error("SYNC").starts_with("NOAUTH"));
    assert!(member.session().error("REPLICAOF NO ONE").contains("cluster"));
    client.error("PSYNC ? -1");
    client.ok("SET old 1");
    replica.call(&[b"CONFIG", &b"SET"[..], b"masterauth", cluster.credentials.secret.expose()]);
    follow(&mut replica, member);
    assert_eq!(replica.text("GET old"), "1");
    client.ok("FLUSHALL");
    fill(&mut client, "");
    client.ok("SET last 1");
    wait_until("it has caught up", || replica.try_run("GET last").ok() == Some("1".into()));
    assert_same(&mut member.session(), &mut replica);
    assert!(member.log().contains("it must sync again"));
    assert_eq!(client.int("WAIT 1 1"), 0);
}

#[test]
fn a_follower_that_falls_behind_is_cut_off_at_the_configured_limit() {
    for limit in ["replica 1mb 0 0", "replica 0 1mb 0"] {
        let server = Server::start();
        let (mut client, mut follower) = (server.client(), server.client());
        client.ok(&format!("CONFIG SET client-output-buffer-limit '{limit}'"));
        follower.ok("REPLCONF capa eof");
        follower.start("PSYNC ? -1");
        wait_until("it is followed", || client.info("connected_slaves") == "1");
        for _ in 0..30 {
            client.call(&["SET", "key", &"x".repeat(100_000)]);
        }
        wait_until("the follower is cut off", || client.info("connected_slaves") == "0");
        assert!(server.log().contains("client-output-buffer-limit"));
    }
}
