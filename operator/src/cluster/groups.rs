//! Makes the ServerGroups follow the control loop's roster. Servers are added at once, and taken away only
//! when the roster is confirmed.

use std::{collections::BTreeMap, sync::Arc};

use codis_control::Roster;
use codis_topology::GroupId;
use kube::ResourceExt;

use crate::{
    cache::{Cache, is_owned_by},
    error::Result,
    objects::cluster::Blueprint,
    resources::ServerGroup,
};

/// Returns the groups, with those that are being deleted. `roster` must answer the present spec.
pub(super) async fn apply(
    blueprint: &Blueprint<'_>,
    cache: &Cache<ServerGroup>,
    roster: Option<&Roster>,
    secrets_digest: &str,
) -> Result<Vec<Arc<ServerGroup>>> {
    let Some(roster) = roster else { return Ok(Vec::new()) };
    let cluster = blueprint.cluster;
    let mut sizes: BTreeMap<_, _> = roster.servers.iter().map(|(&id, &count)| (id, count as i32)).collect();
    let mut groups = Vec::new();
    for group in cache.of(cluster) {
        let id = GroupId(group.spec.id as u32);
        match sizes.get_mut(&id) {
            Some(_) if roster.is_confirmed => {}
            Some(size) => *size = group.spec.servers.max(*size),
            // What an earlier cluster left running is adopted, and then judged like any other group.
            None if group.owner_references().is_empty() && group.spec.cluster_id == blueprint.id.0 => {
                sizes.insert(id, group.spec.servers);
            }
            None if is_owned_by(&*group, cluster) => {
                if roster.is_confirmed {
                    cache.delete(&group).await?;
                }
                groups.push(group);
            }
            None => {}
        }
    }
    for (id, servers) in sizes {
        groups.push(cache.apply(blueprint.server_group(id, servers, secrets_digest)).await?);
    }
    Ok(groups)
}
