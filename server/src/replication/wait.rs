//! `WAIT` and `WAITAOF`. `WAIT` counts only in-sync replicas, because no other would be promoted.
//! On a stand-alone server it counts the followers in Redis's protocol, by the offsets of their stream.

use std::time::Duration;

use codis_resp::{Args, Reply};
use codis_topology::Standing;

use super::feed::Purpose;
use crate::{
    commands::{Error, Outcome, parse},
    net::{ClientId, Ticket},
    server::Server,
};

pub(super) struct Waiting {
    ticket: Ticket,
    offset: u64,
    goal: Goal,
    deadline_ms: Option<u64>,
}

#[derive(Clone, Copy)]
enum Goal {
    Replicas(i64),
    /// Whether the server's own log must be synced.
    Disk(bool),
}

pub(super) fn wait(server: &mut Server, id: ClientId, args: Args, reply: &mut Reply) -> Outcome {
    if server.replication.is_replica() {
        return Err(Error::new("ERR WAIT cannot be used with replica instances."));
    }
    begin(server, id, Goal::Replicas(parse::int(&args[1])?), &args[2], reply)
}

pub(super) fn wait_for_disk(server: &mut Server, id: ClientId, args: Args, reply: &mut Reply) -> Outcome {
    let (local, replicas) = (parse::int_in(&args[1], 0..=1)?, parse::int_in(&args[2], 0..=i64::MAX)?);
    if local > 0 && !server.config.persistence.log {
        return Err(Error::new(
            "ERR WAITAOF cannot be used when numlocal is set but appendonly is disabled.",
        ));
    }
    if replicas > 0 {
        return Err(Error::new(
            "ERR WAITAOF cannot wait for the disks of replicas; use WAIT, or appendfsync always",
        ));
    }
    begin(server, id, Goal::Disk(local > 0), &args[3], reply)
}

fn begin(server: &mut Server, id: ClientId, goal: Goal, timeout: &[u8], reply: &mut Reply) -> Outcome {
    let deadline_ms = parse::timeout_ms(timeout, server.db.now_ms)?;
    // Behind a proxy, the client's own writes came on another connection; all writes so far cover them.
    let offset = match goal {
        Goal::Replicas(_) if server.membership.is_none() => server.poll_followers(),
        _ => server.db.effects.offset(),
    };
    let (count, is_met) = server.progress_towards(goal, offset);
    if is_met || !server.db.may_block {
        goal.answer(count, reply);
    } else {
        let ticket = server.clients.suspend(id);
        server.replication.waits.push(Waiting { ticket, offset, goal, deadline_ms });
    }
    Ok(())
}

impl Goal {
    fn answer(self, count: i64, reply: &mut Reply) {
        if let Self::Disk(_) = self {
            reply.array(2);
            reply.int(count);
            reply.int(0);
        } else {
            reply.int(count);
        }
    }
}

impl Server {
    /// How many replicas, or logs, hold the stream up to `offset`, and whether that is enough.
    fn progress_towards(&mut self, goal: Goal, offset: u64) -> (i64, bool) {
        let (count, wanted) = match goal {
            Goal::Replicas(wanted) => (self.holders_of(offset), wanted),
            Goal::Disk(wanted) => {
                ((self.config.persistence.log && self.sync_log_to(offset)).into(), wanted.into())
            }
        };
        (count, count >= wanted)
    }

    fn holders_of(&self, offset: u64) -> i64 {
        let holds = |purpose: &Purpose| {
            if let Purpose::Redis(follower) = purpose {
                return self.membership.is_none() && follower.acknowledged >= Some(offset);
            }
            let Purpose::Replica { member, incarnation, acknowledged } = purpose else { return false };
            let replica = self.replication.primary().and_then(|primary| primary.group.replica(member));
            replica.is_some_and(|replica| {
                replica.standing == Standing::InSync && replica.incarnation == *incarnation
            }) && *acknowledged >= Some(offset)
        };
        self.replication.feeds.iter().filter(|feed| holds(&feed.purpose)).count() as i64
    }

    /// Returns how soon the next one times out.
    pub(super) fn answer_waits(&mut self) -> Duration {
        let (now_ms, mut next) = (self.clock_us / 1000, Duration::MAX);
        let mut waits = std::mem::take(&mut self.replication.waits);
        waits.retain(|wait| {
            let (count, is_met) = self.progress_towards(wait.goal, wait.offset);
            let left_ms = wait.deadline_ms.map_or(u64::MAX, |deadline_ms| deadline_ms.saturating_sub(now_ms));
            // After a change of role, the offset belongs to a stream that is no longer this server's to judge.
            if is_met || left_ms == 0 || self.replication.is_replica() {
                self.clients.resume(wait.ticket, |reply| wait.goal.answer(count, reply));
            }
            next = next.min(Duration::from_millis(left_ms));
            self.clients.is_suspended(wait.ticket)
        });
        self.replication.waits = waits;
        next
    }
}
