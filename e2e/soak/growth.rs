//! Whether a process holds more and more. It is measured after each round, idle, in a cluster of one shape.

use std::{collections::BTreeMap, fmt, fs, time::Duration};

use anyhow::{Context, Result, bail, ensure};
use codis_e2e::thread_states;

const RESOURCES: [&str; 3] = ["KiB of memory", "descriptors", "threads"];
/// What a server's role and slots, idle links and the allocator account for.
const LEEWAY: [u64; 3] = [6 * 1024, 10, 2];
/// In a short run the first measurement stands alone, and pools of links have yet to fill.
const SHORT_RUN_FACTOR: u64 = 3;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Usage {
    pid: u32,
    amounts: [u64; 3],
}

impl Usage {
    pub(crate) fn of(pid: u32) -> Result<Self> {
        let count = |folder| anyhow::Ok(fs::read_dir(format!("/proc/{pid}/{folder}"))?.count() as u64);
        let status = fs::read_to_string(format!("/proc/{pid}/status"))?;
        let memory = status.lines().find_map(|line| line.strip_prefix("RssAnon:")?.strip_suffix("kB"));
        let memory = memory.context("the kernel does not show RssAnon")?.trim().parse()?;
        Ok(Self { pid, amounts: [memory, count("fd")?, count("task")?] })
    }
}

/// Fails if a thread never sleeps.
pub(crate) fn check_idle(pid: u32) -> Result<()> {
    let mut awake = Vec::from_iter(thread_states(pid).into_keys());
    ensure!(!awake.is_empty(), "it has ended");
    for _ in 0..50 {
        let states = thread_states(pid);
        awake.retain(|thread| states.get(thread) == Some(&'R'));
        if awake.is_empty() {
            return Ok(());
        }
        std::thread::sleep(Duration::from_millis(10));
    }
    bail!("it spins, with nothing to do, in the threads {awake:?}")
}

#[derive(Default)]
pub(crate) struct Growth(BTreeMap<String, Vec<Usage>>);

impl Growth {
    pub(crate) fn note(&mut self, usages: BTreeMap<String, Usage>) {
        usages.into_iter().for_each(|(name, usage)| self.0.entry(name).or_default().push(usage));
    }

    /// The measurements of each process's longest run, if there are two or more.
    fn lives(&self) -> impl Iterator<Item = (&str, &[Usage])> {
        self.0.iter().filter_map(|(name, usages)| {
            let longest = usages.chunk_by(|a, b| a.pid == b.pid).max_by_key(|life| life.len())?;
            (longest.len() > 1).then_some((name.as_str(), longest))
        })
    }

    /// A leak keeps even the least of the last third above the most of the first.
    pub(crate) fn check(&self, names: &[&str]) -> Result<()> {
        for &name in names {
            let (_, life) =
                self.lives().find(|it| it.0 == name).with_context(|| format!("{name} died young"))?;
            let third = life.len().div_ceil(3);
            let leeway = LEEWAY.map(|amount| if third == 1 { amount * SHORT_RUN_FACTOR } else { amount });
            for (index, resource) in RESOURCES.iter().enumerate() {
                let amount = |usage: &Usage| usage.amounts[index];
                let early = life.iter().take(third).map(amount).fold(0, u64::max);
                let late = life.iter().rev().take(third).map(amount).fold(u64::MAX, u64::min);
                ensure!(late <= early + leeway[index], "{name} grew from {early} to {late} {resource}");
            }
        }
        Ok(())
    }
}

impl fmt::Display for Growth {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (name, life) in self.lives() {
            for (index, resource) in RESOURCES.iter().enumerate() {
                write!(f, "{name:11} {resource:14}")?;
                life.iter().try_for_each(|usage| write!(f, "{:7}", usage.amounts[index]))?;
                writeln!(f)?;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use codis_e2e::{Server, wait_until};

    use super::*;

    #[test]
    fn a_server_that_spins_is_found_out() {
        let server = Server::start();
        wait_until("it is idle", || check_idle(server.pid()).is_ok());
        let mut client = server.client();
        client.start("EVAL 'while true do end' 0");
        wait_until("it spins", || check_idle(server.pid()).is_err());
    }

    #[test]
    fn a_server_that_gains_memory_or_descriptors_is_found_out() {
        let mut server = Server::start();
        let verdict = |server: &mut Server, change: &mut dyn FnMut(&mut Server)| {
            let mut growth = Growth::default();
            growth.note([("it".into(), Usage::of(server.pid()).unwrap())].into());
            change(server);
            growth.note([("it".into(), Usage::of(server.pid()).unwrap())].into());
            growth.check(&["it"]).map_or_else(|error| error.to_string(), |()| "steady".into())
        };
        assert_eq!(verdict(&mut server, &mut |server| server.client().ok("SET key value")), "steady");
        let mut clients = Vec::new();
        let mut connect =
            |server: &mut Server| (0..40).for_each(|_| clients.push_mut(server.client()).ok("SELECT 0"));
        assert!(verdict(&mut server, &mut connect).ends_with("descriptors"));
        let mut fill =
            |server: &mut Server| drop(server.client().call(&["SET", "key", &"x".repeat(32 << 20)]));
        assert!(verdict(&mut server, &mut fill).ends_with("memory"));
        assert_eq!(verdict(&mut server, &mut Server::restart), "it died young");
    }
}
