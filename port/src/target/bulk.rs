//! Writes as fast as the target takes them, with no way to resume. Every reply is checked.

use anyhow::{Result, bail};
use codis_resp::{Frame, Limits, RequestFramer, Value, write_array_header, write_bulk};
use codis_topology::key_crc;

use super::{Sink, Target};
use crate::{
    connection::{Connection, Pipeline},
    quoted,
};

const BATCH_BYTES: usize = 256 << 10;
const STRINGS_BYTES: usize = 32 << 10;

pub(crate) struct Bulk {
    target: Target,
    /// A key's writes all take one lane, which keeps them in order.
    lanes: Vec<Lane>,
}

struct Lane {
    connection: Connection,
    db: u8,
    /// The arguments of an `MSET`, and how many they are.
    strings: Pipeline,
    filling: Pipeline,
    /// It runs while the next one is filled.
    sent: Pipeline,
}

impl Bulk {
    pub(crate) fn new(target: Target, connections: usize) -> Result<Self> {
        let lane = |_| {
            let (strings, filling, sent) = Default::default();
            Ok(Lane { connection: Connection::open(&target.address)?, db: 0, strings, filling, sent })
        };
        Ok(Self { lanes: (0..connections).map(lane).collect::<Result<_>>()?, target })
    }

    pub(crate) fn finish(mut self) -> Result<()> {
        self.lanes.iter_mut().try_for_each(Lane::send)?;
        self.lanes.iter_mut().try_for_each(Lane::check_replies)
    }

    fn lane(&mut self, db: u8, key: &[u8]) -> Result<&mut Lane> {
        let count = self.lanes.len();
        let lane = &mut self.lanes[if count == 1 { 0 } else { key_crc(key) as usize % count }];
        if lane.db != db {
            // Were it refused amid a pipeline, the writes after it would land in the wrong database.
            lane.send()?;
            lane.check_replies()?;
            lane.connection.call(&["SELECT", &db.to_string()])?;
            lane.db = db;
        }
        if lane.filling.bytes.len() >= BATCH_BYTES {
            lane.send()?;
        }
        Ok(lane)
    }
}

impl Sink for Bulk {
    fn write(&mut self, db: u8, key_at: usize, args: &[&[u8]]) -> Result<()> {
        self.lane(db, args[key_at])?.filling.push(args);
        Ok(())
    }

    fn set(&mut self, db: u8, key: &[u8], value: &[u8]) -> Result<()> {
        let lane = self.lane(db, key)?;
        write_bulk(&mut lane.strings.bytes, key);
        write_bulk(&mut lane.strings.bytes, value);
        lane.strings.count += 2;
        if lane.strings.bytes.len() >= STRINGS_BYTES {
            lane.close_strings();
        }
        Ok(())
    }

    fn deadline(&self, deadline_ms: i64) -> i64 {
        deadline_ms.max(1)
    }

    fn target(&mut self) -> &mut Target {
        &mut self.target
    }
}

impl Lane {
    fn close_strings(&mut self) {
        if self.strings.count > 0 {
            write_array_header(&mut self.filling.bytes, 1 + std::mem::take(&mut self.strings.count));
            write_bulk(&mut self.filling.bytes, b"MSET");
            self.filling.bytes.append(&mut self.strings.bytes);
            self.filling.count += 1;
        }
    }

    fn send(&mut self) -> Result<()> {
        self.close_strings();
        // The replies come first: after an error, no later piece of that key may be sent.
        self.check_replies()?;
        self.connection.send(&self.filling.bytes)?;
        std::mem::swap(&mut self.filling, &mut self.sent);
        Ok(())
    }

    fn check_replies(&mut self) -> Result<()> {
        for index in 0..std::mem::take(&mut self.sent.count) {
            if let Value::Error(text) = self.connection.receive()? {
                bail!("the target answered {} with {text}", describe(&self.sent.bytes, index));
            }
        }
        self.sent.bytes.clear();
        Ok(())
    }
}

/// The name and the first argument of one of these requests.
fn describe(mut requests: &[u8], mut index: usize) -> String {
    let mut spans = Vec::new();
    while let Ok(Frame::Array(len)) = RequestFramer::default().frame(requests, &Limits::default(), &mut spans)
    {
        if index == 0 {
            let args = codis_resp::Args::new(requests, &spans);
            return format!("{} {}", args[0].escape_ascii(), quoted(&args[1]));
        }
        (requests, index) = (&requests[len..], index - 1);
        spans.clear();
    }
    "a write".into()
}
