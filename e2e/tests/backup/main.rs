//! `codis backup`, on clusters that `codis up` runs, to directories and to an S3 server.

mod damage;
mod interruptions;
mod under_load;

use std::{net::SocketAddr, path::Path, process::Command};

use codis_e2e::binary;
use serde_json::Value as Json;

/// With no variables, so that it has no credentials and no endpoint but those that a test gives it.
fn codis(line: &str) -> Command {
    let mut command = Command::new(binary());
    command.env_clear().args(line.split(' '));
    command
}

#[track_caller]
fn said(command: &mut Command, succeeds: bool) -> String {
    let output = command.output().unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert_eq!(output.status.code(), Some(i32::from(!succeeds)), "{command:?}: {out}{err}");
    if succeeds { out } else { err }
}

#[track_caller]
fn succeeds(line: &str) -> String {
    said(&mut codis(line), true)
}

#[track_caller]
fn assert_fails(line: &str, words: &str) {
    let complaint = said(&mut codis(line), false);
    assert!(complaint.contains(words), "{line}: expected {words:?} in {complaint}");
}

fn manifest(folder: &Path) -> Json {
    serde_json::from_slice(&std::fs::read(folder.join("manifest.json")).unwrap()).unwrap()
}

/// Compares keys, values and deadlines, in both directions.
#[track_caller]
fn assert_equal(sources: &[SocketAddr], target: SocketAddr, flags: &str) {
    let sources: Vec<_> = sources.iter().map(SocketAddr::to_string).collect();
    succeeds(format!("port verify --from {} --target {target} {flags}", sources.join(",")).trim_end());
}
