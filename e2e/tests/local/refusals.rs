//! What `codis up` will not do, and how it says so.

use std::{fs, net::TcpListener};

use codis_e2e::Cluster;
use tempfile::TempDir;

use crate::{assert_refused, serve};

#[test]
fn bad_flags_are_refused_before_anything_is_written() {
    let parent = TempDir::new().unwrap();
    let dir = parent.path().join("cluster");
    for (flags, words) in [
        ("--replicas 9", "--replicas"),
        ("--durability some", "replicated or async"),
        ("--failover-timeout 5", "from 100ms to 600s"),
        ("--weight 1", "GROUP=N"),
        ("--groups 0", "--groups"),
        ("--slots 1000", "1024, 2048 or 4096"),
        ("--pin-db 16", "--pin-db"),
        ("--pin-db 1 --unpin-db 1", "both name database 1"),
        ("--persistence tape", "log, snapshot or none"),
        ("--server-config maxmemory", "NAME=VALUE"),
        ("--server-config dir=/", "\"dir\" cannot be set"),
        ("--server-config maxmemory=lots", "maxmemory must be a size"),
        ("--persistence none --server-config appendfsync=no", "only when persistence is the log"),
        ("--password-file /no/such/file", "--password-file"),
        ("--port 65535 --proxies 2", "no room"),
    ] {
        assert_refused(&dir, flags, words);
        assert!(!dir.exists(), "{flags}");
    }
}

#[test]
fn a_port_or_a_directory_in_use_is_refused() {
    let (dir, listener) = (TempDir::new().unwrap(), TcpListener::bind("127.0.0.1:0").unwrap());
    let port = listener.local_addr().unwrap().port();
    assert_refused(dir.path(), &format!("--port {port}"), "choose another --port");
    let cluster = Cluster::start(1);
    assert_refused(cluster.dir(), "", "another `codis up` is running");
    cluster.client().ok("SET still here");
}

#[test]
fn a_directory_is_never_laid_out_afresh() {
    let dir = TempDir::new().unwrap();
    serve(dir.path(), "--groups 3 --persistence none").0.terminate();
    assert_refused(dir.path(), "--slots 2048", "made with --slots 1024");
    assert_refused(dir.path(), "--persistence log", "made with --persistence none");
    fs::write(dir.path().join("record.json"), r#"{"version": 2}"#).unwrap();
    assert_refused(dir.path(), "", "its version is 2");
    fs::write(dir.path().join("record.json"), "{").unwrap();
    assert_refused(dir.path(), "", "remove it to have it rebuilt");
    fs::remove_file(dir.path().join("cluster.json")).unwrap();
    assert_refused(dir.path(), "", "holds a cluster's data but no cluster.json");
}
