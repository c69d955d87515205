//! The rules that keep two servers from acting as one group's primary.
//!
//! Servers follow them, and the simulation checks them. A time is read from the member's own monotonic clock;
//! only the rates of the clocks need agree.

use std::{collections::BTreeMap, time::Duration};

use crate::{Epoch, Group, Handover, Incarnation, MemberId, Replica, Standing, Term};

/// A replica's side of the lease: it will not serve as primary until its last grant has run out.
#[derive(Clone, Copy, Debug, Default)]
pub struct Promise {
    term: Term,
    until: Duration,
}

impl Promise {
    /// For a server that has restarted with data, and cannot know what it granted just before.
    pub fn after_restart(now: Duration, lease: Duration) -> Self {
        Self { term: Term(0), until: now + lease }
    }

    /// To be called with each topology, before it is acted on. Older terms get no grant afterwards.
    pub fn learn(&mut self, group: &Group) {
        // A handover speaks only for the term before it, and so not for grants made before a restart.
        let follows = self.term != Term(0) && group.term.0 == self.term.0 + 1;
        if follows && group.handover == Some(Handover::Completed) {
            self.until = Duration::ZERO;
        }
        self.term = self.term.max(group.term);
    }

    /// Returns whether the primary of `term` has the lease for `length` from `now`.
    pub fn grant(&mut self, term: Term, length: Duration, now: Duration) -> bool {
        if term == self.term {
            self.until = self.until.max(now + length);
        }
        term == self.term
    }

    /// When this server may begin to serve, if it is made primary.
    pub fn kept_at(&self) -> Duration {
        self.until
    }
}

/// What a primary knows of its replicas, for one term.
#[derive(Clone, Debug, Default)]
pub struct Backing {
    replicas: BTreeMap<MemberId, Backer>,
}

#[derive(Clone, Debug, Default)]
struct Backer {
    incarnation: Incarnation,
    standing: Standing,
    /// `None` until it has shown, in this term, that its data is a prefix of the primary's.
    acknowledged: Option<u64>,
    lease_until: Duration,
    /// Where the stream ended when the primary began to wait for it.
    joined_at: u64,
}

impl Backing {
    /// Takes the replicas of a new topology. `offset` is where the primary's stream ends now.
    pub fn update(&mut self, replicas: &[Replica], offset: u64) {
        let mut old = std::mem::take(&mut self.replicas);
        for Replica { endpoint, standing, incarnation } in replicas {
            let known = old.remove(&endpoint.member).filter(|backer| backer.incarnation == *incarnation);
            let mut backer =
                known.unwrap_or_else(|| Backer { incarnation: incarnation.clone(), ..Backer::default() });
            if std::mem::replace(&mut backer.standing, *standing) != *standing {
                backer.joined_at = offset;
            }
            self.replicas.insert(endpoint.member.clone(), backer);
        }
    }

    pub fn acknowledge(&mut self, member: &MemberId, incarnation: &Incarnation, offset: u64) {
        if let Some(backer) = self.backer(member, incarnation) {
            backer.acknowledged = backer.acknowledged.max(Some(offset));
        }
    }

    /// Notes a grant of `length` that was asked for at `asked_at`.
    pub fn renew(
        &mut self,
        member: &MemberId,
        incarnation: &Incarnation,
        asked_at: Duration,
        length: Duration,
    ) {
        if let Some(backer) = self.backer(member, incarnation) {
            // The margin allows for a clock that runs slower than the replica's.
            backer.lease_until = backer.lease_until.max(asked_at + length - length / 16);
        }
    }

    /// The primary may serve before this time. With no replica that could replace it, it needs no lease.
    pub fn lease_until(&self) -> Duration {
        self.required().map(|backer| backer.lease_until).min().unwrap_or(Duration::MAX)
    }

    /// How much of the stream every required replica holds; `u64::MAX` if none is required.
    pub fn replicated_offset(&self) -> u64 {
        self.required().map(|backer| backer.acknowledged.unwrap_or(0)).min().unwrap_or(u64::MAX)
    }

    /// The epoch of the member's [`Standing::Joining`], once it holds all that was written before that.
    pub fn has_joined(&self, member: &MemberId) -> Option<Epoch> {
        let backer = self.replicas.get(member)?;
        let Standing::Joining(since) = backer.standing else { return None };
        (backer.acknowledged >= Some(backer.joined_at)).then_some(since)
    }

    fn required(&self) -> impl Iterator<Item = &Backer> {
        self.replicas.values().filter(|backer| backer.standing != Standing::Following)
    }

    fn backer(&mut self, member: &MemberId, incarnation: &Incarnation) -> Option<&mut Backer> {
        self.replicas.get_mut(member).filter(|backer| backer.incarnation == *incarnation)
    }
}
