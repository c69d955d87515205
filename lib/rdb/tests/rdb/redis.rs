//! A real redis-server, and what it holds.

use std::{
    fs,
    io::{Read, Write},
    os::unix::net::UnixStream,
    process::{Child, Command, Stdio},
    thread::sleep,
    time::{Duration, Instant},
};

use codis_rdb::*;
use codis_resp::{OwnedArgs, ReplyFramer, Value};
use tempfile::TempDir;

use crate::model::*;

pub(crate) struct Redis {
    socket: UnixStream,
    _process: Process,
    dir: TempDir,
}

struct Process(Child);

impl Drop for Process {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

impl Redis {
    /// Starts a server that has loaded `file`, checking it as strictly as it can.
    pub(crate) fn start(file: Option<&[u8]>) -> Self {
        let dir = tempfile::tempdir().unwrap();
        if let Some(file) = file {
            fs::write(dir.path().join("dump.rdb"), file).unwrap();
        }
        let child = Command::new("redis-server")
            .args("--port 0 --unixsocket socket --logfile log --sanitize-dump-payload yes".split(' '))
            .args(["--save", ""])
            .current_dir(&dir)
            .stdin(Stdio::null())
            .spawn();
        let mut process = Process(child.expect("these tests need redis-server"));
        let deadline = Instant::now() + Duration::from_secs(60);
        loop {
            if let Ok(mut socket) = UnixStream::connect(dir.path().join("socket"))
                && matches!(exchange(&mut socket, &["PING"]), Some(Value::Simple(_)))
            {
                return Self { socket, _process: process, dir };
            }
            let waiting = process.0.try_wait().unwrap().is_none() && Instant::now() < deadline;
            assert!(waiting, "redis-server did not start: {:?}", fs::read_to_string(dir.path().join("log")));
            sleep(Duration::from_millis(10));
        }
    }

    pub(crate) fn call(&mut self, args: &[impl AsRef<[u8]>]) -> Value {
        let reply = exchange(&mut self.socket, args).expect("redis-server answers");
        assert!(!matches!(reply, Value::Error(_)), "{}: {reply:?}", args[0].as_ref().escape_ascii());
        reply
    }

    pub(crate) fn run(&mut self, line: &str) -> Value {
        self.call(&line.split(' ').collect::<Vec<_>>())
    }

    /// Runs `line`, in which `?` stands for `key`.
    pub(crate) fn ask(&mut self, line: &str, key: &[u8]) -> Value {
        self.call(
            &line.split(' ').map(|word| if word == "?" { key } else { word.as_bytes() }).collect::<Vec<_>>(),
        )
    }

    pub(crate) fn save(&mut self) -> Bytes {
        self.run("SAVE");
        fs::read(self.dir.path().join("dump.rdb")).unwrap()
    }

    pub(crate) fn keys(&mut self) -> Keys {
        let mut keys = Keys::new();
        for db in (0..16).rev() {
            self.run(&format!("SELECT {db}"));
            for name in strings(&self.run("KEYS *")) {
                let deadline = self.ask("PEXPIRETIME ?", &name).as_int().filter(|&deadline| deadline >= 0);
                keys.insert((db, name.clone()), (deadline, self.value(&name)));
            }
        }
        keys
    }

    pub(crate) fn value(&mut self, key: &[u8]) -> Data {
        match self.ask("TYPE ?", key).as_str().unwrap() {
            "string" => Data::String(bytes(&self.ask("GET ?", key))),
            "list" => Data::List(strings(&self.ask("LRANGE ? 0 -1", key))),
            "set" => Data::Set(strings(&self.ask("SMEMBERS ?", key)).into_iter().collect()),
            "hash" => Data::Hash(pairs(&self.ask("HGETALL ?", key)).into_iter().collect()),
            "zset" => {
                let scores = pairs(&self.ask("ZRANGE ? 0 -1 WITHSCORES", key)).into_iter();
                let parse = |score| String::from_utf8(score).unwrap().parse().unwrap();
                Data::SortedSet(scores.map(|(member, score)| (member, parse(score))).collect())
            }
            "stream" => stream(&self.ask("XINFO STREAM ? FULL COUNT 0", key)),
            other => panic!("a key of the type {other}"),
        }
    }
}

fn exchange(socket: &mut UnixStream, args: &[impl AsRef<[u8]>]) -> Option<Value> {
    socket.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    socket.write_all(OwnedArgs::new(args).args().request()).ok()?;
    let (mut reply, mut framer, mut chunk) = (Vec::new(), ReplyFramer::default(), [0; 16384]);
    while framer.frame(&reply).unwrap().is_none() {
        let len = socket.read(&mut chunk).ok().filter(|&len| len > 0)?;
        reply.extend_from_slice(&chunk[..len]);
    }
    Some(Value::decode(&reply).unwrap())
}

pub(crate) fn bytes(value: &Value) -> Bytes {
    value.as_bytes().unwrap().to_vec()
}

fn items(value: &Value) -> &[Value] {
    value.as_items().unwrap()
}

fn strings(value: &Value) -> Vec<Bytes> {
    items(value).iter().map(bytes).collect()
}

fn pairs(value: &Value) -> Vec<(Bytes, Bytes)> {
    items(value).chunks(2).map(|pair| (bytes(&pair[0]), bytes(&pair[1]))).collect()
}

fn field<'a>(map: &'a Value, name: &str) -> &'a Value {
    &items(map).chunks(2).find(|pair| pair[0].as_str() == Some(name)).expect(name)[1]
}

fn stream_id(value: &Value) -> StreamId {
    let (ms, seq) = value.as_str().unwrap().split_once('-').unwrap();
    id(ms.parse().unwrap(), seq.parse().unwrap())
}

fn stream(info: &Value) -> Data {
    let entries = items(field(info, "entries")).iter().map(items);
    let meta = StreamMeta {
        last_id: stream_id(field(info, "last-generated-id")),
        max_deleted_id: stream_id(field(info, "max-deleted-entry-id")),
        entries_added: field(info, "entries-added").as_int().unwrap() as u64,
    };
    let entries: Vec<_> = entries.map(|entry| (stream_id(&entry[0]), pairs(&entry[1]))).collect();
    let first_id = entries.first().map_or(id(0, 0), |entry| entry.0);
    assert_eq!(stream_id(field(info, "recorded-first-entry-id")), first_id);
    Data::Stream(entries, meta, items(field(info, "groups")).iter().map(group).collect())
}

fn group(info: &Value) -> Group {
    let consumer = |info| {
        let seen_at_ms = field(info, "seen-time").as_int().unwrap();
        Consumer { name: bytes(field(info, "name")), seen_at_ms, active_at_ms: Some(seen_at_ms) }
    };
    let consumers: Vec<_> = items(field(info, "consumers")).iter().map(consumer).collect();
    let pending = items(field(info, "pending")).iter().map(items).map(|entry| Pending {
        id: stream_id(&entry[0]),
        consumer: consumers.iter().position(|consumer| consumer.name == bytes(&entry[1])).unwrap(),
        delivered_at_ms: entry[2].as_int().unwrap(),
        delivery_count: entry[3].as_int().unwrap() as u64,
    });
    Group {
        name: bytes(field(info, "name")),
        last_delivered_id: stream_id(field(info, "last-delivered-id")),
        entries_read: field(info, "entries-read").as_int().map(|read| read as u64),
        pending: pending.collect(),
        consumers,
    }
}
