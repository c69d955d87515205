//! The benchmark. `./bench` installs the peers and runs this; docs/testing.md explains the method.

mod connections;
mod cpu;
mod failover;
mod import;
mod load;
mod machine;
mod memory;
mod moves;
mod peers;
mod scaling;
mod sentinel;
mod stack;
mod table;
mod waits;

use std::process::ExitCode;

use crate::{machine::Cores, table::Row};

type Measure = fn(&Plan) -> Vec<Row>;

const GROUPS: [(&str, &str, Measure); 16] = [
    ("proxy", "CPU time per request, beside twemproxy and Envoy", cpu::of_proxies),
    ("server", "CPU time per request, beside Valkey and Redis", cpu::of_servers),
    ("values", "CPU time per request with values of 16 KiB and 1 MiB", cpu::of_large_values),
    ("stack", "the whole stack, beside twemproxy over Valkey", stack::rows),
    ("latency", "the median and p99.9 of the whole stack", stack::latency),
    ("groups", "the proxy's CPU time with 2, 8 and 32 groups", scaling::of_groups),
    ("workers", "a proxy with two workers, beside one with one", scaling::of_workers),
    ("memory", "resident bytes per key", memory::per_key),
    ("growth", "worst wait while growing to 10 million keys", waits::while_growing),
    ("snapshot", "worst wait during a snapshot under writes", waits::while_saving),
    ("delete", "worst wait while a hash of 5 million fields is deleted", waits::while_deleting),
    ("connections", "the proxy's memory with idle clients, and clients that never read", connections::memory),
    ("import", "restoring 5 million keys, beside redis-cli --pipe", import::restore),
    ("failover", "failovers beside Sentinel, a switchover, and the cost of Replicated", failover::rows),
    ("moves", "slot moves, beside Valkey's and Redis's", moves::rows),
    (ONLY_IF_NAMED, "needless failovers in ten minutes with every core busy", failover::while_saturated),
];
const ONLY_IF_NAMED: &str = "steady";

const ROUNDS: usize = 5;

/// How much to measure, and where.
struct Plan {
    quick: bool,
    cores: Cores,
}

impl Plan {
    /// A count of keys or requests.
    fn scaled(&self, full: usize) -> usize {
        if self.quick { full / 100 } else { full }
    }

    /// Measures the contenders in turn, several times over, and gives each one's medians.
    fn interleaved<C, const N: usize, const FIGURES: usize>(
        &self,
        contenders: &[C; N],
        measure: impl FnMut(&C) -> [f64; FIGURES],
    ) -> [[f64; FIGURES]; N] {
        self.interleaved_for(ROUNDS, contenders, measure)
    }

    fn interleaved_for<C, const N: usize, const FIGURES: usize>(
        &self,
        rounds: usize,
        contenders: &[C; N],
        mut measure: impl FnMut(&C) -> [f64; FIGURES],
    ) -> [[f64; FIGURES]; N] {
        let mut samples = [const { Vec::new() }; N];
        for round in 0..if self.quick { 1 } else { rounds } {
            // Nobody always goes first.
            for turn in (0..N).map(|turn| (turn + round) % N) {
                samples[turn].push(measure(&contenders[turn]));
            }
        }
        samples.map(|mut runs| {
            std::array::from_fn(|figure| {
                runs.sort_by(|a, b| a[figure].total_cmp(&b[figure]));
                runs[runs.len() / 2][figure]
            })
        })
    }
}

fn main() -> ExitCode {
    let (flags, names): (Vec<_>, Vec<_>) = std::env::args().skip(1).partition(|word| word.starts_with('-'));
    if flags.iter().any(|flag| flag != "--quick" && flag != "--check-arguments")
        || names.iter().any(|name| GROUPS.iter().all(|(group, ..)| group != name))
    {
        eprintln!("usage: ./bench [--quick] [GROUP]...\n");
        GROUPS.iter().for_each(|(name, about, _)| eprintln!("  {name:12} {about}"));
        eprintln!("  {:12} one run at a hundredth of the size, to see that it works", "--quick");
        eprintln!("\nWith no group named, all but {ONLY_IF_NAMED} run.");
        return ExitCode::from(2);
    }
    if flags.iter().any(|flag| flag == "--check-arguments") {
        return ExitCode::SUCCESS;
    }
    let plan = Plan { quick: flags.iter().any(|flag| flag == "--quick"), cores: Cores::allowed() };
    println!("{}\n{}", machine::description(), peers::versions());
    let mut rows = Vec::new();
    for (name, about, measure) in GROUPS {
        if (names.is_empty() && name != ONLY_IF_NAMED) || names.iter().any(|wanted| wanted == name) {
            eprintln!("measuring {about}");
            rows.extend(measure(&plan));
        }
    }
    print!("\n{}", table::render(&rows));
    if plan.quick {
        println!("\nThis was a quick run: its figures mean nothing.");
    }
    if plan.quick || rows.iter().all(Row::met) { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
