//! `codis scale`.

use anyhow::{Result, anyhow};
use clap::value_parser;
use codis_control::{Order, Origin, Spec};

use super::{
    Target,
    progress::{Waiting, summary, wait},
    say,
};

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("size").required(true).multiple(true))]
pub(crate) struct Flags {
    /// How many groups share the slots. New ones are filled; surplus ones are emptied and then stopped.
    #[arg(long, value_name = "N", group = "size")]
    #[arg(value_parser = value_parser!(u32).range(1..=i64::from(Spec::MAX_GROUPS)))]
    groups: Option<u32>,
    /// Replicas in each group, besides the primary.
    #[arg(long, value_name = "N", group = "size")]
    #[arg(value_parser = value_parser!(u32).range(..=i64::from(Spec::MAX_REPLICAS)))]
    replicas: Option<u32>,
    #[command(flatten)]
    waiting: Waiting,
    #[command(flatten)]
    target: Target,
}

pub(super) fn run(Flags { groups, replicas, waiting, target }: Flags) -> Result<()> {
    let cluster = target.open()?;
    let earlier = cluster.status()?.migrations;
    cluster.submit(Order::Scale { groups, replicas })?;
    if waiting.no_wait {
        return say("Asked for the new size");
    }
    let mut was_taken_up = false;
    say(wait(&*cluster, |status, progress| {
        let is_wanted = groups.is_none_or(|groups| groups == status.wanted_groups)
            && replicas.is_none_or(|replicas| replicas == status.wanted_replicas);
        if was_taken_up && !is_wanted {
            return Some(Err(anyhow!("another size has been asked for since")));
        }
        was_taken_up = is_wanted;
        let is_over = |id: &String| earlier.iter().any(|it| it.id == *id && it.phase.has_ended());
        let plan: Vec<_> =
            status.migrations.iter().filter(|it| it.origin == Origin::Scaling && !is_over(&it.id)).collect();
        if plan.iter().all(|it| it.phase.has_ended()) {
            progress.waiting_for(if is_wanted {
                &status.message
            } else {
                "waiting for the request to be taken up"
            });
        } else {
            progress.moving(&plan);
        }
        (is_wanted && status.ready).then(|| {
            let moved = if plan.is_empty() { String::new() } else { format!("{}. ", summary(&plan)) };
            Ok(format!(
                "{moved}There are {} group(s) with {} replica(s) each",
                status.wanted_groups, status.wanted_replicas
            ))
        })
    })?)
}
