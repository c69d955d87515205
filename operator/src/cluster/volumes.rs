//! Grows a cluster's volumes, and deletes those that the spec does not retain.
//!
//! A StatefulSet's own retention policy is not used: it would take the data of one that is scaled or deleted by mistake.

use std::sync::Arc;

use codis_control::Roster;
use codis_topology::GroupId;
use k8s_openapi::api::core::v1::PersistentVolumeClaim as Claim;
use kube::ResourceExt;
use serde_json::json;

use crate::{
    cache::{is_deleted, label},
    conditions::Verdict,
    context::Caches,
    error::{Attempt, Result},
    names,
    resources::{CodisCluster, VolumeFate, parse_quantity},
};

pub(super) struct Volumes {
    /// The condition VolumesSized.
    pub(super) verdict: Verdict,
    /// The most that any claim asks for.
    pub(super) largest: Option<String>,
}

fn claims(cluster: &CodisCluster, caches: &Caches) -> Vec<Arc<Claim>> {
    let Some(id) = cluster.id() else { return Vec::new() };
    let mut claims = caches.claims.of(cluster);
    claims.retain(|claim| label(&**claim, names::CLUSTER_ID) == Some(&id.0) && !is_deleted(&**claim));
    claims
}

fn requested(claim: &Claim) -> Option<&str> {
    Some(&claim.spec.as_ref()?.resources.as_ref()?.requests.as_ref()?.get("storage")?.0)
}

/// `None` until the claim is bound, before which it cannot be changed.
fn capacity(claim: &Claim) -> Option<u64> {
    parse_quantity(&claim.status.as_ref()?.capacity.as_ref()?.get("storage")?.0)
}

fn has_pod(claim: &Claim, caches: &Caches) -> bool {
    let (namespace, name) = (claim.namespace().unwrap_or_default(), claim.name_any());
    name.split_once('-').is_some_and(|(_, pod)| caches.pods.get(&namespace, pod).is_some())
}

/// `None` for a cluster that has no volumes. The claim of a new server starts at the size that its StatefulSet was
/// made with, and is grown here like any other.
pub(super) async fn grow(cluster: &CodisCluster, caches: &Caches) -> Option<Volumes> {
    let (size, claims) = (cluster.spec.volumes()?.size, claims(cluster, caches));
    let mut largest = claims.iter().filter_map(|claim| requested(claim)).max_by_key(|it| parse_quantity(it));
    let mut verdict = Verdict::new(true, "Sized", format!("every volume in use has at least {size}"));
    let wanted = parse_quantity(&size);
    for claim in claims.iter().filter(|claim| has_pod(claim, caches)) {
        let (name, Some(capacity)) = (claim.name_any(), capacity(claim)) else { continue };
        if Some(capacity) >= wanted {
            continue;
        }
        if requested(claim).and_then(parse_quantity) < wanted {
            if cluster.spec.paused {
                verdict = Verdict::new(
                    false,
                    "Paused",
                    format!("volume {name} is not grown while spec.paused is set"),
                );
                break;
            }
            let fields = json!({"spec": {"resources": {"requests": {"storage": size}}}});
            let patched = caches.claims.merge(claim, fields).await;
            if let Err(refusal) = patched.to(format!("grow volume {name} to {size}")) {
                verdict = Verdict::new(false, "VolumeCannotGrow", refusal);
                break;
            }
            largest = largest.into_iter().chain([&*size]).max_by_key(|it| parse_quantity(it));
        }
        if verdict.holds {
            let mut conditions = claim.status.iter().flat_map(|status| status.conditions.iter().flatten());
            let why =
                conditions.find_map(|it| Some(format!(" ({})", it.message.as_ref()?))).unwrap_or_default();
            verdict = Verdict::new(
                false,
                "VolumeGrowing",
                format!("waiting for volume {name} to reach {size}{why}"),
            );
        }
    }
    Some(Volumes { verdict, largest: largest.map(str::to_owned) })
}

/// To be called only while every slot is served and the spec is met, when no such volume holds anything of use.
pub(super) async fn delete_surplus(cluster: &CodisCluster, caches: &Caches, roster: &Roster) -> Result<()> {
    if !roster.is_confirmed || cluster.spec.volumes().is_none_or(|it| it.when_scaled == VolumeFate::Retain) {
        return Ok(());
    }
    let is_surplus = |claim: &Claim| {
        let group = GroupId(label(claim, names::GROUP)?.parse().ok()?);
        Some(names::ordinal(&claim.name_any())? as u32 >= roster.servers.get(&group).copied().unwrap_or(0))
    };
    for claim in
        claims(cluster, caches).iter().filter(|it| is_surplus(it) == Some(true) && !has_pod(it, caches))
    {
        tracing::info!("deleting volume {}, whose server was scaled away", claim.name_any());
        caches.claims.delete(claim).await?;
    }
    Ok(())
}

/// For a cluster that is being deleted.
pub(super) async fn delete_unless_retained(cluster: &CodisCluster, caches: &Caches) -> Result<()> {
    if cluster.spec.volumes().is_some_and(|it| it.when_deleted == VolumeFate::Delete) {
        for claim in claims(cluster, caches) {
            tracing::info!("deleting volume {} with its cluster", claim.name_any());
            caches.claims.delete(&claim).await?;
        }
    }
    Ok(())
}
