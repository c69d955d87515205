//! A Valkey primary and its replica, watched by three Sentinels that are tuned to act quickly.

use std::{fs, net::SocketAddr, path::Path, process::Command};

use codis_e2e::{Port, Server, Value, wait_until};

use crate::peers::valkey;

pub(crate) struct Watched {
    sentinels: Vec<Server>,
    pub(crate) primary: Server,
    _replica: Server,
}

impl Watched {
    /// Returns once a failover could succeed.
    pub(crate) fn start() -> Self {
        let primary = valkey(&["--repl-diskless-sync-delay", "0"]);
        let primary_port = primary.addr().port();
        let replica = valkey(&["--replicaof", "127.0.0.1", &primary_port.to_string()]);
        wait_until("the replica follows", || replica.client().info("master_link_status") == "up");
        let configure = |command: &mut Command, port: &Port, dir: &Path| {
            // After a split vote, the default failover-timeout would put the next try off for six minutes.
            let config = format!(
                "port {port}\nbind 127.0.0.1\nsentinel monitor main 127.0.0.1 {primary_port} 2\n\
                 sentinel down-after-milliseconds main 1000\nsentinel failover-timeout main 3000\n"
            );
            fs::write(dir.join("sentinel.conf"), config).expect("room for a file");
            command.arg(dir.join("sentinel.conf")).arg("--sentinel").current_dir(dir);
        };
        let sentinels: Vec<_> =
            (0..3).map(|_| Server::custom(Command::new("valkey-server"), configure).started()).collect();
        for sentinel in &sentinels {
            let mut client = sentinel.client();
            wait_until("the Sentinel knows the replica and the other Sentinels", || {
                let replicas = client.run("SENTINEL REPLICAS main");
                let fields = replicas.as_items().and_then(|all| all.first()?.as_items()).unwrap_or_default();
                fields.windows(2).any(|pair| pair == [Value::from("master-link-status"), Value::from("ok")])
                    && client.run("SENTINEL CKQUORUM main").as_str().is_some_and(|it| it.starts_with("OK 3 "))
            });
        }
        Self { sentinels, primary, _replica: replica }
    }

    /// Where to write: the successor, as soon as any Sentinel names it.
    pub(crate) fn locate(&self) -> SocketAddr {
        let mut named = self.sentinels.iter().filter_map(|sentinel| {
            let reply = sentinel.client().run("SENTINEL GET-MASTER-ADDR-BY-NAME main");
            let [ip, port] = reply.as_items()? else { return None };
            format!("{}:{}", ip.as_str()?, port.as_str()?).parse().ok()
        });
        let first = self.primary.addr();
        named.find(|&addr| addr != first).unwrap_or(first)
    }
}
