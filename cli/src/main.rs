//! The one binary. It parses arguments and wires the other crates together.

mod admin;
mod http;
#[cfg(feature = "kubernetes")]
mod kubernetes;
mod log;
mod member;
mod port;
mod proxy;
mod server;
mod signals;
mod up;

use std::{ffi::OsString, path::Path, process::ExitCode};

use clap::{Parser, Subcommand};

#[global_allocator]
static ALLOCATOR: tikv_jemallocator::Jemalloc = tikv_jemallocator::Jemalloc;

/// A sharded Redis for Kubernetes.
#[derive(Parser)]
#[command(name = "codis", version)]
struct Cli {
    #[command(subcommand)]
    verb: Verb,
}

#[derive(Subcommand)]
enum Verb {
    /// Run a whole cluster on this machine, in the foreground.
    Up(up::Flags),
    #[command(flatten)]
    Admin(admin::Verb),
    #[cfg(feature = "kubernetes")]
    #[command(flatten)]
    Kubernetes(kubernetes::Verb),
    /// Run a server: stand-alone, with Redis's flags and configuration file, or as a member of a cluster.
    Server(server::Flags),
    /// Run a proxy, which makes a cluster look like one Redis.
    Proxy(proxy::Flags),
    /// Bring data in from Redis, Valkey, twemproxy or the original Codis.
    Port(port::Flags),
}

/// The arguments, with the verb put in if the program's name stands for one.
fn arguments() -> Vec<OsString> {
    let mut arguments: Vec<_> = std::env::args_os().collect();
    let program = arguments.first().and_then(|path| Path::new(path).file_name()?.to_str());
    let verb = match program {
        Some("codis-server") => "server",
        Some("codis-proxy") => "proxy",
        Some("redis-port") => "port",
        _ => return arguments,
    };
    arguments.splice(..1, ["codis".into(), verb.into()]);
    arguments
}

fn main() -> ExitCode {
    let cli = Cli::parse_from(arguments());
    let format = match log::Format::from_environment() {
        Ok(format) => format,
        Err(error) => {
            log::Format::Text.print_failure(&error);
            return ExitCode::FAILURE;
        }
    };
    // A server logs as its configuration says.
    if !matches!(cli.verb, Verb::Server(_)) {
        format.start_logging();
    }
    let result = match cli.verb {
        Verb::Up(flags) => up::run(flags),
        Verb::Admin(verb) => admin::run(verb),
        #[cfg(feature = "kubernetes")]
        Verb::Kubernetes(verb) => kubernetes::run(verb),
        Verb::Server(flags) => server::run(flags),
        Verb::Proxy(flags) => proxy::run(flags),
        Verb::Port(flags) => port::run(flags),
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            format.print_failure(&error);
            ExitCode::FAILURE
        }
    }
}
