//! Replication as `INFO` and `ROLE` show it, in Redis's terms.

use std::net::SocketAddr;

use codis_resp::{Args, Reply};

use super::{Role, feed::Purpose};
use crate::{commands::Outcome, info::Fields, net::ClientId, server::Server};

/// The address of each connected replica, and what it has acknowledged.
fn replicas(server: &Server) -> Vec<(SocketAddr, Option<u64>)> {
    let describe = |purpose: &Purpose| {
        let Purpose::Replica { member, acknowledged, .. } = purpose else { return None };
        Some((server.replication.primary()?.group.replica(member)?.endpoint.addr, *acknowledged))
    };
    server.replication.feeds.iter().filter_map(|feed| describe(&feed.purpose)).collect()
}

pub(crate) fn write_info(server: &Server, fields: &mut Fields) {
    let offset = server.db.effects.offset();
    fields.add("role", if server.replication.is_replica() { "slave" } else { "master" });
    if let Role::Replica(replica) = &server.replication.role {
        if let Some(upstream) = &replica.upstream {
            fields.add("master_host", upstream.peer.addr.ip());
            fields.add("master_port", upstream.peer.addr.port());
        }
        fields.add("master_link_status", if replica.is_streaming() { "up" } else { "down" });
        fields.add("master_sync_in_progress", u8::from(replica.is_loading()));
        fields.add("slave_repl_offset", offset);
        fields.add("slave_read_only", 1);
    }
    let replicas = replicas(server);
    fields.add("connected_slaves", replicas.len());
    for (index, (addr, acknowledged)) in replicas.into_iter().enumerate() {
        let (state, held) = acknowledged.map_or(("send_bulk", 0), |held| ("online", held));
        fields.add(
            format_args!("slave{index}"),
            format_args!("ip={},port={},state={state},offset={held}", addr.ip(), addr.port()),
        );
    }
    fields.add("master_repl_offset", offset);
    fields.add("repl_backlog_active", u8::from(server.replication.backlog.is_some()));
    fields.add("repl_backlog_size", server.config.backlog_bytes);
}

pub(super) fn role(server: &mut Server, _: ClientId, _: Args, reply: &mut Reply) -> Outcome {
    let offset = server.db.effects.offset() as i64;
    if let Role::Replica(replica) = &server.replication.role {
        let primary = replica.upstream.as_ref().map(|upstream| upstream.peer.addr);
        reply.array(5);
        reply.bulk("slave");
        reply.bulk(primary.map(|addr| addr.ip().to_string()).unwrap_or_default());
        reply.int(primary.map_or(0, |addr| addr.port().into()));
        reply.bulk(if replica.is_streaming() {
            "connected"
        } else if replica.is_loading() {
            "sync"
        } else {
            "connect"
        });
        reply.int(offset);
        return Ok(());
    }
    let replicas = replicas(server);
    reply.array(3);
    reply.bulk("master");
    reply.int(offset);
    reply.array(replicas.len());
    for (addr, acknowledged) in replicas {
        reply.bulks([addr.ip().to_string(), addr.port().to_string(), acknowledged.unwrap_or(0).to_string()]);
    }
    Ok(())
}
