//! Turns effects into the stream that Redis's replicas expect. All followers share it, and its offsets.

use std::{sync::Arc, time::Duration};

use codis_resp::write_command;

use crate::{
    clock,
    commands::parse::decimal,
    db::effects::Effect,
    replication::feed::{Feed, PULSE, Purpose},
    server::Server,
};

pub(crate) struct Follower {
    pub(crate) host: String,
    pub(crate) port: u16,
    pub(crate) wants_stream: bool,
    /// Until it has said this once, it gets nothing after the snapshot: it looks for the end mark only at the
    /// end of what it has read.
    pub(crate) acknowledged: Option<u64>,
    pub(crate) heard_at: Duration,
}

#[derive(Default)]
pub(crate) struct Outlet {
    /// Present while there are followers.
    pub(crate) name: Option<String>,
    pub(crate) offset: u64,
    /// Where the last write ends.
    written: u64,
    /// Where followers were last asked to acknowledge.
    asked: u64,
    /// The database that all followers have selected.
    pub(super) db: Option<u8>,
    pinged_at: Duration,
}

fn is_streamed_to(feed: &Feed) -> bool {
    feed.follower().is_some_and(|follower| follower.wants_stream)
}

impl Outlet {
    pub(crate) fn carry(&mut self, units: &[u8], feeds: &mut [Feed]) {
        if !feeds.iter().any(is_streamed_to) {
            return;
        }
        match self.translate(units) {
            Ok(commands) => {
                self.send(commands, feeds);
                self.written = self.offset;
            }
            Err(reason) => {
                // So that `WAIT` takes none of them to hold these writes.
                self.offset += 1;
                self.written = self.offset;
                feeds.iter_mut().filter(|feed| is_streamed_to(feed)).for_each(|feed| feed.fail(reason))
            }
        }
    }

    fn translate(&mut self, mut units: &[u8]) -> Result<Vec<u8>, &'static str> {
        let (mut out, mut in_transaction) = (Vec::with_capacity(units.len()), false);
        while let Some(effect) = Effect::split_off(&mut units) {
            if matches!(
                effect.command.splitn(4, |&byte| byte == b'\n').nth(2),
                Some(b"CODIS.DROP\r" | b"SLOTSDEL\r")
            ) {
                return Err("whole slots were emptied, which Redis has no command for; it must sync again");
            }
            if self.db.replace(effect.db) != Some(effect.db) {
                write_command(&mut out, [&b"SELECT"[..], &decimal(effect.db)]);
            }
            if !effect.ends_unit && !in_transaction {
                write_command(&mut out, ["MULTI"]);
            }
            out.extend_from_slice(effect.command);
            if effect.ends_unit && in_transaction {
                write_command(&mut out, ["EXEC"]);
            }
            in_transaction = !effect.ends_unit;
        }
        Ok(out)
    }

    fn send(&mut self, commands: Vec<u8>, feeds: &mut [Feed]) {
        let commands: Arc<[u8]> = commands.into();
        self.offset += commands.len() as u64;
        feeds.iter_mut().filter(|feed| is_streamed_to(feed)).for_each(|feed| feed.enqueue(commands.clone()));
    }

    fn say(&mut self, words: &[&str], feeds: &mut [Feed]) {
        let mut command = Vec::new();
        write_command(&mut command, words);
        self.send(command, feeds);
    }
}

impl Server {
    /// Asks followers how far they are. Returns the offset at which one holds every write so far.
    pub(crate) fn poll_followers(&mut self) -> u64 {
        self.settle_effects();
        let (outlet, feeds) = (&mut self.replication.outlet, &mut self.replication.feeds);
        if outlet.asked < outlet.written {
            outlet.asked = outlet.written;
            outlet.say(&["REPLCONF", "GETACK", "*"], feeds);
        }
        outlet.written
    }

    pub(crate) fn tend_outlet(&mut self) {
        let (outlet, feeds) = (&mut self.replication.outlet, &mut self.replication.feeds);
        if outlet.name.is_none() {
            return;
        }
        let now = clock::monotonic();
        if !feeds.iter().any(|feed| matches!(feed.purpose, Purpose::Redis(_))) {
            outlet.name = None;
            if self.membership.is_none()
                && !self.config.persistence.log
                && self.persistence.logged_offset().is_none()
            {
                self.db.effects.set_recording(false);
            }
        } else if now >= outlet.pinged_at + PULSE {
            outlet.pinged_at = now;
            outlet.say(&["PING"], feeds);
        }
    }
}
