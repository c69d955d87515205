//! `codis slot`.

use anyhow::{Result, anyhow, bail, ensure};
use clap::{
    builder::{PossibleValuesParser, TypedValueParser},
    value_parser,
};
use codis_control::{
    Measure, MigrationRequest, MigrationStatus, Order, Origin, Phase, RebalanceRequest, Status,
};
use codis_link::random_token;
use codis_topology::{GroupId, Slot, SlotSet};

use super::{
    Cluster, Target,
    progress::{Waiting, summary, wait},
    say, status,
    table::table,
};

#[derive(clap::Subcommand)]
pub(crate) enum Verb {
    /// Move a range of slots to a group. Rebalancing then leaves them there.
    Migrate(Migrate),
    /// Even out the groups, with as few moves as can be.
    Rebalance(Rebalance),
    /// List the migrations.
    List(List),
    /// Stop a migration for now. The slots that have moved stay moved.
    Pause(Named),
    /// Go on with a migration that is paused.
    Resume(Named),
    /// Stop a migration for good. For one that is complete, let rebalancing move its slots again.
    Cancel(Named),
}

#[derive(clap::Args)]
pub(crate) struct Migrate {
    /// The first slot.
    #[arg(value_parser = value_parser!(u16).range(..4096))]
    first: u16,
    /// The last slot.
    #[arg(value_parser = value_parser!(u16).range(..4096))]
    last: u16,
    /// The group that is to own them.
    group: u32,
    #[command(flatten)]
    pace: Pace,
    #[command(flatten)]
    target: Target,
}

#[derive(clap::Args)]
pub(crate) struct Rebalance {
    /// What to even out [default: the cluster's setting, or slots]
    #[arg(long, value_name = "WHAT", value_parser = measures())]
    by: Option<Measure>,
    /// Show the plan, and move nothing.
    #[arg(long, conflicts_with = "no_wait")]
    dry_run: bool,
    #[command(flatten)]
    pace: Pace,
    #[command(flatten)]
    target: Target,
}

#[derive(clap::Args)]
struct Pace {
    /// Copy at most this many bytes a second to a group, as in 500kb or 20mb [default: no limit]
    #[arg(long, value_name = "SIZE", value_parser = crate::units::size)]
    rate_limit: Option<u64>,
    #[command(flatten)]
    waiting: Waiting,
}

#[derive(clap::Args)]
pub(crate) struct List {
    #[command(flatten)]
    target: Target,
}

#[derive(clap::Args)]
pub(crate) struct Named {
    /// As `slot list` shows it.
    name: String,
    #[command(flatten)]
    target: Target,
}

fn measures() -> impl TypedValueParser<Value = Measure> {
    PossibleValuesParser::new(["slots", "memory"])
        .map(|name| if name == "slots" { Measure::Slots } else { Measure::Memory })
}

pub(super) fn run(verb: Verb) -> Result<()> {
    match verb {
        Verb::Migrate(flags) => migrate(flags),
        Verb::Rebalance(flags) => rebalance(flags),
        Verb::List(List { target }) => match &target.open()?.status()?.migrations[..] {
            [] => say("There are no migrations"),
            migrations => say(status::migrations(migrations, true)),
        },
        Verb::Pause(named) => steer(named, Some(true)),
        Verb::Resume(named) => steer(named, Some(false)),
        Verb::Cancel(named) => steer(named, None),
    }
}

fn migrate(Migrate { first, last, group, pace, target }: Migrate) -> Result<()> {
    ensure!(first <= last, "the first slot, {first}, is after the last, {last}");
    let request = MigrationRequest::new((first..=last).map(Slot).collect(), GroupId(group), pace.rate_limit);
    let (cluster, name) = (target.open()?, request.name.clone());
    cluster.submit(Order::Migrate(request))?;
    if pace.waiting.no_wait {
        return say(format_args!("Started migration {name}"));
    }
    follow(&*cluster, &[name])
}

fn rebalance(Rebalance { by, dry_run, pace, target }: Rebalance) -> Result<()> {
    let cluster = target.open()?;
    let before = cluster.status()?;
    if let Some(running) = before.running_plan() {
        bail!("migration {} is under way; wait for it to end", running.name);
    }
    let request =
        RebalanceRequest { id: random_token(), by, bytes_per_second: pace.rate_limit, paused: true };
    cluster.submit(Order::Rebalance(Some(request.clone())))?;
    let planned = wait(&*cluster, |status, progress| {
        progress.waiting_for("waiting for the plan");
        (status.rebalance.as_ref() == Some(&request.id)).then(|| Ok(status.clone()))
    })?;
    let is_new = |it: &&MigrationStatus| before.migrations.iter().all(|old| old.id != it.id);
    let plan: Vec<_> =
        planned.migrations.iter().filter(|it| it.origin == Origin::Rebalance).filter(is_new).collect();
    let goes_ahead = !dry_run && !plan.is_empty();
    cluster.submit(Order::Rebalance(goes_ahead.then_some(RebalanceRequest { paused: false, ..request })))?;
    say(if plan.is_empty() {
        "The groups are even; nothing has to move".into()
    } else {
        preview(&planned, &plan)
    })?;
    if goes_ahead && !pace.waiting.no_wait {
        follow(&*cluster, &plan.iter().map(|it| it.name.clone()).collect::<Vec<_>>())?;
    }
    Ok(())
}

fn preview(status: &Status, plan: &[&MigrationStatus]) -> String {
    let mut rows = vec![["FROM", "TO", "COUNT", "SLOTS"].map(String::from)];
    for (migration, source) in plan.iter().flat_map(|it| status.groups.iter().map(move |group| (it, group))) {
        let slots: SlotSet = &migration.slots & &source.slots;
        if !slots.is_empty() {
            rows.push([
                source.id.to_string(),
                migration.to_group.to_string(),
                slots.len().to_string(),
                slots.to_string(),
            ]);
        }
    }
    table(&rows)
}

/// Waits for these migrations to end, and says how they did.
fn follow(cluster: &dyn Cluster, names: &[String]) -> Result<()> {
    say(wait(cluster, |status, progress| {
        let ours: Vec<_> = status.migrations.iter().filter(|it| names.contains(&it.name)).collect();
        if ours.is_empty() {
            progress.waiting_for("waiting for the request to be taken up");
            return None;
        }
        progress.moving(&ours);
        ours.iter().all(|it| it.phase.has_ended()).then(|| {
            match ours.iter().find(|it| it.phase != Phase::Online) {
                None => Ok(summary(&ours)),
                Some(it) if it.phase == Phase::Cancelled => {
                    Err(anyhow!("migration {} was cancelled", it.name))
                }
                Some(it) => Err(anyhow!("migration {} failed: {}", it.name, it.message)),
            }
        })
    })?)
}

/// Pauses, resumes or, with `None`, cancels.
fn steer(Named { name, target }: Named, paused: Option<bool>) -> Result<()> {
    let cluster = target.open()?;
    cluster.submit(cluster.status()?.steer(&name, paused).map_err(anyhow::Error::msg)?)?;
    let verb = paused.map_or("cancel", |paused| if paused { "pause" } else { "resume" });
    say(format_args!("Asked to {verb} migration {name}"))
}
