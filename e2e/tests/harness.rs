//! The harness's own guarantees, shown on Redis.

use std::{collections::HashSet, time::Duration};

use codis_e2e::{Port, Redis, Signal, Value};

#[test]
fn reserved_ports_are_distinct() {
    let ports: Vec<_> = (0..300).map(|_| Port::reserve()).collect();
    assert_eq!(ports.iter().map(Port::addr).collect::<HashSet<_>>().len(), ports.len());
}

#[test]
fn a_frozen_process_answers_only_once_it_goes_on() {
    let mut redis = Redis::start();
    let mut client = redis.client();
    client.ok(r#"SET key "two\r\nlines""#);
    redis.signal(Signal::STOP);
    client.start("GET key");
    assert_eq!(client.receive_within(Duration::from_millis(50)), None);
    redis.signal(Signal::CONT);
    assert_eq!(client.receive(), Value::from("two\r\nlines"));
}

#[test]
fn a_restart_keeps_the_port_and_folder_and_a_drop_ends_the_process() {
    let mut redis = Redis::start();
    let mut client = redis.client();
    client.pipeline(["SET saved 1", "SAVE", "SET unsaved 1"]);
    redis.restart();
    assert_eq!(client.receive_until_closed(), []);
    let mut client = redis.client().resp3();
    assert_eq!(client.run("MGET saved unsaved"), Value::Array(vec!["1".into(), Value::Null]));
    drop(redis);
    assert_eq!(client.receive_until_closed(), []);
}
