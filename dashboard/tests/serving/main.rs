//! The dashboard before a backend with several clusters and callers, as the operator's has.

mod access;
mod connections;

use std::{
    future::ready,
    net::SocketAddr,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
};

use codis_control::Order;
use codis_dashboard::{Access, Answer, Backend, Backup, Caller, Cluster, ClusterName, Event, Failure};
use codis_e2e::{HttpReply, http};
use tokio::{net::TcpListener, runtime::Runtime};

/// `admin` may do anything, and `reader` may only read the namespace `shop`.
#[derive(Clone, Default)]
struct Site {
    user: String,
    changes: Arc<AtomicUsize>,
}

impl Backend for Site {
    fn names(&self) -> Result<Vec<ClusterName>, Failure> {
        let names = [("shop", "cache"), ("mail", "cache"), ("mail", "queue")];
        Ok(names
            .map(|(namespace, name)| ClusterName { namespace: namespace.into(), name: name.into() })
            .into())
    }

    fn cluster(&self, name: &ClusterName) -> Option<Arc<Cluster>> {
        let cluster = Cluster { backup_destination: Some("s3://bucket".into()), ..Cluster::default() };
        self.names().unwrap().contains(name).then(|| cluster.into())
    }

    fn sign_in<'a>(&'a self, token: Option<&'a str>) -> Answer<'a, Box<dyn Caller>> {
        let user = token.filter(|token| ["admin", "reader"].contains(token));
        let caller = user.map(|user| Box::new(Self { user: user.into(), ..self.clone() }) as Box<dyn Caller>);
        Box::pin(ready(caller.ok_or(Failure::Unauthenticated("who?".into()))))
    }
}

impl Caller for Site {
    fn user(&self) -> Option<&str> {
        Some(&self.user)
    }

    fn authorise<'a>(&'a self, cluster: &'a ClusterName, access: Access<'a>) -> Answer<'a, ()> {
        let may = self.user == "admin" || (cluster.namespace == "shop" && matches!(access, Access::Read));
        Box::pin(ready(may.then_some(()).ok_or(Failure::Forbidden("no".into()))))
    }

    fn events<'a>(&'a self, _: &'a ClusterName) -> Answer<'a, Vec<Event>> {
        Box::pin(ready(Ok(Vec::new())))
    }

    fn backups<'a>(&'a self, _: &'a ClusterName) -> Answer<'a, Vec<Backup>> {
        Box::pin(ready(Ok(Vec::new())))
    }

    fn submit<'a>(&'a self, _: &'a ClusterName, _: Order) -> Answer<'a, ()> {
        self.changes.fetch_add(1, Relaxed);
        Box::pin(ready(Ok(())))
    }

    fn back_up<'a>(&'a self, _: &'a ClusterName) -> Answer<'a, String> {
        self.changes.fetch_add(1, Relaxed);
        Box::pin(ready(Ok("first".into())))
    }
}

struct Served {
    addr: SocketAddr,
    site: Site,
    _runtime: Runtime,
}

impl Served {
    fn start() -> Self {
        let (runtime, site) = (Runtime::new().unwrap(), Site::default());
        let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        let addr = listener.local_addr().unwrap();
        runtime.spawn(codis_dashboard::serve(listener, Arc::new(site.clone())));
        Self { addr, site, _runtime: runtime }
    }

    fn ask(&self, user: &str, line: &str, body: &str) -> HttpReply {
        http(self.addr, line, &[&format!("Authorization: Bearer {user}")], body)
    }
}
