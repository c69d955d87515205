//! Backups to S3 and restores from it, while they or the servers are stopped half way.

use codis_e2e::{Cluster, Process, S3, Signal, pid_of, signal, wait_until};
use codis_topology::SlotCount;

use crate::{assert_equal, codis, said};

const MARKER: &str = "codis-restore:1";

fn kill_primary(cluster: &Cluster, group: usize) {
    let state = || cluster.status()["groups"][group - 1].take();
    let before = state();
    let primary = before["members"].as_array().unwrap().iter().find(|member| member["role"] == "primary");
    signal(pid_of(primary.unwrap()), Signal::KILL);
    wait_until("the group serves in a new term", || {
        let now = state();
        now["term"].as_u64() > before["term"].as_u64() && now["ready"] == true
    });
}

#[test]
fn a_backup_and_a_restore_survive_failovers_and_being_killed_and_leave_nothing_behind() {
    let (s3, source) = (S3::start(), Cluster::with(2, &["--replicas", "1"]));
    // The large list is far more than two parts and the sockets hold, and is not with the marker.
    let group_of = |key: &str| usize::from(SlotCount::default().slot_of(key.as_bytes()).0 / 512) + 1;
    let large = (0..).map(|n| format!("list:{n}")).find(|key| group_of(key) != group_of(MARKER)).unwrap();
    let mut client = source.client();
    client.run_all((0..2000).map(|n| format!("SET key:{n} {n}")));
    for n in 0..160 {
        client.call(&["RPUSH", &large, &format!("{n:03}").repeat(100_000)]).as_int().unwrap();
    }
    wait_until("the replicas are in sync", || source.status()["ready"] == true);
    let start = |line: String| {
        let mut command = codis(&line);
        s3.configure(&mut command);
        Process::spawn(command)
    };
    let run = |line: String, succeeds| said(s3.configure(&mut codis(&line)), succeeds);
    let store = format!("s3://{}/codis", S3::BUCKET);
    let create = |to: &str| format!("backup create nightly --to {to} --dir {}", source.dir().display());
    assert!(run(create("s3://no-such-bucket"), false).contains("NoSuchBucket"));

    let frozen_amid_upload = || {
        let mut backup = start(create(&store));
        backup.wait_for("an upload is open", || s3.open_uploads().pop());
        backup.signal(Signal::STOP);
        backup
    };
    let mut backup = frozen_amid_upload();
    [Signal::TERM, Signal::CONT].into_iter().for_each(|which| backup.signal(which));
    assert!(!backup.wait().success() && backup.log().contains("interrupted"));
    assert_eq!((s3.keys(), s3.open_uploads()), (vec![], vec![]));

    s3.put("codis/nightly/group-1-0badf00d-1.rdb", b"what a killed run left");
    let mut backup = frozen_amid_upload();
    kill_primary(&source, group_of(&large));
    backup.signal(Signal::CONT);
    assert!(backup.wait().success() && backup.log().contains("broke off, and starts again"));
    assert_eq!((s3.keys().len(), s3.open_uploads()), (3, vec![]), "{:?}", s3.keys());
    assert!(run(format!("backup list {store}"), true).contains("nightly  Complete"));

    let folder = source.dir().join("backups/killed");
    let mut killed = start(format!("backup create killed --dir {}", source.dir().display()));
    let is_draft = |file: std::fs::DirEntry| {
        file.file_name().to_string_lossy().contains(".rdb#")
            && file.metadata().is_ok_and(|it| it.len() > 1 << 20)
    };
    killed.wait_for("the large file is begun", || {
        folder.read_dir().ok()?.flatten().any(is_draft).then_some(())
    });
    killed.kill();
    run(format!("backup delete {}", folder.display()), true);
    assert!(!folder.exists());

    let target = Cluster::start(2);
    let (mut client, line) =
        (target.client(), format!("backup restore {store}/nightly --dir {}", target.dir().display()));
    let mut length = || client.run(&format!("LLEN {large}")).as_int();
    let mut killed = start(line.clone());
    killed.wait_for("a part of the list is there", || length().filter(|&items| items > 0));
    killed.kill();
    assert!(length() < Some(160));

    let mut restore = start(line.clone());
    wait_until("it loads", || restore.log().contains(" keys from group-") || restore.exit_status().is_some());
    restore.signal(Signal::STOP);
    // With no replica and no log, the server comes back empty.
    kill_primary(&target, group_of(&large));
    restore.signal(Signal::CONT);
    assert!(restore.wait().success());
    assert!(
        restore.log().contains("an earlier run did not finish")
            && restore.log().contains("changed its primary")
    );
    assert_equal(&[source.addr()], target.addr(), "");
    assert!(run(line, false).contains("a restore needs an empty one"));

    // A Job that is run again after it has finished succeeds, and writes nothing.
    let (dir, mut client) = (target.dir().display(), target.client());
    let record = std::fs::read(target.dir().join("record.json")).unwrap();
    let topology = serde_json::from_slice::<serde_json::Value>(&record).unwrap()["topology"].take();
    let [id, seed] = [&topology["cluster"], &topology["groups"][0]["primary"]["controlAddr"]]
        .map(|it| it.as_str().unwrap());
    client.ok("SET key:1 newer");
    let job =
        format!("backup job --location {store}/nightly --report-file {dir}/report restore --sole-writer");
    run(format!("{job} --cluster-id {id} --cluster-secret-file {dir}/secret --seed {seed}"), true);
    assert_eq!(client.text("GET key:1"), "newer");

    run(format!("backup delete {store}/nightly"), true);
    assert_eq!(s3.keys(), [""; 0]);
}
