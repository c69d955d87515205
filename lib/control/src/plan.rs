//! Which slots to move so that each group has its share.
//!
//! Slots leave only groups above their share, for groups below it. So the moves are as few as can be, each
//! brings both groups nearer, and planning again afterwards moves nothing back.

use std::collections::BTreeMap;

use codis_topology::{GroupId, Slot, SlotSet};

/// What an empty slot weighs, so that a cluster with little data is still spread out.
const EMPTY_SLOT_BYTES: u64 = 1024;
const MAX_PASSES: usize = 16;

/// A group as the planner sees it.
#[derive(Clone, Debug, Default)]
pub struct Holding {
    pub group: GroupId,
    /// 0 for one that is to be emptied.
    pub weight: u32,
    pub movable: SlotSet,
    /// These count towards its share, but stay.
    pub fixed: SlotSet,
}

/// The slots that each group is to receive. `bytes`, by slot, balances memory in place of slot counts.
/// Nothing moves if no group is further from its share than the fraction `tolerance` of it.
pub fn plan(holdings: &[Holding], bytes: Option<&[u64]>, tolerance: f64) -> BTreeMap<GroupId, SlotSet> {
    let size = |slot: Slot| match bytes {
        Some(bytes) => bytes.get(slot.index()).copied().unwrap_or(0).saturating_add(EMPTY_SLOT_BYTES) as f64,
        None => 1.0,
    };
    let total =
        |slots: &SlotSet| if bytes.is_some() { slots.iter().map(size).sum() } else { slots.len() as f64 };
    let fixed: Vec<f64> = holdings.iter().map(|holding| total(&holding.fixed)).collect();
    let loads: Vec<f64> = holdings.iter().zip(&fixed).map(|(it, fixed)| fixed + total(&it.movable)).collect();
    let mut shares = shares(holdings, &fixed, loads.iter().sum());
    if bytes.is_none() {
        round(&mut shares, &loads);
    }
    let mut excess: Vec<f64> = loads.iter().zip(&shares).map(|(load, share)| load - share).collect();
    // A large slot may take its receiver well over its share, which the next pass mends with smaller ones.
    let mut layout = holdings.to_vec();
    for _ in 0..MAX_PASSES {
        let is_settled = |index: usize| match layout[index].weight {
            0 => layout[index].movable.is_empty(),
            _ => excess[index].abs() <= shares[index] * tolerance,
        };
        if (0..layout.len()).all(is_settled) || !level(&mut layout, &mut excess, size) {
            break;
        }
    }
    let gains = layout.iter().zip(holdings).map(|(new, old)| (new.group, &new.movable - &old.movable));
    gains.filter(|(_, slots)| !slots.is_empty()).collect()
}

/// Moves slots from groups above their share to groups below it. Returns whether it moved any.
fn level(layout: &mut [Holding], excess: &mut [f64], size: impl Fn(Slot) -> f64) -> bool {
    let (receivers, emptied): (Vec<_>, Vec<_>) =
        (0..layout.len()).partition(|&index| layout[index].weight > 0);
    let mut has_moved = false;
    let donors: Vec<_> = receivers.iter().copied().filter(|&index| excess[index] > 0.0).collect();
    // Those that must be emptied get the first pick of the room.
    for from in emptied.into_iter().chain(donors) {
        let must_empty = layout[from].weight == 0;
        for slot in layout[from].movable.clone().iter().rev() {
            let size = size(slot);
            if !must_empty && excess[from] <= size / 2.0 {
                continue;
            }
            // Filling one group after another keeps the ranges whole.
            let roomy = receivers.iter().find(|&&to| -excess[to] > size / 2.0);
            let emptiest = || receivers.iter().min_by(|&&a, &&b| excess[a].total_cmp(&excess[b]));
            let Some(&to) = roomy.or_else(|| must_empty.then(emptiest)?) else { continue };
            layout[from].movable.remove(slot);
            layout[to].movable.insert(slot);
            excess[from] -= size;
            excess[to] += size;
            has_moved = true;
        }
    }
    has_moved
}

/// In proportion to weight, except that no group's share is less than what it must keep.
fn shares(holdings: &[Holding], fixed: &[f64], total: f64) -> Vec<f64> {
    let mut weights: Vec<f64> = holdings.iter().map(|holding| holding.weight.into()).collect();
    loop {
        let kept: f64 = fixed.iter().zip(&weights).filter(|&(_, &weight)| weight == 0.0).map(|it| it.0).sum();
        let unit = (total - kept) / weights.iter().sum::<f64>();
        match (0..weights.len()).find(|&index| weights[index] > 0.0 && fixed[index] > weights[index] * unit) {
            Some(index) => weights[index] = 0.0,
            None => {
                let share =
                    |(&weight, &fixed): (&f64, &f64)| if weight > 0.0 { weight * unit } else { fixed };
                return weights.iter().zip(fixed).map(share).collect();
            }
        }
    }
}

/// Makes the shares whole numbers. The odd slots go first to groups that have them already.
fn round(shares: &mut [f64], loads: &[f64]) {
    let mut uneven: Vec<_> = (0..shares.len()).filter(|&index| shares[index].fract() > 0.0).collect();
    shares.iter_mut().for_each(|share| *share = share.floor());
    uneven.sort_by_key(|&index| loads[index] <= shares[index]);
    let odd = loads.iter().sum::<f64>() - shares.iter().sum::<f64>();
    uneven.into_iter().take(odd as usize).for_each(|index| shares[index] += 1.0);
}
