//! `codis port restore`.

use std::{num::NonZeroU16, path::PathBuf};

use anyhow::Result;
use clap::Args;
use codis_port::{Input, Restore, Shift};

use super::{InputFlags, servers::WriteFlags};

const MAX_CONNECTIONS: u16 = 16;

#[derive(Args)]
pub(super) struct Flags {
    #[command(flatten)]
    input: InputFlags,
    #[command(flatten)]
    write: WriteFlags,
    /// Replay this append-only file, or Redis 7's folder of them, after any input.
    #[arg(short, long, value_name = "FILE")]
    aof: Option<PathBuf>,
    /// Replay the commands that follow the snapshot in the input.
    #[arg(short, long)]
    extra: bool,
    /// Shorten TTLs by a duration, or keep those of a moment: @MILLISECONDS or "YYYY-MM-DD hh:mm:ss" in UTC.
    #[arg(long, value_name = "TIME", allow_hyphen_values = true, value_parser = |text: &str| Shift::parse(text, false))]
    faketime: Option<Shift>,
    /// Like --faketime, but a duration lengthens them.
    #[arg(long, value_name = "TIME", allow_hyphen_values = true, conflicts_with = "faketime")]
    #[arg(value_parser = |text: &str| Shift::parse(text, true))]
    unixtime_in_milliseconds: Option<Shift>,
}

pub(super) fn run(flags: Flags, connections: NonZeroU16, cacert: &Option<PathBuf>) -> Result<()> {
    let Flags { input, write, aof, extra, faketime, unixtime_in_milliseconds } = flags;
    let paths = Vec::from_iter(input.path().into_iter().chain(aof.clone()));
    let mut inputs = if paths.is_empty() { vec![Input::stdin()] } else { Vec::new() };
    for path in &paths {
        inputs.extend(Input::open(path)?);
    }
    let is_log = paths.iter().any(|path| path.extension().is_some_and(|extension| extension == "aof"));
    let restore = Restore {
        target: write.target.address(cacert)?,
        db: write.db,
        shift: faketime.or(unixtime_in_milliseconds).unwrap_or_default(),
        existing_keys: write.existing_keys.into(),
        connections: connections.get().min(MAX_CONNECTIONS).into(),
        with_commands: extra || is_log || aof.is_some(),
    };
    restore.run(inputs)
}
