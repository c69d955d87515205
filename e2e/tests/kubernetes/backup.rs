//! Backups, restores and schedules, against an S3 server that listens beside the API server.

use std::collections::BTreeSet;

use codis_e2e::{Authority, Client, ELLIPTIC, S3, Signal};
use serde_json::{Value as Json, json};

use crate::{
    lab::{OwnOperator, TIMEOUT, eventually, run, share_operator},
    load::{Mirrored, loses_no_acknowledged_write},
    namespace::{Namespace, cluster, migration},
};

/// The test bed's own address on the network of its nodes.
const HOST: &str = "10.200.0.1";
const COMPLETE: &str =
    r#"get codisbackups -o jsonpath={.items[?(@.status.phase=="Complete")].metadata.name}"#;

/// The objects in a file of examples, not yet applied.
fn objects(namespace: &Namespace, file: &str) -> Vec<Json> {
    let text = namespace.kubectl(&format!("create --dry-run=client -o json -f {file}"));
    serde_json::Deserializer::from_str(&text).into_iter().map(Result::unwrap).collect()
}

/// Gives a cluster few pods, and mutual TLS, which its Jobs must then speak.
fn shrink(cluster: &mut Json) {
    let spec = &mut cluster["spec"];
    (spec["replicasPerGroup"], spec["proxy"]) = (json!(0), json!({"replicas": 1}));
    (spec["tls"], spec["pinnedDatabases"]) = (json!({"clusterSecret": {"name": "trust"}}), json!([1]));
}

fn connect(namespace: &Namespace, cluster: &str) -> Client {
    let mut client = namespace.connect(cluster).0;
    client.ok(&format!("AUTH {}", namespace.secret(&format!("{cluster}-auth"), "password")));
    client
}

fn wait_for(namespace: &Namespace, backup: &str, condition: &str) -> Json {
    namespace.kubectl(&format!("wait codisbackup/{backup} --for=condition={condition} {TIMEOUT}"));
    namespace.get(&format!("codisbackup/{backup}"))["status"].take()
}

/// The names of the backups that have files in the store.
fn stored(s3: &S3) -> BTreeSet<String> {
    let name = |key: &String| Some(key.split('/').nth(1)?.rsplit_once('-')?.0.to_owned());
    s3.keys().iter().filter_map(name).collect()
}

#[test]
fn on_testbed_three_groups_restore_into_two_damage_is_named_and_a_schedule_prunes() {
    let (operator, namespace) = (share_operator(), Namespace::new());
    assert!(namespace.lab.is_testbed(), "elsewhere, leave it out with `--skip on_testbed`");
    let authority = Authority::new("store");
    let certificates = authority.issue_for(&format!("IP:{HOST}"), ELLIPTIC, &[&authority]);
    let mut s3 = S3::listen(HOST.parse().unwrap(), Some(&certificates));
    let credentials = S3::CREDENTIALS.map(|(name, value)| format!("--from-literal={name}={value}"));
    namespace.kubectl(&format!("create secret generic s3 {}", credentials.join(" ")));
    namespace.kubectl(&format!("create secret generic trust --from-file={}", certificates.display()));
    namespace.kubectl("create serviceaccount archivist");

    let [mut shop, backup] = objects(&namespace, "examples/backup.yaml").try_into().unwrap();
    shrink(&mut shop);
    let destination = &mut shop["spec"]["backup"]["destination"];
    (destination["endpoint"], destination["caSecret"]) = (json!(s3.endpoint()), json!({"name": "trust"}));
    destination["serviceAccountName"] = json!("archivist");
    namespace.apply(&shop);
    namespace.wait_ready("shop");
    let mut model = Mirrored::new(connect(&namespace, "shop"));
    let mut writer = connect(&namespace, "shop");
    writer.ok("SELECT 1");
    writer.ok("MSET a 1 b 2");
    writer.ok("SELECT 3");
    let mut moving = migration("slow", json!({"slots": "0-299", "toGroup": 3, "bytesPerSecond": 1000}));
    moving["spec"]["cluster"] = "shop".into();
    namespace.apply(&moving);
    loses_no_acknowledged_write(&mut writer, || {
        namespace.apply(&backup);
        wait_for(&namespace, "before-upgrade", "Complete");
    });
    assert_ne!(namespace.get("slotmigration/slow")["status"]["phase"], "Online");
    namespace.kubectl("delete slotmigration/slow");
    let status = wait_for(&namespace, "before-upgrade", "Complete");
    assert!(status["keys"].as_u64() > Some(1000) && status["bytes"].as_u64() > Some(10_000), "{status}");
    assert!(namespace.cluster_metric("shop", "codis_cluster_last_backup_timestamp_seconds") > Some(0.0));

    let file = s3.keys().into_iter().find(|key| key.contains("group-2")).unwrap();
    let content = s3.get(&file);
    s3.put(&file, &content[..content.len() - 1]);
    let [mut copy] = objects(&namespace, "examples/restore.yaml").try_into().unwrap();
    shrink(&mut copy);
    let mut unpinned = copy.clone();
    unpinned["spec"]["pinnedDatabases"] = json!([]);
    namespace.apply(&unpinned);
    namespace.wait_unready("shop-copy", "database 1 is pinned in the backup");
    namespace.apply(&copy);
    namespace
        .wait_unready("shop-copy", &format!("s3://{}/{file} has {} bytes", S3::BUCKET, content.len() - 1));
    namespace.wait_unready("shop-copy", "RestoreFailed");
    let set_restore = |cluster: &str, restore: Json| {
        let patch = json!({"spec": {"restore": restore}}).to_string();
        run(namespace.command(&format!("patch codiscluster/{cluster} --type=merge -p")).arg(patch), "")
    };
    assert!(set_restore("shop-copy", Json::Null).unwrap_err().contains("cannot be removed"));
    assert!(set_restore("shop", json!({"backup": "any"})).unwrap_err().contains("for a new cluster"));

    // The store is mended, and holds the next attempt up while its pod and the operator are taken away.
    s3.put(&file, &content);
    drop(operator);
    let operator = OwnOperator::take();
    s3.process.signal(Signal::STOP);
    namespace.kubectl(&format!("delete job/shop-copy-restore --cascade=foreground {TIMEOUT}"));
    let running = "pods -l job-name=shop-copy-restore --field-selector status.phase=Running";
    let pod = eventually("the restore runs again", || namespace.names(running).pop());
    namespace.wait_unready("shop-copy", "Restoring");
    let spec = namespace.get(&pod)["spec"].take();
    assert!(spec["serviceAccountName"] == "archivist" && !spec.to_string().contains(S3::CREDENTIALS[1].1));
    assert_eq!(namespace.names("deployments"), ["deployment.apps/shop-proxy"]);
    operator.scale(0);
    namespace.crash(pod.trim_start_matches("pod/"));
    s3.process.signal(Signal::CONT);
    namespace.kubectl(&format!("wait job/shop-copy-restore --for=condition=Complete {TIMEOUT}"));
    drop(operator);
    let _operator = share_operator();
    namespace.wait_ready("shop-copy");
    model.cluster = connect(&namespace, "shop-copy");
    model.compare();
    let mut client = connect(&namespace, "shop-copy");
    let replies = client.pipeline(["SELECT 3", "GET acknowledged:59", "SELECT 1", "RENAME a b", "GET b"]);
    assert_eq!([replies[1].as_str(), replies[4].as_str()], [Some("59"), Some("1")]);
    eventually("the Jobs have gone", || namespace.names("jobs").is_empty().then_some(()));

    // Made again over its volumes, and with no CodisBackup to go by, it does not overwrite what it has since got.
    namespace.kubectl(&format!("delete codisbackup/before-upgrade codiscluster/shop-copy {TIMEOUT}"));
    copy["spec"]["restore"] = json!({"location": status["location"]});
    namespace.apply(&cluster("shop-copy", copy["spec"].take()));
    check_schedule(&namespace, &s3);
    namespace.wait_unready("shop-copy", "RestoreRefused");
    set_restore("shop-copy", Json::Null).unwrap();
    namespace.wait_ready("shop-copy");
    assert_eq!(namespace.app("shop-copy").run("-n 1 GET b"), "1");

    check_timeout(&namespace, &mut s3, backup);
    check_verbs_and_deletion(&namespace, &s3, &shop["spec"]["backup"]);
}

fn check_timeout(namespace: &Namespace, s3: &mut S3, mut backup: Json) {
    namespace.patch("codiscluster/shop", json!({"backup": {"timeoutSeconds": 2}}));
    namespace.wait_ready("shop");
    s3.process.signal(Signal::STOP);
    backup["metadata"]["name"] = "stuck".into();
    namespace.apply(&backup);
    let status = wait_for(namespace, "stuck", "Failed");
    assert!(status["message"].as_str().unwrap().contains("deadline"), "{status}");
    s3.process.signal(Signal::CONT);
}

fn check_verbs_and_deletion(namespace: &Namespace, s3: &S3, options: &Json) {
    let create = format!("backup create last --to s3://{}/elsewhere --cluster shop-copy", S3::BUCKET);
    assert!(namespace.codis(&create).unwrap_err().contains("has no spec.backup"));
    namespace.patch("codiscluster/shop-copy", json!({"backup": options}));
    assert!(namespace.codis(&create).unwrap().contains("/elsewhere/last-"));
    assert!(namespace.codis("backup list --cluster shop-copy").unwrap().contains("last  Complete"));

    let complete = namespace.kubectl(COMPLETE);
    for name in complete.split(' ') {
        let backup = format!("codisbackup/{name}");
        namespace.patch(&backup, json!({"deletionPolicy": "Delete"}));
        eventually("it has the finalizer", || namespace.get(&backup)["metadata"].get("finalizers").map(drop));
    }
    let mut expected: BTreeSet<_> =
        complete.split(' ').chain(["before-upgrade"]).map(str::to_owned).collect();
    namespace.kubectl(&format!("delete codiscluster/shop-copy {TIMEOUT}"));
    assert_eq!(stored(s3), expected);
    namespace.kubectl(&format!("delete codisbackup/last {TIMEOUT}"));
    assert!(expected.remove("last"));
    namespace.kubectl(&format!("delete namespace {} --wait=false", namespace.name));
    eventually("no backup holds the namespace up", || {
        namespace.names("codisbackups").is_empty().then_some(())
    });
    assert_eq!(stored(s3), expected);
}

fn check_schedule(namespace: &Namespace, s3: &S3) {
    const SCHEDULE: &str = "codisbackupschedule/nightly";
    namespace.kubectl("apply -f examples/backup-schedule.yaml");
    namespace.kubectl(&format!("wait {SCHEDULE} --for=condition=Ready {TIMEOUT}"));
    assert!(namespace.get(SCHEDULE)["status"]["nextAt"].as_str().unwrap().ends_with("T02:30:00Z"));
    namespace.patch(SCHEDULE, json!({"schedule": "* * * * * *", "keep": 1}));
    let scheduled = || stored(s3).into_iter().filter(|name| name.starts_with("nightly"));
    let first = eventually("the schedule fires", || scheduled().next());
    eventually("the first backup is pruned", || scheduled().all(|name| name != first).then_some(()));

    // Backups that fail push out no good one.
    let mut nowhere = namespace.get("codiscluster/shop")["spec"]["backup"]["destination"].take();
    nowhere["caSecret"] = json!({"name": "s3-not-pem"});
    namespace.kubectl("create secret generic s3-not-pem --from-literal=ca.crt=nonsense");
    namespace.patch(SCHEDULE, json!({"destination": nowhere}));
    eventually("the schedule says why it fails", || {
        let ready = namespace.get(SCHEDULE)["status"]["conditions"][0].to_string();
        (ready.contains("BackupFailed") && ready.contains("does not hold certificates")).then_some(())
    });
    assert_eq!(namespace.cluster_metric("shop", "codis_cluster_last_backup_failed"), Some(1.0));
    namespace.kubectl(&format!("delete {SCHEDULE}"));
    eventually("one complete backup is left, with its files", || {
        scheduled().eq([namespace.kubectl(COMPLETE)]).then_some(())
    });
}
