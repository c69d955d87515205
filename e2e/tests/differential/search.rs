//! Runs seeded sequences, and shrinks those that show a difference.

use std::{collections::BTreeMap, fmt::Write};

use codis_e2e::Redis;
use codis_resp::Protocol;
use fastrand::Rng;

use crate::{
    grammar::{Command, Grammar},
    pair::{Difference, Pair, Target},
};

const DEFAULT_ROUNDS: u64 = 12;
const LINES_A_ROUND: usize = 120;
const SHRINKING_RUNS: usize = 300;
const MOST_REPORTS: usize = 8;

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().unwrap_or_else(|_| panic!("{name} is no number")))
}

/// Panics with a report for each command that differs.
pub(crate) fn search(table: &str, target: Target) {
    let grammar = Grammar::parse(table);
    // At its usual rate Redis takes a tenth of a second to notice a timeout.
    let redis = Redis::with(&["--hz", "500"]);
    let first_seed = setting("CODIS_SEED", 1);
    let mut reports = BTreeMap::new();
    for seed in (0..setting("CODIS_ROUNDS", DEFAULT_ROUNDS)).map(|round| first_seed.wrapping_add(round)) {
        let protocol = if seed % 2 == 0 { Protocol::Resp2 } else { Protocol::Resp3 };
        let key_prefix = if seed % 4 < 2 { String::new() } else { format!("{{{seed}}}") };
        let run = |commands: &[Command]| Pair::run(target, redis.addr(), protocol, commands);
        let commands = grammar.sequence(Rng::with_seed(seed), &key_prefix, LINES_A_ROUND);
        let Err(difference) = run(&commands) else { continue };
        let fatal = difference.fatal;
        reports.entry(difference.command[0].to_ascii_uppercase()).or_insert_with(|| {
            let (commands, difference) = shrink(commands, difference, run);
            report(&format!("CODIS_SEED={seed} CODIS_ROUNDS=1, {protocol:?}"), &commands, &difference)
        });
        if fatal || reports.len() == MOST_REPORTS {
            break;
        }
    }
    assert!(
        reports.is_empty(),
        "{target:?} differs from Redis\n{}",
        String::from_iter(reports.into_values())
    );
}

/// Leaves out ever smaller runs of commands, for as long as the same command still differs.
fn shrink(
    mut commands: Vec<Command>,
    mut difference: Difference,
    run: impl Fn(&[Command]) -> Result<(), Difference>,
) -> (Vec<Command>, Difference) {
    commands.truncate(difference.after);
    let mut runs = if difference.fatal { 0..0 } else { 0..SHRINKING_RUNS };
    let mut stride = commands.len();
    while stride > 1 {
        stride = stride.div_ceil(2);
        let mut end = commands.len();
        while end > 0 && runs.next().is_some() {
            let start = end.saturating_sub(stride);
            let shorter = [&commands[..start], &commands[end..]].concat();
            if let Err(same) = run(&shorter)
                && same.command == difference.command
                && !same.fatal
            {
                (commands, difference) = (shorter, same);
            }
            end = start;
        }
    }
    (commands, difference)
}

fn report(heading: &str, commands: &[Command], difference: &Difference) -> String {
    let mut text = format!("\n{heading}\n");
    for command in commands {
        writeln!(text, "    {}", spelled(command)).unwrap();
    }
    let Difference { command, ours, theirs, .. } = difference;
    // Long replies are shown from shortly before they part.
    let common = ours.chars().zip(theirs.chars()).take_while(|(a, b)| a == b).count();
    let [ours, theirs] = [ours, theirs].map(|reply| cut(reply.chars().skip(common.saturating_sub(150))));
    text + &format!("  at {}\n  Codis: {ours}\n  Redis: {theirs}\n", spelled(command))
}

/// As `redis-cli` reads it.
fn spelled(command: &Command) -> String {
    let words = command.iter().map(|word| match word.escape_ascii().to_string() {
        text if text.is_empty() || text.contains([' ', '\\']) => format!("\"{text}\""),
        text => text,
    });
    cut(words.collect::<Vec<_>>().join(" ").chars())
}

fn cut(mut text: impl Iterator<Item = char>) -> String {
    text.by_ref().take(300).collect::<String>() + text.next().map_or("", |_| " ...")
}
