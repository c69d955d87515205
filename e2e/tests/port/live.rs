//! `sync` under faults.

use std::{
    fs,
    process::Command,
    sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed},
    thread::{self, sleep},
    time::{Duration, Instant},
};

use codis_e2e::{Port, Process, Server, Signal, Value, wait_until};

use crate::{
    SOURCE_FLAGS, assert_same, await_line, caught_up, cluster, fails, finish, port, source, succeeds,
    workload,
};

fn twemproxy(shards: &[Server]) -> Server {
    let stats = Port::reserve();
    let proxy = Server::custom(Command::new("nutcracker"), |command, port, dir| {
        let servers = String::from_iter(shards.iter().map(|shard| format!("  - {}:1\n", shard.addr())));
        let file = dir.join("pools.yml");
        fs::write(
            &file,
            format!("main:\n  listen: {}\n  redis: true\n  hash: murmur\n  servers:\n{servers}", port.addr()),
        )
        .unwrap();
        command.args(["-a", "127.0.0.1", "-s", &stats.to_string(), "-c"]).arg(file);
    });
    proxy.started()
}

/// Lets a writer stop when the test fails, too.
struct Stop<'a>(&'a AtomicBool);

impl Drop for Stop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

fn shards_survive_a_cut_link_and_a_killed_importer(shards: [Server; 2]) {
    const SHORT_TTL: Duration = Duration::from_millis(1500);
    let (proxy, target) = (twemproxy(&shards), cluster(3));
    let flags = format!("--twemproxy {} --target {}", proxy.dir().join("pools.yml").display(), target.addr());
    let (stop, rounds) = (AtomicBool::new(false), AtomicUsize::new(0));
    let sessions =
        |command: &str| Vec::from_iter((0..10).map(|n| command.replace('#', &format!("session:{n}"))));
    let more_writes = || {
        let goal = rounds.load(Relaxed) + 5;
        wait_until("more is written", || rounds.load(Relaxed) >= goal);
    };
    let importer = thread::scope(|scope| {
        let _stop = Stop(&stop);
        scope.spawn(|| {
            let (mut client, mut random) = (proxy.client(), fastrand::Rng::with_seed(9));
            while !stop.load(Relaxed) {
                client.run_all((0..40).map(|_| workload::mixed(&mut random)));
                client.run_all(
                    [sessions("INCR #"), sessions(&format!("PEXPIRE # {}", SHORT_TTL.as_millis()))].concat(),
                );
                rounds.fetch_add(1, Relaxed);
                sleep(Duration::from_millis(50));
            }
            client.run_all(sessions("EXPIRE # 5000"));
        });
        more_writes();
        let mut importer = caught_up(&format!("sync {flags}"));
        for shard in &shards {
            assert_eq!(shard.client().int("CLIENT KILL TYPE replica"), 1);
        }
        await_line(&mut importer, "resuming", 2);
        more_writes();
        importer.kill();
        // The deadlines that the target knows of pass.
        sleep(SHORT_TTL);
        importer.restart();
        await_line(&mut importer, "resuming", 4);
        more_writes();
        importer
    });
    for shard in &shards {
        assert_eq!(shard.client().info("sync_full"), "1");
    }
    wait_until("verify finds no difference", || crate::run(&format!("verify {flags}")).status.success());
    finish(importer);
    succeeds(&format!("verify {flags}"));
    assert_same(&[&shards[0], &shards[1]], target.addr());
}

#[test]
fn redis_behind_twemproxy_survives_a_cut_link_and_a_killed_importer() {
    shards_survive_a_cut_link_and_a_killed_importer([source(&[]), source(&["--repl-diskless-sync", "no"])]);
}

#[test]
fn valkey_behind_twemproxy_survives_a_cut_link_and_a_killed_importer() {
    let valkey = |diskless| {
        let flags = [&SOURCE_FLAGS[..], &["--save", "", "--repl-diskless-sync", diskless]].concat();
        Server::of_program(Command::new("valkey-server"), &flags).started()
    };
    shards_survive_a_cut_link_and_a_killed_importer([valkey("yes"), valkey("no")]);
}

#[test]
fn commands_that_span_slots_end_in_the_right_data_however_often_the_importer_is_killed() {
    let (source, target) = (source(&[]), cluster(2));
    let mut importer =
        caught_up(&format!("sync --ncpu=4 --from={} --target={}", source.addr(), target.addr()));
    let (mut client, mut watcher) = (source.client(), target.client());
    workload::every_type(&mut client);
    client.run_all((0..16).flat_map(workload::spanning));
    for progress in [2, 6, 10] {
        wait_until("it gets further", || watcher.int("LLEN log") >= progress);
        importer.restart();
    }
    wait_until("it gets to the end", || watcher.int("LLEN log") >= 16);
    let resumed = importer.log().matches("caught up").count();
    await_line(&mut importer, "caught up", resumed + 1);
    finish(importer);
    assert_eq!(client.info("sync_full"), "1");
    assert_same(&[&source], target.addr());
}

#[test]
fn starting_over_and_flushing_remove_only_that_sources_keys() {
    let (first, second, target) = (source(&["--repl-backlog-size", "16kb"]), source(&[]), cluster(2));
    first.client().run_all(["SET deleted 1", "RPUSH kept a"]);
    second.client().run_all(["SET flushed 1", "SELECT 2", "SET flushed 2"]);
    target.client().ok("MSET native 1 kept old");
    let line = format!("sync -f {},{} -t {} --tmpfile-size 1kb", first.addr(), second.addr(), target.addr());
    assert!(fails(&format!("{line} --existing-keys refuse")).contains("has 2 keys already"));
    let mut importer = caught_up(&line);
    assert!(importer.log().contains("1 of them replaced"));
    assert!(importer.terminate().success());
    first.client().run_all(["DEL deleted".into()].into_iter().chain(vec![
        format!(
            "SET filler {}",
            "x".repeat(9000)
        );
        40
    ]));
    second.client().run_all([
        "FLUSHALL",
        "SET later 1",
        "DEL later native kept",
        "SET last 1 EX 5000",
        "BITOP OR bits last native",
    ]);
    let mut importer = caught_up(&line);
    assert_eq!(importer.log().matches("starting over").count(), 1);
    succeeds(&format!("finish -t {}", target.addr()));
    assert!(importer.wait().success());
    assert_eq!(target.client().int("DEL native"), 1);
    assert_same(&[&first, &second], target.addr());
}

#[test]
fn a_deadline_passes_only_when_the_source_says_so() {
    let (source, target) = (source(&["--enable-debug-command", "yes"]), Server::start());
    let importer = caught_up(&format!("sync {} -t {}", source.addr(), target.addr()));
    source.client().run_all(["DEBUG SET-ACTIVE-EXPIRE 0", "SET noticed 1 PX 50", "SET unnoticed 1 PX 50"]);
    let (written, mut client) = (Instant::now(), target.client());
    wait_until("both outlive it", || {
        written.elapsed().as_millis() > 200 && client.int("EXISTS noticed unnoticed") == 2
    });
    assert_eq!(source.client().run("GET noticed"), Value::Null);
    wait_until("one is deleted", || client.int("EXISTS noticed") == 0);
    finish(importer);
    assert_eq!(client.int("DBSIZE"), 0);
}

#[test]
fn a_command_that_cannot_be_imported_stops_the_run_and_the_next_starts_over() {
    let (source, target) = (source(&[]), cluster(1));
    source.client().int("RPUSH list 2 1");
    let line = format!("sync -f {} -t {}", source.addr(), target.addr());
    for (command, named) in
        [("SORT list BY w_* STORE out", "cannot import SORT"), ("SWAPDB 0 2", "cannot import SWAPDB")]
    {
        let mut importer = caught_up(&line);
        source.client().run_all([command]);
        assert_eq!(importer.wait().code(), Some(1));
        assert!(importer.log().contains(named));
    }
    let mut importer = caught_up(&line);
    target.client().run_all(["SELECT 2", "SET list meddled"]);
    source.client().run_all(["SELECT 2", "RPUSH list 3"]);
    assert_eq!(importer.wait().code(), Some(1));
    assert!(importer.log().contains(r#"RPUSH of key "list": WRONGTYPE"#));
    finish(caught_up(&line));
    assert_same(&[&source], target.addr());
}

#[test]
fn a_key_that_two_sources_have_stops_the_run() {
    let (sources, target) = ([source(&[]), source(&[])], Server::start());
    sources.iter().for_each(|source| source.client().ok("SET twice 1"));
    let message =
        fails(&format!("sync -f {} -f {} -t {}", sources[0].addr(), sources[1].addr(), target.addr()));
    assert!(message.contains(r#"key "twice""#) && message.contains("has this key too"), "{message}");
}

#[test]
fn writes_wait_for_a_target_that_restarts() {
    let (source, mut target) =
        (source(&[]), Server::persistent(&["--appendonly", "yes", "--appendfsync", "always"]));
    let mut importer = Process::spawn(port(&format!("sync -f {} -t {}", source.addr(), target.addr())));
    await_line(&mut importer, "caught up", 1);
    source.client().run_all(["INCR n"; 500]);
    target.signal(Signal::KILL);
    source.client().run_all(["INCR n"; 500]);
    target.restart();
    finish(importer);
    assert_same(&[&source], target.addr());
}

#[test]
fn a_target_that_lost_a_slot_while_the_importer_was_down_is_loaded_again() {
    let (source, target) = (source(&[]), cluster(1));
    source.client().ok("MSET lost 1 kept 2");
    let line = format!("sync -f {} -t {}", source.addr(), target.addr());
    drop(caught_up(&line));
    let mut client = target.client();
    for key in client.run("KEYS *").as_items().unwrap().iter().filter_map(Value::as_str) {
        if client.call(&["SLOTSHASHKEY", key]) == client.run("SLOTSHASHKEY lost") {
            client.call(&["DEL", key]);
        }
    }
    finish(caught_up(&line));
    assert_same(&[&source], target.addr());
}

#[test]
fn a_command_never_reads_a_key_that_its_source_does_not_have() {
    let (source, target) = (source(&[]), Server::start());
    target.client().int("SADD native a");
    let mut importer = caught_up(&format!("sync -f {} -t {}", source.addr(), target.addr()));
    source.client().run_all(["SADD own b", "SUNIONSTORE both own native"]);
    assert_eq!(importer.wait().code(), Some(1));
    assert!(importer.log().contains(r#""native": the key did not come from this source"#));
}

#[test]
fn a_source_that_is_the_target_or_follows_it_is_refused_before_any_write() {
    let target = source(&[]);
    let replica = source(&["--replicaof", "127.0.0.1", &target.addr().port().to_string()]);
    wait_until("it follows", || replica.client().info("master_link_status") == "up");
    for (from, reason) in [(&target, "is the target"), (&replica, "is a replica of the target")] {
        let message = fails(&format!("sync -f {} -t {}", from.addr(), target.addr()));
        assert!(message.contains(reason), "{message}");
    }
    assert_eq!(target.client().int("DBSIZE"), 0);
}
