//! Scripts give what they give in the real Redis.

use codis_e2e::{Client, Redis, Server, Value};

/// Collects the requests whose replies differ, so that one run shows them all.
struct Pair {
    clients: [Client; 2],
    differences: Vec<String>,
    _servers: [Server; 2],
}

impl Pair {
    fn start() -> Self {
        let servers = [Server::start(), Redis::start()];
        Self { clients: servers.each_ref().map(Server::client), differences: Vec::new(), _servers: servers }
    }

    fn compare(&mut self, request: &[impl AsRef<[u8]>]) {
        let [ours, theirs] = self.clients.each_mut().map(|client| client.call(request));
        if ours != theirs {
            let request: Vec<_> = request.iter().map(|arg| arg.as_ref().escape_ascii().to_string()).collect();
            self.differences.push(format!("{}\n  ours:  {ours:?}\n  Redis: {theirs:?}", request.join(" ")));
        }
    }

    #[track_caller]
    fn assert_agreed(&self) {
        assert!(self.differences.is_empty(), "{}", self.differences.join("\n"));
    }
}

#[test]
fn values_errors_and_libraries_match_in_both_protocols() {
    let mut pair = Pair::start();
    for protocol in ["2", "3"] {
        pair.clients.iter_mut().for_each(|client| drop(client.call(&["HELLO", protocol])));
        include_str!("same.txt").lines().for_each(|script| pair.compare(&["EVAL", script, "0"]));
    }
    pair.assert_agreed();
}

#[test]
fn damaged_json_and_msgpack_are_read_alike() {
    const JSON: &[u8] =
        br#"[{"a":[1,-2.5e3,0.001]},"x\n\u00e9\ud83d\ude00",true,null,{},12345678.912345678]"#;
    const MSGPACK: &[u8] =
        b"\x95\x81\xa1a\xcd\x01\x02\xd1\xff\x00\xca\x3f\xc0\0\0\xd9\x02hi\xdc\0\x02\xc3\xe5\x07";
    let (mut pair, mut random) = (Pair::start(), fastrand::Rng::with_seed(1));
    for (decode, sample) in [("cjson.decode", JSON), ("cmsgpack.unpack", MSGPACK)] {
        let script = format!("return cmsgpack.pack(0, {decode}(ARGV[1]))");
        for _ in 0..1000 {
            let mut text = sample.to_vec();
            for _ in 0..random.usize(1..3) {
                text[random.usize(..sample.len())] = sample[random.usize(..sample.len())];
            }
            text.truncate(random.usize(..4 * sample.len()));
            pair.compare(&[b"EVAL", script.as_bytes(), b"0", &text]);
        }
    }
    pair.assert_agreed();
}

#[test]
fn libraries_move_to_and_from_redis() {
    const LIBRARY: &str = "#!lua name=shop\nlocal calls, call = 0\nredis.register_function{function_name='Count', \
        description='counts', flags={'no-writes', 'allow-stale'}, callback=function(keys, args) \
        call = call or redis.call; calls = calls + 1; return {calls, call('echo', args[1]), keys} end}";
    let mut pair = Pair::start();
    pair.compare(&["FUNCTION", "LOAD", LIBRARY]);
    let dumps = pair.clients.each_mut().map(|client| client.run("FUNCTION DUMP"));
    for (client, dump) in pair.clients.iter_mut().rev().zip(dumps) {
        let reply = client.call(&[b"FUNCTION", &b"RESTORE"[..], dump.as_bytes().unwrap(), b"FLUSH"]);
        assert_eq!(reply, Value::Simple("OK".into()));
    }
    let requests = "FCALL count 1 k a;FCALL_RO Count 0 b;FCALL count 0;FUNCTION LIST WITHCODE LIBRARYNAME S*;\
                    FUNCTION STATS;FUNCTION DELETE shop;FCALL count 0";
    for request in requests.split(';') {
        pair.compare(&request.split(' ').collect::<Vec<_>>());
    }
    pair.assert_agreed();
}
