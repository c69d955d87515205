//! `decode`, `dump` and `restore`.

use std::{fs, path::Path, process::Command};

use codis_e2e::{Process, Server, Value, binary, wait_until};
use codis_resp::{split_words, write_command};
use codis_topology::SlotCount;

use crate::{assert_same, cluster, fails, port, source, succeeds, workload};

fn saved(source: &Server) -> String {
    source.client().ok("SAVE");
    source.dir().join("dump.rdb").display().to_string()
}

fn log_file(dir: &Path, lines: &[&str]) -> String {
    let (path, mut bytes) = (dir.join("log.aof"), Vec::new());
    lines.iter().for_each(|line| write_command(&mut bytes, split_words(line.as_bytes()).unwrap()));
    fs::write(&path, bytes).unwrap();
    path.display().to_string()
}

#[test]
fn a_dump_restores_to_the_same_data_and_functions() {
    let (source, target) = (source(&[]), cluster(2));
    let mut client = source.client();
    workload::every_type(&mut client);
    client.text(
        r##"FUNCTION LOAD "#!lua name=lib\nredis.register_function('seven', function() return 7 end)""##,
    );
    let file = source.dir().join("copy.rdb");
    succeeds(&format!("dump -f redis://{} -o {}", source.addr(), file.display()));
    // A dump that fails leaves the earlier one, which is restored below.
    assert!(
        fails(&format!("dump -f wrong@{} -o {}", source.addr(), file.display())).contains("refused AUTH")
    );
    assert!(!file.with_added_extension("partial").exists());
    for _twice in 0..2 {
        succeeds(&format!("restore --ncpu=3 -i {} -t {}", file.display(), target.addr()));
    }
    assert_same(&[&source], target.addr());
    assert_eq!(target.client().int("FCALL seven 0"), 7);
}

#[test]
fn a_stream_too_large_to_travel_whole_keeps_its_groups() {
    let (source, target) = (source(&["--rdbcompression", "no"]), Server::start());
    let mut client = source.client();
    for _ in 0..18 {
        client.call(&["XADD", "stream", "*", "field", &"x".repeat(1 << 20)]);
    }
    client.run_all(["XGROUP CREATE stream g 0", "XREADGROUP GROUP g ada COUNT 1 STREAMS stream >"]);
    succeeds(&format!("restore {} -t {}", saved(&source), target.addr()));
    for command in ["XLEN stream", "XPENDING stream g", "XINFO GROUPS stream"] {
        assert_eq!(target.client().run(command), client.run(command));
    }
}

#[test]
fn a_dump_with_its_commands_and_redis_own_log_both_restore() {
    let (source, target) = (source(&["--appendonly", "yes", "--appendfsync", "always"]), cluster(2));
    let (mut client, file) = (source.client(), source.dir().join("copy.rdb"));
    client.ok("SET early 1");
    let mut dumper = Process::spawn(port(&format!("dump -e -f {} -o {}", source.addr(), file.display())));
    crate::await_line(&mut dumper, "saved a snapshot", 1);
    client.run_all(workload::spanning(1).into_iter().chain(["SET final marker".into()]));
    wait_until("it has all", || fs::read(&file).unwrap().windows(8).any(|bytes| bytes == b"marker\r\n"));
    dumper.kill();
    assert!(fails(&format!("restore {} -t {}", file.display(), target.addr())).contains("give --extra"));
    for input in
        [format!("-e -i {}", file.display()), format!("--aof {}/appendonlydir", source.dir().display())]
    {
        target.client().ok("FLUSHALL");
        succeeds(&format!("restore {input} -t {}", target.addr()));
        assert_same(&[&source], target.addr());
    }
}

#[test]
fn a_log_keeps_a_key_whose_deadline_it_renews_and_has_codis_commands() {
    let (helper, target) = (source(&[]), cluster(2));
    helper.client().ok("SET donor value");
    let payload = format!("{:?}", helper.client().run("DUMP donor"));
    let lines = [
        "SET renewed 1 PXAT 5",
        "PEXPIREAT renewed 4000000000000",
        "SETEX relative 5000 1",
        "SET expired 1 PXAT 5",
        &format!("SLOTSRESTORE one 0 {payload} two 5000000 {payload} doomed 0 {payload}"),
        &format!("SLOTSDEL {}", SlotCount::default().slot_of(b"doomed")),
        &format!("SLOTSRESTORE-ASYNC object three 0 {payload}"),
        "SLOTSRESTORE-ASYNC string gone 0 text",
        "SLOTSRESTORE-ASYNC delete gone",
        "SLOTSRESTORE-ASYNC list list 1 3 a b",
        "SLOTSRESTORE-ASYNC list list 1 3 c",
        "SLOTSRESTORE-ASYNC expire list 0",
        r#"SLOTSRESTORE-ASYNC zset zset 1 1 member "\x00\x00\x00\x00\x00\x00\xf8\x3f""#,
        "SLOTSRESTORE-ASYNC expire zset 5000000",
    ];
    succeeds(&format!("restore {} -t {}", log_file(helper.dir(), &lines), target.addr()));
    let mut client = target.client();
    assert_eq!((client.int("DBSIZE"), client.int("PEXPIRETIME renewed")), (7, 4_000_000_000_000));
    assert_eq!(client.run("MGET one two three"), Value::Array(vec!["value".into(); 3]));
    assert_eq!((client.int("LLEN list"), client.int("TTL list")), (3, -1));
    assert_eq!(client.text("ZSCORE zset member"), "1.5");
    for key in ["relative", "two", "zset"] {
        assert!((4000..=5000).contains(&client.int(&format!("TTL {key}"))));
    }
}

#[test]
fn damage_and_refusals_stop_a_restore_and_are_named() {
    let (source, target) = (source(&[]), Server::start());
    source.client().ok("SET victim 0123456789abcdefghij");
    let path = saved(&source);
    let full = Server::with(&["--maxmemory", "1"]);
    assert!(fails(&format!("restore {path} -t {}", full.addr())).contains(r#"MSET "victim" with OOM"#));
    let good = fs::read(&path).unwrap();
    let mut flipped = good.clone();
    flipped[good.len() - 12] ^= 1;
    let cases = [
        (&good[..good.len() - 15], r#"in key "victim": the data ends too early"#),
        (&flipped, "the checksum is"),
        (b"REDIS0099", "version 99"),
        (b"", "ends too early"),
        (b"*3\r\n$3\r\nSET\r\n$1\r\na", "at offset 0: the data ends amid a command"),
        (b"*1\r\n$5\r\nMULTI\r\n", "amid a transaction"),
        (b"*2\r\n$8\r\nJSON.SET\r\n$1\r\na\r\n", r#"cannot import JSON.SET "a""#),
    ];
    for (bytes, cause) in cases {
        fs::write(&path, bytes).unwrap();
        let message = fails(&format!("restore {path} -t {}", target.addr()));
        assert!(message.contains(cause) && message.contains("offset"), "{message}");
    }
}

#[test]
fn one_database_can_be_chosen_and_deadlines_shifted() {
    let (source, target) = (source(&["--databases", "20"]), Server::start());
    source.client().run_all(["SET a 1 PXAT 4000000000000", "SELECT 17", "SET b 1"]);
    let line = format!("restore {} -t {}", saved(&source), target.addr());
    assert!(fails(&line).contains("database 17"));
    succeeds(&format!("{line} --filterdb=0 --faketime=+1s"));
    assert_eq!(target.client().int("PEXPIRETIME a"), 3_999_999_999_000);
}

#[test]
fn decoding_loses_no_byte_and_answers_to_the_old_name() {
    let source = source(&[]);
    source.client().run_all([
        r#"HSET "\xff" 'a"é' "\x80""#,
        "SELECT 1",
        "ZADD z inf m",
        "PEXPIREAT z 4000000000000",
    ]);
    let old_name = source.dir().join("redis-port");
    std::os::unix::fs::symlink(binary(), &old_name).unwrap();
    let file = saved(&source);
    assert!(fails(&format!("decode -i {file} -o {file}")).contains("would overwrite the input"));
    let output = Command::new(old_name).args(["decode", "-n", "4", "-i", &file]).output().unwrap();
    let expected = r#"{"db":0,"type":"hash","key64":"/w==","field":"a\"é","value64":"gA=="}
{"db":1,"type":"zset","key":"z","index":0,"member":"m","score":"inf"}
{"db":1,"type":"expire","key":"z","expireat":4000000000000}
"#;
    assert_eq!(crate::text(&output.stdout), expected);
}
