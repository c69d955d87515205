//! Naming sources and reaching them: slot maps, passwords and TLS.

use std::{fs, path::Path, process::Command};

use codis_e2e::{Port, Process, Server, binary_with_kubernetes};
use codis_topology::SlotCount;
use serde_json::{Value as Json, json};
use tempfile::TempDir;

use crate::{assert_same, await_line, caught_up, fails, finish, source, succeeds, text, workload};

/// Group 3 has the first half of the slots, and group 7 the second.
fn config_dump(masters: [String; 2]) -> Json {
    let slots = (0..1024).map(|id| json!({"id": id, "group_id": if id < 512 { 3 } else { 7 }, "action": {}}));
    let group = |id, master: &String| json!({"id": id, "promoting": {}, "servers": [{"server": master}]});
    json!({"slots": Vec::from_iter(slots), "group": [group(3, &masters[0]), group(7, &masters[1])]})
}

fn file(dir: &Path, bytes: impl AsRef<[u8]>) -> String {
    let path = dir.join("sources");
    fs::write(&path, bytes).unwrap();
    path.display().to_string()
}

#[test]
fn a_codis_group_gives_only_its_own_slots_and_a_write_to_another_stops_the_run() {
    let (groups, target) = ([source(&[]), source(&[])], Server::start());
    let keys = Vec::from_iter((0..20).map(|number| format!("key:{number}")));
    let owner = |key: &str| SlotCount::default().slot_of(key.as_bytes()).index() / 512;
    for (index, group) in groups.iter().enumerate() {
        group.client().run_all(keys.iter().map(|key| format!("SET {key} {index}")));
    }
    let map =
        file(target.dir(), config_dump(groups.each_ref().map(|group| group.addr().to_string())).to_string());
    let flags = format!("--config-dump {map} -t {}", target.addr());
    let mut importer = caught_up(&format!("sync {flags}"));
    succeeds(&format!("verify {flags}"));
    let mut stranger = groups[1 - owner(&keys[0])].client();
    stranger.run_all(["DEL key:0", "SET key:0 moved"]);
    assert_eq!(importer.wait().code(), Some(1));
    assert!(importer.log().contains("gives to another group"));
    for key in &keys {
        assert_eq!(target.client().text(&format!("GET {key}")), owner(key).to_string());
    }
}

#[test]
fn a_slot_map_becomes_a_manifest_however_it_was_saved() {
    let (dir, mut map) = (TempDir::new().unwrap(), config_dump(["old-1:6379".into(), "old-2:6379".into()]));
    map["slots"][5]["action"] = json!({"state": "finished", "target_id": 7});
    let plain = format!("{map:#}");
    let marked = format!("\u{feff}\r\n{}\r\n\r\n", plain.replace('\n', "\r\n"));
    let utf16 = |bytes: fn(u16) -> [u8; 2]| Vec::from_iter(marked.encode_utf16().flat_map(bytes));
    for bytes in [plain.into_bytes(), marked.clone().into(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)]
    {
        let manifest = succeeds(&format!("manifest {} --name shop", file(dir.path(), bytes)));
        let spec = "spec:\n  groups: 2\n  replicasPerGroup: 0\n  layout:\n    - group: 1 # was group 3\n      \
                    slots: \"0-4,6-511\"\n    - group: 2 # was group 7\n      slots: \"5,512-1023\"\n";
        assert!(manifest.ends_with(&format!("  name: \"shop\"\n{spec}")), "{manifest}");
    }
    map["slots"][5]["action"]["state"] = "migrating".into();
    map["slots"][9]["group_id"] = 0.into();
    let path = file(dir.path(), map.to_string());
    assert!(fails(&format!("manifest {path}")).contains("slots 9 have no group"));
    assert!(
        fails(&format!("sync --config-dump {path} -t 127.0.0.1:{}", Port::reserve()))
            .contains("slots 5 are moving")
    );
}

#[test]
fn a_pool_is_chosen_by_name_and_brings_its_password() {
    let (source, target) = (source(&["--requirepass", "123"]), Server::with(&["--requirepass", "p@ss"]));
    let pool = |name| {
        format!(
            "{name}:\r\n  redis: true\r\n  redis_auth: 123\r\n  servers:\r\n  - {}:1 one\r\n",
            source.addr()
        )
    };
    let line = format!("verify --twemproxy {}", file(target.dir(), pool("a") + &pool("b")));
    assert!(fails(&format!("{line} -t {}", target.addr())).contains("--pool: a, b"));
    succeeds(&format!("{line} --pool b -t redis://:p%40ss@{}", target.addr()));
    succeeds(&format!("{line} --pool b -t p@ss@{}", target.addr()));
    let message = fails(&format!("{line} --pool b -t mistaken@{}", target.addr()));
    assert!(message.contains("WRONGPASS") && !message.contains("mistaken"), "{message}");
}

#[test]
fn a_source_is_followed_over_tls_only_if_its_certificate_is_trusted() {
    let (dir, tls_port, target) = (TempDir::new().unwrap(), Port::reserve(), Server::start());
    let path = |name: &str| dir.path().join(name).display().to_string();
    for name in ["right", "wrong"] {
        let request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test \
                       -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=critical,CA:FALSE";
        let files = ["-keyout", &path(&format!("{name}.key")), "-out", &path(name)];
        assert!(
            Command::new("openssl").args(request.split(' ')).args(files).output().unwrap().status.success()
        );
    }
    let (port, certificate, key) = (tls_port.to_string(), path("right"), path("right.key"));
    let source = source(&[
        "--tls-port",
        &port,
        "--tls-cert-file",
        &certificate,
        "--tls-key-file",
        &key,
        "--tls-auth-clients",
        "no",
    ]);
    let sync = |trusted| {
        let mut command = Command::new(binary_with_kubernetes());
        let (from, to) = (format!("rediss://{}", tls_port.addr()), target.addr().to_string());
        command.args(["port", "sync", "-f", &from, "-t", &to, "--cacert", &path(trusted)]);
        command
    };
    assert!(text(&sync("wrong").output().unwrap().stderr).contains("invalid peer certificate"));
    workload::every_type(&mut source.client());
    let mut importer = Process::spawn(sync("right"));
    await_line(&mut importer, "caught up", 1);
    source.client().int("INCR later");
    finish(importer);
    assert_same(&[&source], target.addr());
}
