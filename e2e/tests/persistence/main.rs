//! Data that leaves the server's memory: payloads, snapshots, the log, and keys sent to other servers.

mod crashes;
mod disk;
mod key_moves;
mod members;
mod modes;
mod payloads;
mod replay;
mod slots;

use std::{
    fs,
    path::{Path, PathBuf},
};

use codis_e2e::{Client, Server, wait_until};

/// All files under `dir`, in the order of their paths.
fn files(dir: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().path());
    let mut all: Vec<_> =
        paths.flat_map(|path| if path.is_dir() { files(&path) } else { vec![path] }).collect();
    all.sort();
    all
}

fn newest(server: &Server, extension: &str) -> PathBuf {
    let mut all = files(server.dir()).into_iter();
    all.rfind(|path| path.extension().is_some_and(|own| own == extension)).expect("such a file")
}

/// Kills it, and starts it with further flags.
fn restart_with(server: &mut Server, flags: &[&str]) -> Client {
    server.command().args(flags);
    server.restart();
    server.client()
}

fn await_rewrite(client: &mut Client) {
    wait_until("the log has its base", || {
        let info = client.text("INFO persistence");
        info.contains("aof_rewrite_in_progress:0") && info.contains("aof_rewrite_scheduled:0")
    });
}
