//! Backups that must not be restored, and clusters that cannot hold one.

use std::fs;

use codis_e2e::Cluster;
use serde_json::{Value as Json, json};

use crate::{assert_equal, assert_fails, manifest, succeeds};

#[test]
fn each_kind_of_damage_is_refused_by_name_before_anything_is_written() {
    let (source, target, store) = (Cluster::start(2), Cluster::start(1), tempfile::tempdir().unwrap());
    source.client().run_all((0..500).map(|n| format!("SET key:{n} {n}")));
    succeeds(&format!("backup create good --to {} --dir {}", store.path().display(), source.dir().display()));
    let folder = store.path().join("good");
    let (listed, shown) = (manifest(&folder), folder.display());
    let restore = |into: &Cluster| format!("backup restore {shown} --dir {}", into.dir().display());
    let [first, last] = [0, 1].map(|index| listed["files"][index]["name"].as_str().unwrap());

    let content = fs::read(folder.join(last)).unwrap();
    let mut flipped = content.clone();
    flipped[content.len() / 2] ^= 1;
    let edited = |edit: &dyn Fn(&mut Json)| {
        let mut manifest = listed.clone();
        edit(&mut manifest);
        Some(manifest.to_string().into_bytes())
    };
    let set = |pointer: &str, value: Json| edited(&|it| *it.pointer_mut(pointer).unwrap() = value.clone());
    const MANIFEST: &str = "manifest.json";
    for (file, bytes, blamed, words) in [
        (last, None, last, "is missing"),
        (last, Some(content[..1000].to_vec()), last, "has 1000 bytes"),
        (last, Some(flipped), last, "is damaged"),
        (MANIFEST, None, MANIFEST, "is missing"),
        (MANIFEST, Some(listed.to_string().as_bytes()[..200].to_vec()), MANIFEST, "is damaged"),
        (MANIFEST, set("/version", json!(2)), MANIFEST, "is of version 2"),
        (
            MANIFEST,
            set("/files", json!([listed["files"][0]])),
            MANIFEST,
            "has no file for the slots 512-1023",
        ),
        (MANIFEST, set("/files/1/slots", json!("500-1023")), MANIFEST, "lists the slots 500-511 twice"),
        (MANIFEST, set("/files/1/name", json!("../other.rdb")), MANIFEST, "lists the file"),
        (
            MANIFEST,
            set("/files/1/sha256", listed["files"][0]["sha256"].clone()),
            last,
            "is damaged: its SHA-256",
        ),
        (MANIFEST, set("/files/1/keys", json!(1)), last, "is damaged: it has 2"),
        (
            MANIFEST,
            edited(&|it| (it["files"][0]["slots"], it["files"][1]["slots"]) = (json!("0"), json!("1-1023"))),
            first,
            "is damaged: it has a key of slot",
        ),
    ] {
        let (path, aside) = (folder.join(file), store.path().join("aside"));
        fs::rename(&path, &aside).unwrap();
        bytes.into_iter().for_each(|bytes| fs::write(&path, bytes).unwrap());
        for line in [format!("backup verify {shown}"), restore(&target)] {
            assert_fails(&line, &format!("{shown}/{blamed} {words}"));
        }
        assert_eq!(target.client().int("DBSIZE"), 0);
        fs::rename(aside, path).unwrap();
    }
    assert!(succeeds(&format!("backup verify {shown}")).contains("is sound: 500 key(s)"));
    succeeds(&restore(&target));
    assert_equal(&[source.addr()], target.addr(), "");

    // Whether the marker is among the keys that are evicted is left to chance.
    let small = Cluster::with(
        1,
        &["--server-config", "maxmemory=6mb", "--server-config", "maxmemory-policy=allkeys-random"],
    );
    source.client().run_all((0..500).map(|n| format!("SETRANGE key:{n} 20000 {n}")));
    let dir = source.dir().display();
    succeeds(&format!("backup create large --dir {dir}"));
    assert_fails(
        &format!("backup restore {dir}/backups/large --dir {}", small.dir().display()),
        "evicted or lost",
    );

    fs::write(folder.join("notes.txt"), "not the backup's").unwrap();
    assert!(succeeds(&format!("backup delete {shown}")).starts_with("Deleted 3 file(s)"));
    assert_eq!(
        Vec::from_iter(fs::read_dir(&folder).unwrap().map(|it| it.unwrap().file_name())),
        ["notes.txt"]
    );
    assert!(succeeds(&format!("backup list {}", store.path().display())).contains("good  Unusable"));

    fs::write(folder.join(MANIFEST), r#"{"name": "another program's"}"#).unwrap();
    assert_fails(&format!("backup delete {shown}"), "there is no backup");
    assert!(folder.join(MANIFEST).exists());
}
