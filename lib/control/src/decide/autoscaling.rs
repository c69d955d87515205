//! Chooses the number of groups by memory use. The choice is recorded, and the spec is left as it was written.

use super::Commit;
use crate::{Event, Obstacle, View, memory::Mark, record::Autoscaled};

/// How many timeouts must pass with nothing moving, for sources to have freed what they gave away.
const CALM: u32 = 10;

pub(super) fn step(view: View, commit: &mut Commit) -> Result<(), Obstacle> {
    let (topology, ledger) = (&commit.record.topology, &mut commit.record.ledger);
    let Some(rules) = view.spec.autoscaling else {
        ledger.autoscaled = None;
        return Ok(());
    };
    if rules.min_groups > rules.max_groups || rules.shrink_below_percent >= rules.grow_above_percent {
        return Err(Obstacle::InvalidSpec(
            "each lower bound of autoscaling must be below its upper one".into(),
        ));
    }
    let (mut used, mut limit) = (0u128, 0u128);
    for group in &topology.groups {
        let Some(primary) = view.leader(group).map(|leader| leader.server.data) else { return Ok(()) };
        if primary.max_memory_bytes == 0 {
            return Err(Obstacle::InvalidSpec("autoscaling needs the servers to have a memory limit".into()));
        }
        used += u128::from(primary.used_memory_bytes);
        limit += u128::from(primary.max_memory_bytes);
    }
    let (groups, unix_seconds) = (view.wanted_groups(), view.unix_time.as_secs());
    let is_cooling =
        |last: Autoscaled| unix_seconds.saturating_sub(last.unix_seconds) < rules.cooldown.as_secs();
    if topology.groups.len() != groups as usize
        || ledger.autoscaled.is_some_and(is_cooling)
        || view.memory.lasted(&Mark::NothingMoves) < view.spec.timeout() * CALM
    {
        return Ok(());
    }
    // Aiming between the bounds keeps one change from calling for the opposite one.
    let (high, low) = (u128::from(rules.grow_above_percent), u128::from(rules.shrink_below_percent));
    let ideal =
        u32::try_from((used * 200 * u128::from(groups)).div_ceil(limit * (high + low))).unwrap_or(u32::MAX);
    let next = match used * 100 {
        scaled if scaled > limit * high => ideal.min(rules.max_groups),
        scaled if scaled < limit * low => ideal.max(groups - 1).max(rules.min_groups).max(1),
        _ => groups,
    };
    if next != groups {
        ledger.autoscaled = Some(Autoscaled { groups: next, unix_seconds });
        commit.events.push(Event::Autoscaled { groups: next, used_percent: (used * 100 / limit) as u64 });
    }
    Ok(())
}
