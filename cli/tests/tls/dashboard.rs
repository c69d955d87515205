//! A dashboard that reaches the members over mutual TLS, as the operator's does.

use std::{future::ready, sync::Arc};

use codis_control::{GroupStatus, Host, Order, Record, Role, ServerStatus, Status};
use codis_dashboard::{Access, Answer, Backend, Backup, Caller, ClusterName, Event, Failure};
use codis_e2e::{http, wait_until};
use tokio::{net::TcpListener, runtime::Runtime};

use crate::cluster::Cluster;

/// Anybody may see its one cluster's figures.
#[derive(Clone)]
struct Showcase(Arc<codis_dashboard::Cluster>);

fn refuse<'a, T: Send + 'a>() -> Answer<'a, T> {
    Box::pin(ready(Err(Failure::Forbidden("only figures are shown".into()))))
}

impl Backend for Showcase {
    fn names(&self) -> Result<Vec<ClusterName>, Failure> {
        Ok(vec![ClusterName { namespace: "tests".into(), name: "tls".into() }])
    }

    fn cluster(&self, _: &ClusterName) -> Option<Arc<codis_dashboard::Cluster>> {
        Some(self.0.clone())
    }

    fn sign_in<'a>(&'a self, _: Option<&'a str>) -> Answer<'a, Box<dyn Caller>> {
        Box::pin(ready(Ok(Box::new(self.clone()) as Box<dyn Caller>)))
    }
}

impl Caller for Showcase {
    fn user(&self) -> Option<&str> {
        None
    }

    fn authorise<'a>(&'a self, _: &'a ClusterName, access: Access<'a>) -> Answer<'a, ()> {
        if matches!(access, Access::Read) { Box::pin(ready(Ok(()))) } else { refuse() }
    }

    fn events<'a>(&'a self, _: &'a ClusterName) -> Answer<'a, Vec<Event>> {
        refuse()
    }

    fn backups<'a>(&'a self, _: &'a ClusterName) -> Answer<'a, Vec<Backup>> {
        refuse()
    }

    fn submit<'a>(&'a self, _: &'a ClusterName, _: Order) -> Answer<'a, ()> {
        refuse()
    }

    fn back_up<'a>(&'a self, _: &'a ClusterName) -> Answer<'a, String> {
        refuse()
    }
}

/// The figures come from the control links of a server and of the proxy, and `INFO` from the port for commands.
pub(crate) fn check_figures(cluster: &Cluster, keys: u64) {
    let primary = &cluster.members[0];
    let server = ServerStatus {
        name: primary.endpoint.member.clone(),
        addr: primary.endpoint.addr,
        role: Role::Primary,
        in_sync: true,
        lag_bytes: None,
        host: Host::Pid(primary.process.pid()),
    };
    let group = GroupStatus { members: vec![server], ..GroupStatus::default() };
    let shown = codis_dashboard::Cluster {
        record: Some(Record { topology: cluster.topology.clone(), ..Record::default() }),
        status: Status { groups: vec![group], ..Status::default() },
        members: cluster.members.iter().map(|member| member.endpoint.clone()).collect(),
        credentials: Some(cluster.credentials(Some(&cluster.tls))),
        ..codis_dashboard::Cluster::default()
    };
    let runtime = Runtime::new().unwrap();
    let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
    let addr = listener.local_addr().unwrap();
    runtime.spawn(codis_dashboard::serve(listener, Arc::new(Showcase(shown.into()))));
    let get = |path: &str| http(addr, &format!("GET {path}"), &[], "").json();
    wait_until("the dashboard has the figures", || {
        let figures = &get("/api/v1/clusters/tests/tls")["figures"];
        figures["keys"] == keys && figures["clients"].is_u64()
    });
    wait_until("it has the primary's INFO", || {
        get("/topom/stats")["group"]["stats"][primary.endpoint.addr.to_string()]["stats"]["role"] == "master"
    });
}
