//! A primary and one proxy that do not learn of the promotion on the other side.

use std::{
    fs::{self, File},
    os::{fd::AsFd, unix::process::CommandExt},
    process::Command,
    thread,
};

use codis_e2e::{Member, Process, Wired, wait_until};
use codis_topology::Standing;

use crate::{failover::GROUP, rig::Rig};

/// Runs `test` on a thread, and with children, whose network is a loopback of their own.
fn in_private_network(test: impl FnOnce() + Send) {
    let mut unshare = Command::new("unshare");
    unshare.args(["--net", "sh", "-c", "ip link set lo up && echo up && exec cat"]);
    let mut holder = Process::spawn(unshare);
    let network = format!("/proc/{}/ns/net", holder.pid());
    wait_until("the network is made", || holder.log() == "up\n" || holder.exit_status().is_some());
    assert_eq!(holder.exit_status(), None, "this test needs root, `unshare` and `ip`: {}", holder.log());
    assert_ne!(fs::read_link(&network).unwrap(), fs::read_link("/proc/self/ns/net").unwrap());
    thread::scope(|scope| {
        scope.spawn(|| {
            let network = File::open(&network).unwrap();
            rustix::thread::move_into_link_name_space(network.as_fd(), None).expect("root may enter it");
            test();
        });
    });
}

fn nft(commands: &str) {
    let output = Command::new("nft").arg(commands).output().expect("this test needs nftables");
    assert!(output.status.success(), "nft {commands}: {}", String::from_utf8_lossy(&output.stderr));
}

/// All members share one address, so the firewall tells them apart by the Unix group of their sockets.
fn unix_group(member: &Member) -> u16 {
    member.control_addr().port()
}

/// Silently drops all that passes between the primary and the first proxy on one side, and the replica, the
/// second proxy and the controller on the other. Clients reach both proxies. Returns once the replica leads.
fn cut_off_primary(rig: &Rig) {
    let ([primary, replica], Wired { servers, proxies, .. }) = (rig.roles(GROUP), &rig.cluster);
    let (island, rest) = ([&servers[primary], &proxies[0]], [&servers[replica], &proxies[1]]);
    let list = |numbers: &[u16]| Vec::from_iter(numbers.iter().map(u16::to_string)).join(", ");
    let ports = |member: &Member| [member.addr().port(), member.control_addr().port()];
    let [server, proxy] = island;
    let (groups, outer) = (list(&island.map(unix_group)), list(rest.map(ports).as_flattened()));
    let inner = list(&[server.addr().port(), server.control_addr().port(), proxy.control_addr().port()]);
    nft(&format!(
        "table inet cut {{ chain output {{ type filter hook output priority 0; \
         meta skgid {{ {groups} }} tcp dport {{ {outer} }} ct mark set 1; \
         meta skgid != {{ {groups} }} tcp dport {{ {inner} }} ct mark set 1; \
         ct mark 1 drop; }}; }}"
    ));
    assert!(rig.goes_on_without(primary));
}

fn with_firewall(test: impl FnOnce(Rig) + Send) {
    in_private_network(|| {
        test(Rig::prepared(1, |member| {
            let group = unix_group(member).into();
            member.command().gid(group);
            member.restart();
        }));
    });
}

#[test]
#[ignore = "needs root and nftables: ./test partition"]
fn a_primary_that_only_one_proxy_can_reach_acknowledges_nothing_that_is_lost() {
    with_firewall(|mut rig| {
        let history = rig.survives("the primary is cut off, with one proxy", |rig, load| {
            cut_off_primary(rig);
            load.progresses_through(1);
            rig.cluster.proxies[0].client().error("SET key lost");
            load.progresses_through(1);
            nft("delete table inet cut");
        });
        assert!(!history.errors.is_empty(), "nobody noticed the cut");
    });
}

/// Under load its replies wait for writes that the replica never confirms. At rest only the lease stops them.
#[test]
#[ignore = "needs root and nftables: ./test partition"]
fn an_idle_primary_that_is_cut_off_serves_no_stale_read() {
    with_firewall(|rig| {
        let [mut inside, mut outside] = [0, 1].map(|proxy| rig.cluster.proxies[proxy].client());
        inside.ok("SET key old");
        cut_off_primary(&rig);
        wait_until("the successor takes a write", || outside.run("SET key new").as_str() == Some("OK"));
        let refusal = inside.error("GET key");
        assert!(refusal.starts_with("TRYAGAIN"), "{refusal}");
        nft("delete table inet cut");
        wait_until("the proxy finds the successor", || {
            let reply = inside.run("GET key");
            assert_ne!(reply, "old".into());
            reply == "new".into()
        });
    });
}

/// The same split, made by hand: each side is told a topology in which its server is the primary.
#[test]
fn the_checker_fails_when_the_old_primary_needs_no_replica() {
    let mut rig = Rig::start(1);
    let load = rig.load();
    rig.controller.kill();
    let (mut unfenced, [primary, replica]) = (rig.controller.topology(), rig.roles(GROUP));
    unfenced.epoch.0 += 1;
    unfenced.groups[0].replicas[0].standing = Standing::Following;
    let mut promoted = unfenced.clone();
    let group = &mut promoted.groups[0];
    group.primary = Some(group.replicas.remove(0).endpoint);
    group.term.0 += 1;
    for (server, proxy, topology) in [(primary, 0, &unfenced), (replica, 1, &promoted)] {
        rig.cluster.servers[server].push(topology);
        rig.cluster.proxies[proxy].push(topology);
    }
    // Both sides go on; the second round builds on writes that the other side lacks.
    load.progresses();
    load.progresses();
    let violation = load.finish().violation();
    assert!(violation.is_some(), "two primaries took writes, and the checker found no fault");
}
