//! What replication asks of persistence. What clients see is tested with real processes, in `e2e`.

use std::path::Path;

use codis_resp::write_command;

use super::task::TURN;
use crate::{Config, Server, codec::Snapshot, db::effects::Effects};

fn start(dir: &Path, logs: bool) -> Server {
    let mut config = Config::default();
    (config.port, config.dir, config.persistence.log) = (0, dir.into(), logs);
    let mut server = Server::bind(config, None).unwrap();
    server.load().unwrap();
    server
}

fn await_log(server: &mut Server) {
    let deadline = std::time::Instant::now() + std::time::Duration::from_secs(60);
    while server.persistence.logged_offset() != Some(server.db.effects.offset()) {
        assert!(std::time::Instant::now() < deadline, "the log does not catch up");
        server.settle_effects();
        server.serve_ready_clients(std::time::Duration::from_millis(10));
        server.tend_persistence();
    }
}

/// Returns the length of the unit.
fn follow_a_write_of(key: &str, server: &mut Server) -> u64 {
    let (mut primary, mut request) = (Effects::default(), Vec::new());
    write_command(&mut request, ["SET", key, "1"]);
    primary.set_recording(true);
    primary.record_request(0, None, &request);
    primary.end_unit();
    primary.drain(|unit| {
        assert!(server.follow_effects(&unit[..unit.len() - 1]).is_err());
        server.follow_effects(unit).unwrap();
    });
    primary.offset()
}

/// Starts from a copy of the files as they are, as after a kill: gives the keys, offset and history.
fn after_a_crash(dir: &Path) -> (Vec<String>, u64, String) {
    let copy = tempfile::tempdir().unwrap();
    assert!(
        std::process::Command::new("cp")
            .arg("-R")
            .args([&dir.join("."), copy.path()])
            .status()
            .unwrap()
            .success()
    );
    let server = start(copy.path(), false);
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    let mut keys: Vec<_> =
        server.db.tables(0).flat_map(|(_, table)| table.iter()).map(|entry| text(entry.key())).collect();
    keys.sort();
    (keys, server.db.effects.offset(), text(server.persistence.history()))
}

#[test]
fn the_disk_holds_the_old_history_until_it_has_all_of_the_new() {
    let dir = tempfile::tempdir().unwrap();
    let mut server = start(dir.path(), true);
    server.set_history(b"first");
    let old_offset = follow_a_write_of("old", &mut server);
    await_log(&mut server);
    let old = (vec!["old".into()], old_offset, "first".into());
    assert_eq!(after_a_crash(dir.path()), old);

    let mut sent = Snapshot::empty(server.layout());
    (sent.offset, sent.history) = (7, b"second".to_vec());
    sent.aux.insert(b"extra".to_vec(), b"field".to_vec());
    let received = Snapshot::read(&sent.clone().write(Vec::new()).unwrap()[..], server.layout()).unwrap();
    assert_eq!(received.aux, sent.aux);

    let base_is_held_up = TURN.lock();
    server.install(received).unwrap();
    let new_offset = 7 + follow_a_write_of("new", &mut server);
    server.settle_effects();
    server.persistence.log.as_ref().unwrap().writer.flush(false).unwrap();
    assert_eq!(server.persistence.logged_offset(), None);
    assert_eq!(after_a_crash(dir.path()), old);

    drop(base_is_held_up);
    await_log(&mut server);
    assert_eq!(after_a_crash(dir.path()), (vec!["new".into()], new_offset, "second".into()));
}
