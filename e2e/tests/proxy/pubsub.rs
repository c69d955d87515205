//! Pub/Sub across workers, proxies and groups.

use codis_e2e::{Redis, Server, Value, Wired, wait_until};

use crate::{bulks, cluster, cluster_of, slot_of};

#[test]
fn a_subscribers_conversation_is_that_of_redis_in_both_protocols() {
    let (cluster, redis) = (cluster(2, &[]), Redis::start());
    for hello in ["", "HELLO 3\r\n"] {
        let [ours, theirs] = [cluster.client(), redis.client()].map(|mut client| {
            client.send_raw(format!(
                "{hello}UNSUBSCRIBE\r\nSUBSCRIBE a b a\r\nPSUBSCRIBE a*\r\nSSUBSCRIBE s\r\nPING\r\nPING x\r\nGET key\r\n\
                 UNSUBSCRIBE b c\r\nUNSUBSCRIBE\r\nPUNSUBSCRIBE\r\nSUNSUBSCRIBE\r\nGET key\r\nSUBSCRIBE a\r\nRESET\r\nPING\r\nQUIT\r\n"
            ));
            client.receive_until_closed().split_off(usize::from(!hello.is_empty()))
        });
        assert_eq!(ours, theirs);
    }
}

#[test]
fn a_message_to_its_own_publisher_never_lands_inside_a_reply() {
    let (cluster, server) = (cluster(2, &[]), Server::start());
    let script = r#"EVAL "return {redis.call('publish', 'own', 'x'), 7}" 0"#;
    let ints = |ints: [i64; 2]| Value::Array(ints.map(Value::Int).into());
    for mut client in [cluster.client().resp3(), server.client().resp3()] {
        client.run("SUBSCRIBE own");
        client.send_raw(format!("MULTI\r\nPUBLISH own x\r\nEXISTS key\r\nEXEC\r\n{script}\r\n"));
        let (pushes, replies): (Vec<_>, Vec<_>) =
            (0..7).map(|_| client.receive()).partition(|value| matches!(value, Value::Push(_)));
        assert_eq!(pushes, vec![Value::Push(["message", "own", "x"].map(Value::from).into()); 2]);
        assert_eq!(replies[3..], [ints([1, 0]), ints([1, 7])]);
    }
}

#[test]
fn each_subscriber_on_any_proxy_gets_each_message_once_and_is_counted() {
    let mut cluster = cluster(3, &["--threads", "2"]);
    cluster.add_proxy(&["--threads", "1"]);
    let mut subscribers = [0, 0, 0, 1].map(|proxy| cluster.proxies[proxy].client());
    subscribers.iter_mut().for_each(|subscriber| drop(subscriber.run("SUBSCRIBE news")));
    let (mut by_pattern, mut publisher) = (cluster.client().resp3(), cluster.proxies[1].client());
    by_pattern.run("PSUBSCRIBE n*");
    assert_eq!(publisher.pipeline((0..100).map(|n| format!("PUBLISH news {n}"))), vec![Value::Int(5); 100]);
    for n in (0..100).map(|n| n.to_string()) {
        subscribers
            .iter_mut()
            .for_each(|subscriber| assert_eq!(subscriber.receive(), bulks(["message", "news", &n])));
        assert_eq!(by_pattern.receive(), Value::Push(["pmessage", "n*", "news", &n].map(Value::from).into()));
    }
    assert_eq!(publisher.run("PUBSUB NUMSUB news"), Value::Array(vec!["news".into(), Value::Int(4)]));
    assert_eq!(publisher.run("PUBSUB CHANNELS"), bulks(["news"]));
    drop((subscribers, by_pattern));
    wait_until("nobody listens", || publisher.int("PUBLISH news last") == 0);
}

#[test]
fn a_message_published_in_a_transaction_on_any_group_arrives() {
    let cluster = cluster(2, &[]);
    let mut subscriber = cluster.client();
    subscriber.run("SUBSCRIBE done");
    for key in [0, 1].map(|group| cluster.key_on(group, "job")) {
        cluster.client().pipeline([
            "MULTI",
            &format!("SET {key} result"),
            &format!("PUBLISH done {key}"),
            "EXEC",
        ]);
        assert_eq!(subscriber.receive(), bulks(["message", "done", &key]));
    }
}

#[test]
fn keyspace_events_come_from_every_group_also_a_new_or_restarted_one() {
    let flags = ["--notify-keyspace-events", "Ex"];
    let mut cluster = cluster_of(Wired::of_servers(2, &flags), &[]);
    let (mut subscriber, mut client) = (cluster.client(), cluster.client());
    subscriber.run("SUBSCRIBE __keyevent@0__:expired");
    cluster.add_group(&flags);
    cluster.assign(slot_of(&cluster, "new"), 2);
    cluster.servers[1].restart();
    cluster.publish();
    for (group, key) in [cluster.key_on(0, "key"), cluster.key_on(1, "key"), "new".into()].iter().enumerate()
    {
        let mut server = cluster.servers[group].session();
        wait_until("the proxy has subscribed", || server.run("PUBSUB CHANNELS") != bulks([]));
        client.ok(&format!("SET {key} value PX 1"));
        assert_eq!(subscriber.receive(), bulks(["message", "__keyevent@0__:expired", key]));
    }
}

#[test]
fn messages_flow_while_a_group_is_dead() {
    let mut cluster = cluster(2, &[]);
    let (mut subscriber, mut publisher, channel) =
        (cluster.client(), cluster.client(), cluster.key_on(0, "channel"));
    cluster.servers[0].kill();
    subscriber.run(&format!("SUBSCRIBE {channel}"));
    wait_until("the message is published", || {
        publisher.run(&format!("PUBLISH {channel} hello")) == Value::Int(1)
    });
    assert_eq!(subscriber.receive(), bulks(["message", &channel, "hello"]));
}
