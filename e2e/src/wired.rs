//! A cluster with no controller: the test writes the topologies and chooses who hears of them.

use std::{
    io::Write,
    net::SocketAddr,
    ops::{Deref, DerefMut},
    process::Command,
};

use codis_control::{Duty, Host, Instance};
use codis_link::{ControlClient, Credentials, LinkError, Report, Secret, ServerReport, random_token};
use codis_resp::Value;
use codis_topology::{
    ClusterId, Endpoint, Epoch, Group, GroupId, Handover, MemberId, Replica, Slot, Standing, Term, Topology,
};
use tempfile::NamedTempFile;

use crate::{Client, PATIENCE, Port, Server, binary, server::NO_PERSISTENCE, wait_for, wait_until};

/// A server or proxy of a [`Wired`] cluster. It has the methods of a [`Server`] too.
///
/// After a restart it knows no topology until it is pushed one, or (a proxy) fetches one.
pub struct Member {
    server: Server,
    id: MemberId,
    control_port: Port,
    credentials: Credentials,
}

impl Member {
    pub fn endpoint(&self) -> Endpoint {
        Endpoint { member: self.id.clone(), addr: self.addr(), control_addr: self.control_addr(), zone: None }
    }

    /// As a platform lists it for the control loop.
    pub fn instance(&self, duty: Duty) -> Instance {
        Instance {
            duty,
            host: Host::Pod(self.id.to_string()),
            endpoint: self.endpoint(),
            should_not_lead: false,
        }
    }

    /// As a topology lists it, with the data that it has now.
    #[track_caller]
    pub fn replica(&self, standing: Standing) -> Replica {
        let incarnation = wait_for("it has loaded", || self.report().server).incarnation;
        Replica { endpoint: self.endpoint(), standing, incarnation }
    }

    pub fn control_addr(&self) -> SocketAddr {
        self.control_port.addr()
    }

    /// An ordinary session on a member server, which takes the cluster's secret as its password.
    #[track_caller]
    pub fn session(&self) -> Client {
        let mut client = self.client();
        assert_eq!(client.call(&[b"AUTH", self.credentials.secret.expose()]), Value::Simple("OK".into()));
        client
    }

    /// Pushes a topology and waits until it, or a newer one, is in force.
    #[track_caller]
    pub fn push(&self, topology: &Topology) {
        self.try_push(topology).expect("the member takes the topology");
        wait_until("the topology is in force", || self.report().epoch >= topology.epoch);
    }

    pub fn try_push(&self, topology: &Topology) -> Result<(), LinkError> {
        self.control(async |link| link.push(topology).await)
    }

    #[track_caller]
    pub fn report(&self) -> Report {
        self.control(async |link| link.report().await).expect("the member reports")
    }

    /// Makes any call on a new control link.
    pub fn control<T>(&self, call: impl AsyncFnOnce(&mut ControlClient) -> T) -> T {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().expect("a runtime");
        let member = Some(self.id.clone());
        runtime.block_on(async {
            call(&mut ControlClient::new(self.credentials.clone(), member, self.control_addr(), PATIENCE))
                .await
        })
    }

    /// Kills it if it runs, starts it again, and waits until both its ports answer.
    pub fn restart(&mut self) {
        self.server.restart();
        wait_until("the control port answers", || self.control(async |link| link.report().await).is_ok());
    }
}

impl Deref for Member {
    type Target = Server;

    fn deref(&self) -> &Server {
        &self.server
    }
}

impl DerefMut for Member {
    fn deref_mut(&mut self) -> &mut Server {
        &mut self.server
    }
}

/// `servers[i]` starts as the primary of `topology.groups[i]`, which is group `i + 1`.
pub struct Wired {
    pub servers: Vec<Member>,
    pub proxies: Vec<Member>,
    /// Edit it, then [`publish`](Self::publish) it; or raise its epoch and push it to some members only.
    pub topology: Topology,
    pub credentials: Credentials,
    secret_file: NamedTempFile,
}

impl Wired {
    /// Servers that know their slots, and one proxy with one thread.
    pub fn start(groups: usize) -> Self {
        let mut cluster = Self::of_servers(groups, &[]);
        cluster.publish();
        cluster.add_proxy(&["--threads", "1"]);
        cluster
    }

    /// Servers without persistence and with further `flags`. The slots are dealt evenly in `topology`,
    /// but nobody has been told yet.
    pub fn of_servers(groups: usize, flags: &[&str]) -> Self {
        let mut wired = Self::empty();
        for _ in 0..groups {
            wired.add_group(flags);
        }
        let slot_count = wired.topology.slot_count;
        for slot in slot_count.slots() {
            wired.topology.groups[slot.index() * groups / slot_count.get()].slots.insert(slot);
        }
        wired
    }

    /// With no members yet.
    pub fn empty() -> Self {
        let (secret, cluster) = (random_token(), ClusterId(random_token()));
        let mut secret_file = NamedTempFile::new().expect("a temporary file");
        secret_file.write_all(secret.as_bytes()).expect("room for the secret");
        let topology = Topology { cluster: cluster.clone(), ..Topology::default() };
        let credentials = Credentials { cluster, secret: Secret::new(secret), tls: None };
        Self { servers: Vec::new(), proxies: Vec::new(), topology, credentials, secret_file }
    }

    /// Starts one more server and lists it in `topology` as a group with no slots.
    pub fn add_group(&mut self, flags: &[&str]) {
        let id = GroupId(self.servers.len() as u32 + 1);
        let primary = Some(self.add_server(format!("server-{id}"), flags).endpoint());
        self.topology.groups.push(Group { id, term: Term(1), primary, ..Group::default() });
    }

    /// Starts one more server, and leaves `topology` as it is.
    pub fn add_server(&mut self, name: String, flags: &[&str]) -> &mut Member {
        let member = self.join(Server::prepare(&[&NO_PERSISTENCE, flags].concat()), name);
        self.servers.push_mut(member)
    }

    /// Starts a proxy whose seeds are the servers, and waits until it has fetched a topology if they have one.
    pub fn add_proxy(&mut self, flags: &[&str]) -> &mut Member {
        let proxy = Server::custom(Command::new(binary()), |command, port, _| {
            command.args(["proxy", "--stop-with-stdin", "--bind", "127.0.0.1", "--port", &port.to_string()]);
            for server in &self.servers {
                command.args(["--seed", &server.control_addr().to_string()]);
            }
            command.args(flags);
        });
        let member = self.join(proxy, format!("proxy-{}", self.proxies.len() + 1));
        if self.topology.epoch > Epoch(0) {
            wait_until("the proxy has fetched a topology", || member.report().ready);
        }
        self.proxies.push_mut(member)
    }

    fn join(&self, mut server: Server, name: String) -> Member {
        let control_port = Port::reserve();
        server
            .command()
            .args(["--cluster-id", &self.credentials.cluster.0, "--member", &name])
            .args(["--control-port", &control_port.to_string(), "--cluster-secret-file"])
            .arg(self.secret_file.path());
        let mut member =
            Member { server, id: MemberId(name), control_port, credentials: self.credentials.clone() };
        member.restart();
        member
    }

    /// Raises the epoch and pushes `topology` to every server, then to every proxy.
    #[track_caller]
    pub fn publish(&mut self) {
        self.publish_to_servers();
        for proxy in &self.proxies {
            proxy.push(&self.topology);
        }
    }

    /// Like [`publish`](Self::publish), but leaves the proxies out of date.
    #[track_caller]
    pub fn publish_to_servers(&mut self) {
        self.topology.epoch.0 += 1;
        for server in &self.servers {
            server.push(&self.topology);
        }
    }

    /// Begins a switchover in the first group, and waits until `servers[to]` has all that `servers[from]` wrote.
    #[track_caller]
    pub fn pause_for_switchover(&mut self, from: usize, to: usize) {
        let successor = self.servers[to].id.clone();
        self.topology.groups[0].handover = Some(Handover::Pausing(successor.clone()));
        self.publish();
        wait_until("the primary has drained", || {
            let report = self.servers[from].report().server.and_then(|server| server.primary);
            report.is_some_and(|report| report.drained && report.replicas[&successor].lag_bytes == 0)
        });
    }

    /// Whether no slot is moving in `topology`, each of its primaries serves, and each of its groups has that
    /// many replicas, in sync with the data that they have now.
    pub fn is_whole(&self, topology: &Topology, replicas: usize) -> bool {
        let report = |endpoint: &Endpoint| -> Option<ServerReport> {
            let server = self.servers.iter().find(|server| server.endpoint() == *endpoint)?;
            let report = server.control(async |link| link.report().await).ok()?;
            report.server.filter(|_| report.epoch == topology.epoch && !report.stopping)
        };
        let is_whole = |group: &Group| {
            group.replicas.len() == replicas
                && group.replicas.iter().all(|replica| replica.standing == Standing::InSync)
                && group
                    .primary
                    .as_ref()
                    .and_then(report)
                    .and_then(|it| it.primary)
                    .is_some_and(|it| it.serving)
                && group.replicas.iter().all(|replica| {
                    report(&replica.endpoint).is_some_and(|it| it.incarnation == replica.incarnation)
                })
        };
        topology.moves.is_empty() && topology.groups.iter().all(is_whole)
    }

    /// Gives a slot to `topology.groups[index]`. No data moves and nobody is told.
    pub fn assign(&mut self, slot: Slot, index: usize) {
        for group in &mut self.topology.groups {
            group.slots = group.slots.iter().filter(|&other| other != slot).collect();
        }
        self.topology.groups[index].slots.insert(slot);
    }

    /// A key that starts with `prefix` and, in a sharded database, belongs to `topology.groups[index]`.
    pub fn key_on(&self, index: usize, prefix: &str) -> String {
        let slots = &self.topology.groups[index].slots;
        let mut keys = (0..1_000_000).map(|number| format!("{prefix}{number}"));
        let owned = keys.find(|key| slots.contains(self.topology.slot_count.slot_of(key.as_bytes())));
        owned.expect("the group has slots and the prefix has no tag")
    }

    /// A connection to the first proxy.
    #[track_caller]
    pub fn client(&self) -> Client {
        self.proxies[0].client()
    }
}
