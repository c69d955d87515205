//! `codis port decode` and `dump`, which write files.

use std::{
    fs::{self, File, Metadata},
    io::{self, BufReader, BufWriter},
    os::unix::fs::MetadataExt,
    path::PathBuf,
};

use anyhow::{Context, Result, ensure};
use codis_port::Address;

pub(super) fn decode(input: Option<PathBuf>, output: Option<PathBuf>) -> Result<()> {
    let out = || create(output.as_ref()).map(BufWriter::new);
    let Some(path) = input else { return codis_port::decode(io::stdin().lock(), out()?) };
    let file = File::open(&path).with_context(|| format!("cannot open {}", path.display()))?;
    let identity = |file: Metadata| (file.dev(), file.ino());
    let written = output.as_ref().and_then(|path| path.metadata().ok()).map(identity);
    ensure!(
        written != Some(identity(file.metadata()?)),
        "--output would overwrite the input, {}",
        path.display()
    );
    codis_port::decode(BufReader::new(file), out()?).with_context(|| path.display().to_string())
}

/// An earlier dump is replaced only by a whole one.
pub(super) fn dump(
    source: &Address,
    output: Option<PathBuf>,
    extra: bool,
    aof: Option<PathBuf>,
) -> Result<()> {
    // A link, a pipe or a device has to be written through.
    let replaced =
        output.as_ref().filter(|path| fs::symlink_metadata(path).ok().is_none_or(|found| found.is_file()));
    let partial = replaced.map(|path| path.with_added_extension("partial"));
    let snapshot = create(partial.as_ref().or(output.as_ref()))?;
    if let Some(earlier) = replaced.and_then(|path| path.metadata().ok()) {
        snapshot.set_permissions(earlier.permissions())?;
    }
    let outcome = codis_port::dump(source, &snapshot, || {
        if let Some((partial, path)) = partial.as_ref().zip(replaced) {
            let stored = snapshot.sync_all().and_then(|()| fs::rename(partial, path));
            stored.with_context(|| format!("cannot write {}", path.display()))?;
        }
        if extra { Ok(Some(snapshot.try_clone()?)) } else { aof.map(|path| create(Some(&path))).transpose() }
    });
    if let Some(partial) = partial {
        // It is still there only if the dump failed.
        let _ = fs::remove_file(partial);
    }
    outcome
}

fn create(path: Option<&PathBuf>) -> Result<File> {
    match path {
        Some(path) => File::create(path).with_context(|| format!("cannot create {}", path.display())),
        None => Ok(std::os::fd::AsFd::as_fd(&io::stdout()).try_clone_to_owned()?.into()),
    }
}
