//! `codis port sync`, and the signals that end it.

use std::{
    path::PathBuf,
    sync::{Arc, atomic::Ordering::Relaxed},
};

use anyhow::Result;
use clap::Args;
use codis_port::{Controls, Spooling, Sync};
use tokio::signal::unix::{SignalKind, signal};

use super::servers::{SourceFlags, WriteFlags};

#[derive(Args)]
pub(super) struct Flags {
    #[command(flatten)]
    sources: SourceFlags,
    #[command(flatten)]
    write: WriteFlags,
    /// Buffer on disk, beside this path, what the target is not ready for.
    #[arg(long, visible_alias = "sockfile", value_name = "FILE")]
    tmpfile: Option<PathBuf>,
    /// The most to buffer for each source. By default 2gb.
    #[arg(long, visible_alias = "filesize", value_name = "SIZE", value_parser = crate::units::size)]
    tmpfile_size: Option<u64>,
    /// Use PSYNC, as it always does.
    #[arg(long, hide = true)]
    psync: bool,
}

pub(super) fn run(flags: Flags, cacert: &Option<PathBuf>) -> Result<()> {
    let Flags { sources, write, tmpfile, tmpfile_size, .. } = flags;
    let path = tmpfile.or(tmpfile_size.map(|_| std::env::temp_dir().join("codis-port")));
    let sync = Sync {
        sources: sources.sources(cacert, write.db)?,
        target: write.target.address(cacert)?,
        db: write.db,
        existing_keys: write.existing_keys.into(),
        spooling: path.map(|path| Spooling { path, bytes: tmpfile_size.unwrap_or(2 << 30) }),
    };
    let controls = Arc::new(Controls::default());
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_io().build()?;
    let _context = runtime.enter();
    let (mut interrupts, mut terminations) =
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    let signalled = controls.clone();
    runtime.spawn(async move {
        tokio::select! {
            _ = interrupts.recv() => signalled.finish.store(true, Relaxed),
            _ = terminations.recv() => signalled.pause.store(true, Relaxed),
        }
        // An import can be ended at any point, so a second signal need not wait.
        tokio::select! {
            _ = interrupts.recv() => {}
            _ = terminations.recv() => {}
        }
        eprintln!("codis: stopped at once; deadlines may still be held, until `codis port finish`");
        std::process::exit(1);
    });
    sync.run(&controls)
}
