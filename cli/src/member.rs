//! What a server and a proxy share: an identity, a control port, health checks and signals.

use std::{
    net::{IpAddr, TcpListener},
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::{Context, Result, ensure};
use codis_link::{Credentials, Identity, Member, Secret, Tls};
use codis_topology::{ClusterId, MemberId};
use tokio::signal::unix::{SignalKind, signal};

#[derive(clap::Args)]
#[command(next_help_heading = "Cluster membership (set by the operator and by `codis up`)")]
pub(crate) struct MemberFlags {
    /// The cluster that this process belongs to.
    #[arg(long, value_name = "ID", requires_all = ["member", "cluster_secret_file", "control_port"])]
    cluster_id: Option<String>,
    /// This process's name in the cluster.
    #[arg(long, value_name = "NAME", requires = "cluster_id")]
    member: Option<String>,
    /// A file with the secret that the cluster's members share.
    #[arg(long, value_name = "FILE", requires = "cluster_id")]
    cluster_secret_file: Option<PathBuf>,
    /// A folder with tls.crt, tls.key and ca.crt, for mutual TLS on every link. It is followed as it changes.
    #[arg(long, value_name = "DIR", requires = "cluster_id")]
    cluster_tls_dir: Option<PathBuf>,
    /// A folder with tls.crt and tls.key. Clients must then use TLS. It is followed as it changes.
    #[arg(long, value_name = "DIR", help_heading = None::<&str>)]
    tls_dir: Option<PathBuf>,
    /// The port for probes and topologies.
    #[arg(long, value_name = "PORT", requires = "cluster_id")]
    control_port: Option<u16>,
    /// The port for `/healthz`, `/readyz` and `/metrics`.
    #[arg(long, value_name = "PORT")]
    http_port: Option<u16>,
    /// Stop when standard input closes, so as not to outlive the parent that holds it open.
    #[arg(long)]
    stop_with_stdin: bool,
}

impl MemberFlags {
    /// `None` outside a cluster.
    pub(crate) fn identity(&self) -> Result<Option<Identity>> {
        let (Some(cluster), Some(member), Some(file)) =
            (&self.cluster_id, &self.member, &self.cluster_secret_file)
        else {
            ensure!(self.cluster_tls_dir.is_none(), "--cluster-tls-dir needs --cluster-id; use --tls-dir");
            return Ok(None);
        };
        let credentials = read_credentials(cluster, file, self.cluster_tls_dir.as_deref())?;
        Ok(Some(Identity { credentials, member: MemberId(member.clone()) }))
    }

    pub(crate) fn client_tls(&self) -> Result<Option<Tls>> {
        Ok(self.tls_dir.as_deref().map(Tls::watch).transpose()?)
    }

    /// Serves the control and health ports, and watches for a request to stop, on a thread of its own.
    pub(crate) fn attend(
        &self,
        ip: IpAddr,
        identity: Option<Identity>,
        member: Arc<dyn Member>,
    ) -> Result<()> {
        let runtime =
            tokio::runtime::Builder::new_current_thread().max_blocking_threads(2).enable_all().build()?;
        let entered = runtime.enter();
        if let Some((port, identity)) = self.control_port.zip(identity) {
            runtime.spawn(codis_link::serve(listen(ip, port)?, identity, member.clone()));
        }
        if let Some(port) = self.http_port {
            runtime.spawn(axum::serve(listen(ip, port)?, crate::http::routes(member.clone())).into_future());
        }
        let (mut terminate, mut interrupt) =
            (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
        if self.stop_with_stdin {
            let member = member.clone();
            std::thread::Builder::new().name("stdin".into()).spawn(move || {
                // An error ends the wait just as the end of the input does.
                let _ = std::io::copy(&mut std::io::stdin(), &mut std::io::sink());
                member.shut_down();
            })?;
        }
        drop(entered);
        std::thread::Builder::new().name("control".into()).spawn(move || {
            runtime.block_on(async {
                for is_first in std::iter::once(true).chain(std::iter::repeat(false)) {
                    tokio::select! {
                        _ = terminate.recv() => if is_first { member.retire() } else { member.shut_down() },
                        _ = interrupt.recv() => member.shut_down(),
                    }
                }
            })
        })?;
        Ok(())
    }
}

/// From the values of `--cluster-id`, `--cluster-secret-file` and `--cluster-tls-dir`.
pub(crate) fn read_credentials(
    cluster: &str,
    secret_file: &Path,
    tls_dir: Option<&Path>,
) -> Result<Credentials> {
    let secret = Secret::read(secret_file).context("cannot read --cluster-secret-file")?;
    let tls = tls_dir.map(Tls::watch_mutual).transpose()?;
    Ok(Credentials { cluster: ClusterId(cluster.into()), secret, tls })
}

fn listen(ip: IpAddr, port: u16) -> Result<tokio::net::TcpListener> {
    let listener = TcpListener::bind((ip, port)).with_context(|| format!("cannot listen on {ip}:{port}"))?;
    listener.set_nonblocking(true)?;
    Ok(tokio::net::TcpListener::from_std(listener)?)
}
