//! Streams: waiting, events, approximate trims and `DUMP`.

use codis_e2e::{Client, Redis, Server, Value};

use crate::blocked;

fn one_entry(key: &str, id: &str) -> Value {
    let entry = Value::Array(vec![id.into(), Value::Array(vec!["f".into(), "v".into()])]);
    Value::Array(vec![Value::Array(vec![key.into(), Value::Array(vec![entry])])])
}

#[test]
fn a_reader_at_the_end_gets_only_what_is_added_after_it_began_to_wait() {
    let server = Server::start();
    let mut client = server.client();
    client.text("XADD s 5 f v");
    let mut reader = blocked(&server, "XREAD BLOCK 0 STREAMS other s $ $");
    client.pipeline(["DEL s", "SET s text", "DEL s", "XADD s 4 f v", "XADD s 6 f v"]);
    assert_eq!(reader.receive(), one_entry("s", "6-0"));
    assert_eq!(reader.run("XREAD BLOCK 1 STREAMS s $"), Value::NullArray);
}

#[test]
fn waiting_consumers_take_turns_and_each_entry_goes_to_one() {
    let server = Server::start();
    let mut client = server.client();
    client.ok("XGROUP CREATE s g $ MKSTREAM");
    let mut consumers =
        ["a", "b"].map(|name| blocked(&server, &format!("XREADGROUP GROUP g {name} BLOCK 0 STREAMS s >")));
    client.pipeline(["XADD s 1 f v", "XADD s 2 f v"]);
    assert_eq!(consumers[0].receive(), one_entry("s", "1-0"));
    assert_eq!(consumers[1].receive(), one_entry("s", "2-0"));
    assert_eq!(client.run("XREADGROUP GROUP g b STREAMS s 0"), one_entry("s", "2-0"));
}

#[test]
fn a_waiting_consumer_gets_an_error_when_its_group_goes() {
    let server = Server::start();
    let mut client = server.client();
    let ways = [
        ("XGROUP DESTROY s g", "NOGROUP"),
        ("DEL s", "NOGROUP"),
        ("FLUSHDB", "NOGROUP"),
        ("SET s x", "WRONGTYPE"),
    ];
    for (line, code) in ways {
        client.ok("XGROUP CREATE s g $ MKSTREAM");
        let mut consumer = blocked(&server, "XREADGROUP GROUP g c BLOCK 0 STREAMS s >");
        client.run(line);
        assert!(matches!(consumer.receive(), Value::Error(text) if text.starts_with(code)), "{line}");
    }
}

#[test]
fn events_are_those_of_redis() {
    let flags = ["--notify-keyspace-events", "KA"];
    let [ours, theirs] = [Server::with(&flags), Redis::with(&flags)].map(|server| {
        let mut listener = server.client();
        listener.run("SUBSCRIBE __keyspace@0__:s");
        server.client().pipeline([
            "XADD s 1 f v",
            "XADD s MAXLEN 1 2 f v",
            "XADD s MAXLEN 9 3 f v",
            "XGROUP CREATE s g 0",
            "XGROUP CREATECONSUMER s g a",
            "XGROUP CREATECONSUMER s g a",
            "XREADGROUP GROUP g b STREAMS s >",
            "XCLAIM s g c 0 2",
            "XAUTOCLAIM s g d 0 0",
            "XACK s g 2",
            "XGROUP SETID s g 0",
            "XGROUP DELCONSUMER s g a",
            "XGROUP DESTROY s g",
            "XDEL s 2",
            "XTRIM s MAXLEN 0",
            "XTRIM s MAXLEN 0",
            "XSETID s 9",
            "PUBLISH __keyspace@0__:s end",
        ]);
        let events = std::iter::repeat_with(|| listener.receive().as_items().unwrap()[2].clone());
        events.take_while(|event| *event != "end".into()).collect::<Vec<_>>()
    });
    assert_eq!((ours.len(), ours), (15, theirs));
}

#[test]
fn approximate_trims_stop_where_those_of_redis_do() {
    let [ours, theirs] = [Server::start(), Redis::start()].map(|server| {
        let mut client = server.client();
        client.pipeline((1..=1050).map(|id| format!("XADD s {id} f v")));
        client.pipeline([
            "XTRIM s MAXLEN ~ 1000",
            "XDEL s 3 200",
            "XTRIM s MAXLEN ~ 900",
            "XTRIM s MINID ~ 200",
            "XTRIM s MINID ~ 900 LIMIT 250",
            "XTRIM s MINID 350",
            "XTRIM s MAXLEN ~ 0 LIMIT 99",
            "XTRIM s MAXLEN ~ 0 LIMIT 0",
        ])
    });
    assert_eq!(ours, theirs);
}

#[test]
fn a_stream_goes_to_redis_and_back_through_dump_unchanged() {
    let (server, redis) = (Server::start(), Redis::start());
    let (mut ours, mut theirs) = (server.client(), redis.client());
    theirs.pipeline((1..=250).map(|id| format!("XADD s {id}-{} n {id} f{} 'some text'", id % 3, id / 70)));
    theirs.pipeline([
        "XGROUP CREATE s g 0",
        "XGROUP CREATE s idle $",
        "XGROUP CREATECONSUMER s g nobody",
        "XREADGROUP GROUP g z COUNT 20 STREAMS s >",
        "XREADGROUP GROUP g a COUNT 20 STREAMS s >",
        "XCLAIM s g a 0 6 RETRYCOUNT 7",
        "XDEL s 30 120",
        "XTRIM s MINID 4",
        "XGROUP CREATE empty g 7 MKSTREAM",
    ]);
    let copy = |from: &mut Client, to: &mut Client, key: &str| {
        let payload = from.run(&format!("DUMP {key}"));
        let reply =
            to.call(&[&b"RESTORE"[..], key.as_bytes(), b"0", payload.as_bytes().unwrap(), b"REPLACE"]);
        assert_eq!(reply.as_str(), Some("OK"), "{reply:?}");
    };
    for key in ["s", "empty"] {
        let questions =
            [format!("XRANGE {key} - +"), format!("XINFO GROUPS {key}"), format!("XPENDING {key} g")];
        let everything = format!("XINFO STREAM {key} FULL COUNT 0");
        let original = theirs.run(&everything);
        copy(&mut theirs, &mut ours, key);
        assert_eq!(ours.pipeline(&questions), theirs.pipeline(&questions));
        copy(&mut ours, &mut theirs, key);
        // The first fields count nodes.
        assert_eq!(theirs.run(&everything).as_items().unwrap()[6..], original.as_items().unwrap()[6..]);
    }
}
