//! The server's log: where it goes and how much it says.

use std::{
    fs::File,
    io::{self, Write},
    path::Path,
    sync::OnceLock,
};

use tracing::level_filters::LevelFilter;
use tracing_subscriber::{
    Registry,
    fmt::{self, FormatEvent, format::DefaultFields},
    layer::Layered,
    prelude::*,
    reload,
};

use crate::config::Config;

type Filtered = Layered<reload::Layer<LevelFilter, Registry>, Registry>;

static LEVEL: OnceLock<reload::Handle<LevelFilter, Registry>> = OnceLock::new();

/// Sends the process's log to the `logfile`, or else to standard error.
pub fn start_logging(
    config: &Config,
    format: impl FormatEvent<Filtered, DefaultFields> + Send + Sync + 'static,
) -> io::Result<()> {
    let path = config.log_file.as_ref().map(|file| config.dir.join(file));
    path.as_deref().map(open).transpose()?;
    // Opening it for each line lets logrotate move it away.
    let writer = move || -> Box<dyn Write> {
        match path.as_deref().map(open) {
            Some(Ok(file)) => Box::new(file),
            _ => Box::new(io::stderr()),
        }
    };
    let (level, handle) = reload::Layer::new(config.log_level);
    LEVEL.get_or_init(|| handle);
    // A closed or full log must not end the process.
    let lines = fmt::layer().with_writer(writer).log_internal_errors(false).event_format(format);
    tracing_subscriber::registry().with(level).with(lines).try_init().map_err(io::Error::other)?;
    config.warn_of_ignored();
    Ok(())
}

pub(crate) fn set_level(level: LevelFilter) {
    if let Some(handle) = LEVEL.get() {
        handle.reload(level).expect("the subscriber lives as long as the process");
    }
}

fn open(path: &Path) -> io::Result<File> {
    File::options().create(true).append(true).open(path).map_err(|error| {
        io::Error::new(error.kind(), format!("cannot open the logfile {}: {error}", path.display()))
    })
}
