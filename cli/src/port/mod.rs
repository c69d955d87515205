//! `codis port`: the importer, with the flags of both versions of redis-port.

mod files;
mod restore;
mod servers;
mod sync;

use std::{
    io::{self, Write},
    num::NonZeroU16,
    path::PathBuf,
};

use anyhow::{Result, ensure};
use clap::{Args, Subcommand};
use codis_port::{SlotTable, Verify};

use self::servers::{SourceFlags, TargetFlags};

#[derive(Args)]
pub(crate) struct Flags {
    #[command(subcommand)]
    verb: Verb,
    /// The most connections that write one input to the target. Only an RDB file takes more than one.
    #[arg(short, long, global = true, value_name = "N", default_value = "2")]
    ncpu: NonZeroU16,
    /// Raises --ncpu.
    #[arg(short, long, global = true, value_name = "N")]
    parallel: Option<NonZeroU16>,
    /// A PEM file of the authorities to trust for rediss://, in place of the system's.
    #[arg(long, global = true, value_name = "FILE")]
    cacert: Option<PathBuf>,
}

#[derive(Subcommand)]
enum Verb {
    /// Print an RDB file as JSON lines.
    Decode {
        #[command(flatten)]
        input: InputFlags,
        /// By default, standard output.
        #[arg(short, long, value_name = "FILE")]
        output: Option<PathBuf>,
    },
    /// Write an RDB file or an append-only file into a target.
    Restore(restore::Flags),
    /// Save a running server's snapshot.
    Dump {
        #[command(flatten)]
        sources: SourceFlags,
        /// By default, standard output.
        #[arg(short, long, value_name = "FILE")]
        output: Option<PathBuf>,
        /// Go on, and add the server's writes to the output.
        #[arg(short, long)]
        extra: bool,
        /// Go on, and save the server's writes in this file.
        #[arg(short, long, value_name = "FILE", conflicts_with = "extra")]
        aof: Option<PathBuf>,
    },
    /// Copy running servers and follow their writes. Ctrl-C finishes the import; SIGTERM pauses it.
    Sync(sync::Flags),
    /// Compare the values and deadlines of sources and a target, and print what differs.
    Verify {
        #[command(flatten)]
        sources: SourceFlags,
        #[command(flatten)]
        target: TargetFlags,
        /// Only this database.
        #[arg(long, visible_alias = "filterdb")]
        db: Option<u32>,
        /// By how much deadlines may differ. By default 0, or 2000 with a server before Redis 7.
        #[arg(long, value_name = "MS")]
        tolerance_ms: Option<u64>,
    },
    /// End the imports into a target: give the keys their deadlines, and remove the checkpoints.
    Finish(TargetFlags),
    /// Print a CodisCluster with the slot layout of an original Codis.
    Manifest {
        /// What `codis-admin --config-dump` printed.
        file: PathBuf,
        /// The cluster's name.
        #[arg(long, default_value = "codis")]
        name: String,
    },
}

#[derive(Args)]
struct InputFlags {
    /// By default, standard input.
    #[arg(short, long, value_name = "FILE")]
    input: Option<PathBuf>,
    /// The same as --input.
    #[arg(conflicts_with = "input")]
    file: Option<PathBuf>,
}

impl InputFlags {
    fn path(self) -> Option<PathBuf> {
        self.input.or(self.file)
    }
}

pub(crate) fn run(Flags { verb, ncpu, parallel, cacert }: Flags) -> Result<()> {
    match verb {
        Verb::Decode { input, output } => files::decode(input.path(), output),
        Verb::Restore(flags) => restore::run(flags, ncpu.max(parallel.unwrap_or(ncpu)), &cacert),
        Verb::Dump { sources, output, extra, aof } => {
            let sources = sources.sources(&cacert, Some(0))?;
            ensure!(sources.len() == 1, "a dump has one source");
            files::dump(&sources[0].address, output, extra, aof)
        }
        Verb::Sync(flags) => sync::run(flags, &cacert),
        Verb::Verify { sources, target, db, tolerance_ms } => {
            let (sources, target) = (sources.sources(&cacert, db)?, target.address(&cacert)?);
            Verify { sources, target, db, tolerance_ms }.run(io::stdout())
        }
        Verb::Finish(target) => codis_port::finish(&target.address(&cacert)?),
        Verb::Manifest { file, name } => {
            Ok(io::stdout().write_all(SlotTable::read(&file)?.manifest(&name)?.as_bytes())?)
        }
    }
}
