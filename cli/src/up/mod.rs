//! `codis up`: a whole cluster on loopback, run by the same control loop as on Kubernetes.

mod child;
mod dashboard;
mod directory;
mod flags;
mod handle;
mod platform;
mod port;
mod requests;

use std::io::Write;

use anyhow::Result;
use codis_control::{Balancing, Failover, Persistence, Spec, Status, drive};
use codis_link::Credentials;
use tokio::sync::mpsc;

use self::{
    dashboard::Board,
    directory::{Directory, edit_requests},
    platform::{Local, Notice, Plan},
    requests::Requests,
};
pub(crate) use self::{flags::Flags, handle::LocalCluster};
use crate::signals::StopSignals;

const DEFAULT_GROUPS: u32 = 2;
const DEFAULT_REPLICAS: u32 = 1;

pub(crate) fn run(flags: Flags) -> Result<()> {
    flags.check()?;
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(serve(flags))
}

async fn serve(flags: Flags) -> Result<()> {
    let directory = Directory::claim(&flags.dir)?;
    let proxy_ports = port::for_proxies(flags.port, flags.proxies)?;
    let listener = port::for_dashboard(flags.dashboard_port, flags.port)?;
    let layout = directory.layout_or(|| flags.new_layout())?;
    flags.check_fits(&layout)?;
    let record = directory.record(&layout)?;
    let pinned = record.as_ref().map_or(&layout.pinned_databases, |record| &record.topology.pinned_databases);
    let pinned = pinned.iter().chain(&flags.pin_db).filter(|db| !flags.unpin_db.contains(db));
    let mut spec = Spec {
        cluster: layout.cluster.clone(),
        proxies: flags.proxies.into(),
        slot_count: layout.slot_count,
        pinned_databases: pinned.copied().collect(),
        persistent: layout.persistence != Persistence::None,
        durability: flags.durability,
        replica_reads: flags.replica_reads,
        failover: Failover { automatic: !flags.manual_failover, timeout: flags.failover_timeout },
        balancing: Balancing { weights: flags.weight.iter().copied().collect(), ..Balancing::default() },
        ..Spec::default()
    };
    let settings = flags.settings(layout.persistence)?;
    let requests = edit_requests(&flags.dir, |requests| {
        let groups = record.as_ref().map_or(DEFAULT_GROUPS, |record| record.topology.groups.len() as u32);
        let mut requests = requests.unwrap_or(Requests::new(groups, DEFAULT_REPLICAS));
        requests.groups = flags.groups.unwrap_or(requests.groups);
        requests.replicas = flags.replicas.unwrap_or(requests.replicas);
        Ok(requests)
    })?;
    requests.put_into(&mut spec);
    let credentials =
        Credentials { cluster: layout.cluster.clone(), secret: directory.renew_secret()?, tls: None };
    let board = Board::new(directory.path(), &flags, &spec, record.clone(), credentials.clone());
    let url = format!("http://{}/", listener.local_addr()?);
    directory.save_dashboard_url(url.clone())?;
    let dashboard = board.serve(listener)?;
    let plan = Plan {
        spec,
        credentials,
        board,
        settings,
        proxy_ports,
        proxy_threads: flags.proxy_threads,
        password_file: flags.password_file.clone(),
    };
    let mut signals = StopSignals::new()?;
    let (notify, mut notices) = mpsc::unbounded_channel();
    let mut local = Local::new(directory, layout, record, plan, notify)?;
    let outcome = tokio::select! {
        never = drive(&mut local) => match never {},
        () = signals.next() => Ok(()),
        failure = watch_start(&mut notices, &flags, &url) => Err(failure),
    };
    drop(dashboard);
    tracing::info!("stopping; press Ctrl-C again to kill the members");
    let stopped = tokio::select! {
        stopped = local.stop() => stopped,
        () = signals.next() => Err(anyhow::anyhow!("the members were killed before they had stopped")),
    };
    outcome.and(stopped)
}

/// Ends with the reason if the cluster cannot start. Once it has, members that fail are started again.
async fn watch_start(
    notices: &mut mpsc::UnboundedReceiver<Notice>,
    flags: &Flags,
    dashboard: &str,
) -> anyhow::Error {
    match notices.recv().await {
        Some(Notice::Failed(cause)) => return anyhow::anyhow!(cause),
        Some(Notice::Ready(status)) => greet(&status, flags, dashboard),
        None => {}
    }
    notices.close();
    std::future::pending().await
}

fn greet(status: &Status, flags: &Flags, dashboard: &str) {
    let mut ports: Vec<_> = status.proxies.iter().map(|proxy| proxy.addr.port()).collect();
    ports.sort_unstable();
    let password = if flags.password_file.is_some() { " --askpass" } else { "" };
    let commands: String = ports.iter().map(|port| format!("  redis-cli -p {port}{password}\n")).collect();
    let (groups, dir) = (status.groups.len(), flags.dir.display());
    // Nobody need be reading: the cluster runs all the same.
    let _ = writeln!(
        std::io::stdout(),
        "Codis is ready: {groups} group(s), in {dir}. Connect with\n{commands}\
         The dashboard is at {dashboard}\nPress Ctrl-C to stop."
    );
}
