//! Stock clients, job queues and `redis-cli` through the proxy. Run with `./test clients`.
//!
//! Each program runs on Redis first, so that a failure is known to be ours and not the program's.

mod redis_cli;

use std::{collections::BTreeSet, io::Write, process::Command, sync::Mutex};

use codis_e2e::{Cluster, Process, Redis, Wired, workspace};

const PINNED_DB: &str = "1";

fn programs(args: &[&str]) -> Command {
    let mut command = Command::new(workspace().join("e2e/tests/clients/programs"));
    command.args(args);
    command
}

fn build_once(language: &'static str) {
    static BUILT: Mutex<BTreeSet<&str>> = Mutex::new(BTreeSet::new());
    let mut built = BUILT.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
    if !built.contains(language) {
        let status = programs(&["build", language]).status().expect("cannot run the build script");
        assert!(status.success(), "cannot build the {language} programs");
        built.insert(language);
    }
}

fn run(language: &'static str, program: &str, target: &str, url: &str) {
    build_once(language);
    let mut process = Process::spawn(programs(&["run", language, program, url]));
    assert!(process.wait().success(), "{program} fails on {target}");
}

fn library_works(language: &'static str, program: &str) {
    let redis = Redis::start();
    run(language, program, "Redis", &format!("redis://{}", redis.addr()));

    let cluster = Cluster::start(3);
    run(language, program, "a cluster", &format!("redis://{}", cluster.addr()));

    let mut password = tempfile::NamedTempFile::new().unwrap();
    password.write_all(b"sesame").unwrap();
    let mut guarded = Wired::of_servers(3, &[]);
    guarded.publish();
    let proxy = guarded.add_proxy(&["--password-file", password.path().to_str().unwrap()]);
    run(language, program, "database 2, with a password", &format!("redis://:sesame@{}/2", proxy.addr()));
}

fn jobs_run(language: &'static str, program: &str) {
    let redis = Redis::start();
    run(language, program, "Redis", &format!("redis://{}/{PINNED_DB}", redis.addr()));

    let cluster = Cluster::with(3, &["--pin-db", PINNED_DB]);
    run(language, program, "a pinned database", &format!("redis://{}/{PINNED_DB}", cluster.addr()));
}

#[test]
fn redis_py_works_with_default_options() {
    library_works("python", "redis_py");
}

#[test]
fn ioredis_works_with_default_options() {
    library_works("node", "ioredis");
}

#[test]
fn node_redis_works_with_default_options() {
    library_works("node", "node-redis");
}

#[test]
fn go_redis_works_with_default_options() {
    library_works("go", "go-redis");
}

#[test]
fn jedis_works_with_default_options() {
    library_works("java", "JedisApp");
}

#[test]
fn lettuce_works_with_default_options() {
    library_works("java", "LettuceApp");
}

#[test]
fn celery_runs_jobs_on_a_pinned_database() {
    jobs_run("python", "celery_jobs");
}

#[test]
fn rq_runs_jobs_on_a_pinned_database() {
    jobs_run("python", "rq_jobs");
}

#[test]
fn bullmq_runs_jobs_on_a_pinned_database() {
    jobs_run("node", "bullmq");
}
