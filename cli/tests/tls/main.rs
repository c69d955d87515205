//! TLS for clients and between members, with `redis-cli` as the client.

mod cluster;
mod dashboard;

use std::{
    fs::{self, File},
    net::SocketAddr,
    process::Command,
    thread,
};

use cluster::{Cluster, PROXY, codis, mutual};
use codis_e2e::{Authority, Client, ELLIPTIC, Port, Process, RSA, mount, wait_for, wait_until};

fn tool(program: &str, addr: SocketAddr, trusted: &Authority) -> Command {
    let mut command = Command::new(program);
    command
        .args(["--tls", "-h", "127.0.0.1", "-p", &addr.port().to_string(), "--cacert"])
        .arg(trusted.certificate());
    command
}

/// `None` if it fails.
fn output(command: &mut Command) -> Option<String> {
    let output = command.output().expect("redis-tools are installed");
    output.status.success().then(|| String::from_utf8_lossy(&output.stdout).trim().into())
}

fn ask(addr: SocketAddr, trusted: &Authority, request: &[&str]) -> Option<String> {
    output(tool("redis-cli", addr, trusted).arg("-e").args(request))
}

#[test]
fn large_values_pipelines_waits_and_functions_pass_through_a_cluster_that_encrypts_everything() {
    let (inner, outer) = (Authority::new("inner"), Authority::new("outer"));
    let mut cluster = Cluster::start(&inner, &outer);
    let proxy = cluster.members[PROXY].endpoint.addr;
    // Larger than the sockets' buffers, so that records are cut at every hop.
    let value: String = (0..2_000_000).map(|number| format!("{number:07},")).collect();
    fs::write(cluster.path("value"), &value).unwrap();
    let input = File::open(cluster.path("value")).unwrap();
    assert_eq!(
        output(tool("redis-cli", proxy, &outer).args(["-x", "SET", "large"]).stdin(input)).unwrap(),
        "OK"
    );
    assert!(ask(proxy, &outer, &["GET", "large"]).unwrap() == value);
    output(tool("redis-benchmark", proxy, &outer).args("-c 5 -P 100 -n 20000 INCR n".split(' '))).unwrap();
    assert!(ask(proxy, &outer, &["GET", "n"]).unwrap().parse::<u32>().unwrap() >= 20_000);
    thread::scope(|scope| {
        let waiter = scope.spawn(|| ask(proxy, &outer, &["BLPOP", "jobs", "0"]));
        wait_until("it waits", || cluster.report(PROXY).proxy.unwrap().blocked_clients == 1);
        ask(proxy, &outer, &["RPUSH", "jobs", "job"]).unwrap();
        assert_eq!(waiter.join().unwrap().unwrap(), "jobs\njob");
    });
    assert_eq!(ask(proxy, &outer, &["WAIT", "1", "0"]).unwrap(), "1");
    dashboard::check_figures(&cluster, 2);

    let library = "#!lua name=lib\nredis.register_function('one', function() return 1 end)";
    ask(proxy, &outer, &["FUNCTION", "LOAD", library]).unwrap();
    cluster.members[1].process.restart();
    cluster.publish();
    let own = inner.issue(ELLIPTIC, &[]);
    let mut direct = tool("redis-cli", cluster.members[1].endpoint.addr, &inner);
    direct.arg("--cert").arg(own.join("tls.crt")).arg("--key").arg(own.join("tls.key"));
    direct.env("REDISCLI_AUTH", "secret").args(["FCALL", "one", "0"]);
    wait_until("the proxy has given it the function", || output(&mut direct).as_deref() == Some("1"));
}

#[test]
fn a_member_talks_to_nobody_whose_certificate_its_authority_has_not_signed() {
    let (inner, outer) = (Authority::new("inner"), Authority::new("outer"));
    let cluster = Cluster::start(&inner, &outer);
    let [good, unsigned, distrusting] = [(&inner, &inner), (&outer, &inner), (&inner, &outer)]
        .map(|(issuer, trusted)| mutual(&issuer.issue(ELLIPTIC, &[trusted])));
    for member in [0, PROXY] {
        let reports = |tls| cluster.control(member, tls, async |link| link.report().await).is_ok();
        assert_eq!(
            [Some(&good), Some(&unsigned), Some(&distrusting), None].map(reports),
            [true, false, false, false]
        );
        assert!(Client::connect(cluster.members[member].endpoint.addr).try_run("PING").is_err());
    }
    assert_eq!(ask(cluster.members[0].endpoint.addr, &inner, &["AUTH", "secret"]), None);
}

#[test]
fn certificates_and_authorities_rotate_under_load_and_a_bad_file_changes_nothing() {
    let [inner, next_inner, outer, next_outer] = ["a", "b", "c", "d"].map(Authority::new);
    let mut cluster = Cluster::start(&inner, &outer);
    let proxy = cluster.members[PROXY].endpoint.addr;
    let mut load = tool("redis-cli", proxy, &outer);
    load.args("-e -r -1 -i 0.002 INCR n".split(' '));
    let mut load = Process::spawn(load);
    let count =
        |trusted| ask(proxy, trusted, &["INCRBY", "n", "0"]).map(|count| count.parse::<u64>().unwrap());
    wait_until("the load runs", || count(&outer) > Some(0));

    let (next, mismatched) = (next_outer.issue(RSA, &[]), next_outer.issue(ELLIPTIC, &[]));
    fs::copy(next.join("tls.key"), mismatched.join("tls.key")).unwrap();
    mount(&mismatched, &cluster.path("outer"));
    wait_until("it says why", || cluster.members[PROXY].process.log().contains("not a usable pair"));
    assert!(count(&outer).is_some() && count(&next_outer).is_none());
    mount(&next, &cluster.path("outer"));
    wait_until("the new one is shown", || count(&next_outer).is_some());
    assert_eq!(count(&outer), None);

    let both = [&inner, &next_inner];
    let steps =
        [inner.issue(ELLIPTIC, &both), next_inner.issue(RSA, &both), next_inner.issue(RSA, &[&next_inner])];
    for (dir, reloads) in steps.iter().zip(1..) {
        cluster.renew_inner(dir);
        for member in &cluster.members {
            wait_until("it has reloaded", || {
                member.process.log().matches("reloaded the cluster's").count() == reloads
            });
        }
    }
    let former = mutual(&inner.issue(ELLIPTIC, &both));
    assert!(cluster.control(0, Some(&former), async |link| link.report().await).is_err());
    // These open new links of every kind.
    cluster.members[2].process.restart();
    cluster.join_replica();
    assert_eq!(ask(proxy, &next_outer, &["BLPOP", "nothing", "0.01"]).unwrap(), "");
    let before = count(&next_outer);
    wait_until("the load goes on", || count(&next_outer) > before);
    assert_eq!((load.exit_status(), cluster.report(PROXY).proxy.unwrap().errors), (None, 0));
}

#[test]
fn a_stand_alone_server_takes_a_certificate_and_does_not_start_without_its_key() {
    let (authority, port) = (Authority::new("outer"), Port::reserve());
    let dir = authority.issue(RSA, &[]);
    let mut command = codis(&format!("server --port {port} --tls-dir ."));
    command.current_dir(&dir);
    let mut server = Process::spawn(command);
    assert_eq!(wait_for("it answers", || ask(port.addr(), &authority, &["PING"])), "PONG");
    server.kill();
    fs::remove_file(dir.join("tls.key")).unwrap();
    server.restart();
    assert_eq!(server.wait().code(), Some(1));
    assert!(server.log().contains("tls.key: entity not found"), "{}", server.log());
}
