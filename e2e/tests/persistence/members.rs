//! What a member of a cluster keeps beside its data.

use std::fs;

use codis_e2e::{Server, Value, Wired};
use codis_topology::Epoch;

use crate::files;

fn serving() -> Wired {
    let mut wired = Wired::of_servers(1, &["--appendonly", "yes"]);
    wired.topology.pinned_databases.insert(1);
    wired.publish();
    wired.publish();
    wired.servers[0].session().pipeline(["SELECT 1", "MSET a 1 b 2"]);
    wired
}

#[test]
fn a_restarted_member_recalls_its_topology_but_has_no_role_until_it_is_told() {
    let mut wired = serving();
    let (server, topology) = (&mut wired.servers[0], &wired.topology);
    server.restart();
    assert_eq!(server.control(async |link| link.fetch().await).unwrap().as_ref(), Some(topology));
    let older = codis_topology::Topology { epoch: Epoch(1), ..topology.clone() };
    server.control(async |link| link.push(&older).await).unwrap();
    assert!(matches!(server.session().run("GET a"), Value::Error(_)));
    assert_eq!(server.report().epoch, Epoch(0));
    server.push(topology);
    assert_eq!(server.session().pipeline(["SELECT 1", "RENAME a b", "GET b"])[2], "1".into());
}

#[test]
fn a_directory_serves_only_the_member_that_made_it() {
    let (owner, mut stranger, mut alone) = (serving(), serving(), Server::prepare(&[]));
    let record = owner.servers[0].dir().join("codis-member.json");
    for server in [&mut *stranger.servers[0], &mut alone] {
        server.kill();
        fs::copy(&record, server.dir().join("codis-member.json")).unwrap();
        let message = server.refusal();
        assert!(
            message.contains(&format!("belongs to member server-1 of cluster {}", owner.topology.cluster))
        );
    }
}

#[test]
fn a_member_without_persistence_writes_nothing() {
    let mut wired = Wired::of_servers(1, &[]);
    wired.publish();
    wired.servers[0].session().ok("SET a 1");
    assert!(wired.servers[0].terminate().success());
    assert!(files(wired.servers[0].dir()).is_empty());
}
