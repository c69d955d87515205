//! The dashboard of a local cluster. The control loop posts what it knows, and another thread serves that.

mod backups;

use std::{
    collections::VecDeque,
    future::ready,
    path::{Path, PathBuf},
    sync::{Arc, Mutex, MutexGuard},
};

use anyhow::{Context, Result};
use codis_control::{Order, Record, Spec, Status};
use codis_dashboard::{Access, Answer, Backend, Backup, Caller, Cluster, ClusterName, Event, Failure};
use codis_link::{Credentials, Secret};
use jiff::Timestamp;
use tokio::{net::TcpListener, sync::oneshot, task::spawn_blocking};

use self::backups::Backups;
use super::{Flags, LocalCluster};
use crate::admin::Cluster as _;

const MAX_EVENTS: usize = 200;

#[derive(Clone)]
pub(super) struct Board(Arc<Shared>);

struct Shared {
    name: ClusterName,
    dir: PathBuf,
    password_file: Option<PathBuf>,
    posted: Mutex<Posted>,
    backups: Arc<Backups>,
}

struct Posted {
    cluster: Arc<Cluster>,
    /// Oldest first.
    events: VecDeque<Event>,
}

impl Board {
    pub(super) fn new(
        dir: &Path,
        flags: &Flags,
        spec: &Spec,
        record: Option<Record>,
        credentials: Credentials,
    ) -> Self {
        let folder =
            dir.canonicalize().ok().and_then(|dir| Some(dir.file_name()?.to_string_lossy().into_owned()));
        let (reason, message) = ("Starting".into(), "the members are starting".into());
        let backups = Arc::new(Backups::new(LocalCluster(flags.dir.clone()).backups_folder()));
        let cluster = Cluster {
            spec: spec.clone(),
            record,
            status: Status { reason, message, ..Status::default() },
            credentials: Some(credentials),
            members: Vec::new(),
            backup_destination: Some(backups.folder.display().to_string()),
        };
        Self(Arc::new(Shared {
            name: ClusterName {
                namespace: ClusterName::LOCAL.into(),
                name: folder.unwrap_or("codis".into()),
            },
            dir: dir.to_owned(),
            password_file: flags.password_file.clone(),
            posted: Mutex::new(Posted { cluster: Arc::new(cluster), events: VecDeque::new() }),
            backups,
        }))
    }

    /// On a thread of its own, so that no request delays a failover. Dropping the result stops it.
    pub(super) fn serve(&self, listener: std::net::TcpListener) -> Result<oneshot::Sender<()>> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        listener.set_nonblocking(true)?;
        let listener = {
            let _context = runtime.enter();
            TcpListener::from_std(listener)?
        };
        let (backend, (stop, stopped)) = (Arc::new(self.clone()), oneshot::channel());
        let run = move || {
            runtime.spawn(codis_dashboard::serve(listener, backend));
            let _ = runtime.block_on(stopped);
        };
        std::thread::Builder::new()
            .name("dashboard".into())
            .spawn(run)
            .context("cannot start the dashboard")?;
        Ok(stop)
    }

    pub(super) fn update(&self, change: impl FnOnce(&mut Cluster)) {
        change(Arc::make_mut(&mut self.posted().cluster));
    }

    pub(super) fn note(&self, event: &codis_control::Event) {
        let events = &mut self.posted().events;
        if events.len() == MAX_EVENTS {
            events.pop_front();
        }
        let (reason, message) = (event.reason().to_owned(), event.to_string());
        events.push_back(Event { time: Timestamp::now(), reason, message, warning: event.is_warning() });
    }

    fn posted(&self) -> MutexGuard<'_, Posted> {
        self.0.posted.lock().expect("no holder panics")
    }

    /// The slow log shows keys and values, so a cluster's password guards its dashboard too.
    fn check_password(&self, token: Option<&str>) -> Result<(), Failure> {
        let Some(file) = &self.0.password_file else { return Ok(()) };
        let refusal = |message: &str| Err(Failure::Unauthenticated(message.into()));
        match (token, Secret::read(file)) {
            (None, _) => refusal("give the cluster's password as the token"),
            (_, Err(error)) => {
                Err(Failure::Unavailable(format!("cannot read the password: {}", error.kind())))
            }
            (Some(token), Ok(password)) if password.matches(token.as_bytes()) => Ok(()),
            _ => refusal("that is not the cluster's password"),
        }
    }
}

impl Backend for Board {
    fn names(&self) -> Result<Vec<ClusterName>, Failure> {
        Ok(vec![self.0.name.clone()])
    }

    fn cluster(&self, name: &ClusterName) -> Option<Arc<Cluster>> {
        (*name == self.0.name).then(|| self.posted().cluster.clone())
    }

    fn sign_in<'a>(&'a self, token: Option<&'a str>) -> Answer<'a, Box<dyn Caller>> {
        Box::pin(ready(self.check_password(token).map(|()| Box::new(self.clone()) as Box<dyn Caller>)))
    }
}

impl Caller for Board {
    fn user(&self) -> Option<&str> {
        None
    }

    fn authorise<'a>(&'a self, _: &'a ClusterName, _: Access<'a>) -> Answer<'a, ()> {
        Box::pin(ready(Ok(())))
    }

    fn events<'a>(&'a self, _: &'a ClusterName) -> Answer<'a, Vec<Event>> {
        Box::pin(ready(Ok(self.posted().events.iter().cloned().collect())))
    }

    fn backups<'a>(&'a self, _: &'a ClusterName) -> Answer<'a, Vec<Backup>> {
        Box::pin(async {
            self.0.backups.list().await.map_err(|error| Failure::Unavailable(format!("{error:#}")))
        })
    }

    fn submit<'a>(&'a self, _: &'a ClusterName, order: Order) -> Answer<'a, ()> {
        let cluster = LocalCluster(self.0.dir.clone());
        Box::pin(async move {
            let stored = spawn_blocking(move || cluster.submit(order)).await;
            stored.map_err(|error| Failure::Unavailable(error.to_string()))?.map_err(|error| {
                let is_passing = error.chain().any(|cause| cause.is::<std::io::Error>());
                (if is_passing { Failure::Unavailable } else { Failure::Refused })(format!("{error:#}"))
            })
        })
    }

    fn back_up<'a>(&'a self, _: &'a ClusterName) -> Answer<'a, String> {
        let cluster = self.posted().cluster.clone();
        Box::pin(ready(
            self.0.backups.start(&cluster).map_err(|error| Failure::Refused(format!("{error:#}"))),
        ))
    }
}
