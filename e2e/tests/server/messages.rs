//! Pub/Sub and keyspace events.

use codis_e2e::{Client, Server, Value, wait_until};

fn heard(client: &mut Client) -> String {
    let message = client.receive();
    message.as_items().unwrap().iter().map(|part| part.as_str().unwrap()).collect::<Vec<_>>().join(" ")
}

#[test]
fn a_message_reaches_channels_and_patterns_but_shard_channels_stand_apart() {
    let server = Server::start();
    let (mut publisher, mut listener) = (server.client(), server.client());
    listener.pipeline(["SUBSCRIBE news", "PSUBSCRIBE n*", "SSUBSCRIBE news"]);
    assert_eq!([publisher.int("PUBLISH news one"), publisher.int("SPUBLISH news two")], [2, 1]);
    assert_eq!(
        [(); 3].map(|()| heard(&mut listener)),
        ["message news one", "pmessage n* news one", "smessage news two"]
    );
    assert!(listener.error("GET key").starts_with("ERR Can't execute 'get'"));
    drop(listener);
    wait_until("its subscriptions end", || publisher.int("PUBLISH news three") == 0);
}

#[test]
fn a_resp3_subscriber_gets_its_own_message_after_the_whole_reply() {
    let server = Server::start();
    let mut client = server.client().resp3();
    client.run("SUBSCRIBE news");
    let replies = client.pipeline(["MULTI", "PUBLISH news one", "INCR n", "EXEC"]);
    assert_eq!(replies[3], Value::Array(vec![Value::Int(1), Value::Int(1)]));
    assert_eq!(client.receive(), Value::Push(["message", "news", "one"].map(Value::from).into()));
}

#[test]
fn keyspace_events_follow_the_classes_that_are_set() {
    let server = Server::with(&["--notify-keyspace-events", "KEgx"]);
    let (mut client, mut listener) = (server.client(), server.client());
    listener.run("PSUBSCRIBE *");
    client.pipeline([
        "SELECT 2",
        "SET key 1",
        "DEL missing",
        "DEL key",
        "CONFIG SET notify-keyspace-events Ehx",
    ]);
    client.pipeline(["HSET hash f v", "PEXPIRE hash 50"]);
    for expected in [
        "__keyspace@2__:key del",
        "__keyevent@2__:del key",
        "__keyevent@2__:hset hash",
        "__keyevent@2__:expired hash",
    ] {
        assert_eq!(heard(&mut listener), format!("pmessage * {expected}"));
    }
}
