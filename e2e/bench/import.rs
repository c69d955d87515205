//! Restoring an RDB file through the proxy, beside piping the same data into it as commands.

use std::{
    fs::File,
    io::{BufWriter, Write},
    process::{Command, Stdio},
    thread::sleep,
    time::{Duration, Instant},
};

use codis_e2e::{Cluster, Redis, binary};
use codis_resp::write_command;

use crate::{
    Plan,
    load::{VALUE_64, fill, set_64_bytes},
    machine::peak_resident_bytes_if_running,
    table::{Row, Target},
};

const KEYS: usize = 5_000_000;

pub(crate) fn restore(plan: &Plan) -> Vec<Row> {
    let (keys, source) = (plan.scaled(KEYS), Redis::start());
    fill(source.addr(), &set_64_bytes(), keys);
    let mut client = source.client();
    client.ok("SAVE");
    client.ok("FLUSHALL");
    let (snapshot, commands) = (source.dir().join("dump.rdb"), source.dir().join("commands"));
    let (mut file, mut request) = (BufWriter::new(File::create(&commands).unwrap()), Vec::new());
    for number in 0..keys {
        request.clear();
        write_command(&mut request, ["SET", &format!("key:{number:012}"), VALUE_64]);
        file.write_all(&request).unwrap();
    }
    file.flush().unwrap();

    let [[ours, mebibytes], [piped, _]] = plan.interleaved(&[true, false], |&is_ours| {
        let cluster = Cluster::with(2, &["--replicas", "0"]);
        let mut command = Command::new(if is_ours { binary() } else { "redis-cli".as_ref() });
        if is_ours {
            command.args(["port", "restore", "--target", &cluster.addr().to_string()]).arg(&snapshot);
        } else {
            command
                .args(["--pipe", "-p", &cluster.addr().port().to_string()])
                .stdin(File::open(&commands).unwrap());
        }
        let (started, mut peak_bytes) = (Instant::now(), f64::NAN);
        let mut child = command.stdout(Stdio::null()).spawn().expect("cannot run the importer");
        while child.try_wait().unwrap().is_none() {
            peak_bytes = peak_resident_bytes_if_running(child.id()).unwrap_or(peak_bytes);
            sleep(Duration::from_millis(5));
        }
        let seconds = started.elapsed().as_secs_f64();
        assert!(child.wait().unwrap().success(), "{command:?} failed");
        assert_eq!(cluster.client().int("DBSIZE"), keys as i64, "{command:?} did not store the keys");
        [seconds, peak_bytes / f64::from(1 << 20)]
    });
    let row = |what: &str, unit, ours, peers, target| Row {
        what: what.into(),
        unit,
        ours,
        peers,
        target,
        note: String::new(),
    };
    vec![
        row(
            "Restoring 5 million keys through the proxy",
            "s",
            ours,
            vec![("redis-cli --pipe", piped)],
            Target::Ratio(1.0),
        ),
        row("The importer's peak memory meanwhile", "MiB", mebibytes, Vec::new(), Target::AtMost(128.0)),
    ]
}
