//! Two primaries, a replica of the first and a proxy, with TLS on every port.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use codis_e2e::{Authority, ELLIPTIC, PATIENCE, Port, Process, mount, wait_for, wait_until};
use codis_link::{ControlClient, Credentials, FeedState, LinkError, Report, Secret, Tls};
use codis_topology::{
    ClusterId, Endpoint, Epoch, Group, GroupId, MemberId, Replica, SlotCount, Standing, Term, Topology,
};
use tempfile::TempDir;

pub(crate) const PROXY: usize = 3;

pub(crate) fn codis(args: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_codis"));
    command.args(args.split(' ')).args(["--stop-with-stdin", "--bind", "127.0.0.1"]);
    command
}

pub(crate) struct Member {
    pub(crate) process: Process,
    pub(crate) endpoint: Endpoint,
    _ports: [Port; 2],
}

pub(crate) struct Cluster {
    pub(crate) members: Vec<Member>,
    pub(crate) topology: Topology,
    pub(crate) tls: Tls,
    dir: TempDir,
}

impl Cluster {
    pub(crate) fn start(inner: &Authority, outer: &Authority) -> Self {
        let (dir, own) = (TempDir::new().unwrap(), inner.issue(ELLIPTIC, &[inner]));
        fs::write(dir.path().join("secret"), "secret").unwrap();
        let topology = Topology { cluster: ClusterId("test".into()), ..Topology::default() };
        let mut cluster = Self { members: Vec::new(), topology, tls: mutual(&own), dir };
        cluster.renew_inner(&own);
        mount(&outer.issue(ELLIPTIC, &[]), &cluster.path("outer"));
        (0..PROXY).for_each(|_| cluster.add("server --appendonly no"));
        cluster.add("proxy --threads 2 --tls-dir outer --hold-timeout-ms 60000 --request-timeout-ms 60000");

        cluster.topology.replication.lease_ms = 20_000;
        cluster.topology.groups = Vec::from([0, 1].map(|index| Group {
            id: GroupId(index as u32 + 1),
            term: Term(1),
            primary: Some(cluster.members[index].endpoint.clone()),
            slots: SlotCount::default().slots().filter(|_| index == 0).collect(),
            ..Group::default()
        }));
        cluster.publish();
        cluster.join_replica();
        cluster
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    pub(crate) fn renew_inner(&self, dir: &Path) {
        mount(dir, &self.path("inner"));
        let [certificate, key, authorities] = files(dir);
        self.tls.renew(&certificate, &key, &authorities).unwrap();
    }

    fn add(&mut self, verb: &str) {
        let (ports, name) = ([Port::reserve(), Port::reserve()], format!("member-{}", self.members.len()));
        let membership = "--cluster-id test --cluster-secret-file secret --cluster-tls-dir inner";
        let mut command = codis(&format!(
            "{verb} {membership} --member {name} --port {} --control-port {}",
            ports[0], ports[1]
        ));
        command.current_dir(&self.dir);
        if verb.starts_with("server") {
            command.arg("--dir").arg(TempDir::new_in(&self.dir).unwrap().keep());
        }
        let endpoint = Endpoint {
            member: MemberId(name),
            addr: ports[0].addr(),
            control_addr: ports[1].addr(),
            zone: None,
        };
        self.members.push(Member { process: Process::spawn(command), endpoint, _ports: ports });
    }

    pub(crate) fn join_replica(&mut self) {
        let endpoint = self.members[2].endpoint.clone();
        let incarnation = wait_for("it has loaded", || self.report(2).server).incarnation;
        let since = Epoch(self.topology.epoch.0 + 2);
        for standing in [Standing::Following, Standing::Joining(since), Standing::InSync] {
            let replica = Replica { endpoint: endpoint.clone(), standing, incarnation: incarnation.clone() };
            self.topology.groups[0].replicas = vec![replica];
            self.publish();
            wait_until("the replica has taken the step", || {
                let primary = self.report(0).server.unwrap().primary.unwrap();
                let seen = &primary.replicas[&endpoint.member];
                let has_joined = standing != Standing::Joining(since) || seen.joined == Some(since);
                primary.serving && seen.feed == FeedState::Streaming && has_joined
            });
        }
    }

    pub(crate) fn publish(&mut self) {
        self.topology.epoch.0 += 1;
        for member in 0..self.members.len() {
            wait_until("the topology is in force", || {
                let pushed =
                    self.control(member, Some(&self.tls), async |link| link.push(&self.topology).await);
                pushed.is_ok() && self.report(member).epoch == self.topology.epoch
            });
        }
    }

    pub(crate) fn report(&self, member: usize) -> Report {
        wait_for("it reports", || {
            self.control(member, Some(&self.tls), async |link| link.report().await).ok()
        })
    }

    pub(crate) fn credentials(&self, tls: Option<&Tls>) -> Credentials {
        Credentials {
            cluster: self.topology.cluster.clone(),
            secret: Secret::new("secret"),
            tls: tls.cloned(),
        }
    }

    pub(crate) fn control<T>(
        &self,
        member: usize,
        tls: Option<&Tls>,
        call: impl AsyncFnOnce(&mut ControlClient) -> Result<T, LinkError>,
    ) -> Result<T, LinkError> {
        let (credentials, addr) = (self.credentials(tls), self.members[member].endpoint.control_addr);
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        runtime.block_on(async { call(&mut ControlClient::new(credentials, None, addr, PATIENCE)).await })
    }
}

fn files(dir: &Path) -> [Vec<u8>; 3] {
    ["tls.crt", "tls.key", "ca.crt"].map(|name| fs::read(dir.join(name)).unwrap())
}

pub(crate) fn mutual(dir: &Path) -> Tls {
    let [certificate, key, authorities] = files(dir);
    Tls::mutual(&certificate, &key, &authorities).unwrap()
}
