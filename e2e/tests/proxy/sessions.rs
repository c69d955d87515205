//! What a client library sees when it connects, and that clients on shared links stay apart.

use std::io::Write;

use codis_e2e::{Value, wait_until};

use crate::{assert_error, bulks, client_figure, cluster, simple};

#[test]
fn a_password_is_needed_for_everything_but_auth_hello_and_quit() {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    writeln!(file, "sesame").unwrap();
    let cluster = cluster(1, &["--password-file", file.path().to_str().unwrap()]);
    let mut client = cluster.client();
    for line in ["GET key", "PING", "INFO", "MULTI", "SUBSCRIBE news", "HELLO 3"] {
        assert_error(&client.run(line), "NOAUTH");
    }
    for line in ["AUTH wrong", "AUTH root sesame", "HELLO 3 AUTH default wrong"] {
        assert_error(&client.run(line), "WRONGPASS");
    }
    assert_eq!(client.pipeline(["AUTH sesame", "SET key value", "RESET"]), ["OK", "OK", "RESET"].map(simple));
    assert_error(&client.run("GET key"), "NOAUTH");
    assert!(matches!(client.run("HELLO 3 AUTH default sesame SETNAME app"), Value::Map(_)));
    assert_eq!(client.pipeline(["GET key", "CLIENT GETNAME"]), ["value".into(), "app".into()]);

    let mut stranger = cluster.client();
    stranger.send_raw("*2\r\n$4\r\nAUTH\r\n$100000\r\n");
    assert_eq!(
        stranger.receive_until_closed(),
        [Value::Error("ERR Protocol error: unauthenticated bulk length".into())]
    );
}

#[test]
fn clients_on_one_link_keep_their_own_database_and_protocol() {
    let cluster = cluster(1, &[]);
    let mut clients: Vec<_> =
        (0..16).map(|db| if db % 2 == 0 { cluster.client() } else { cluster.client().resp3() }).collect();
    for (db, client) in clients.iter_mut().enumerate() {
        client.send_raw(format!("SELECT {db}\r\nHSET key db {db}\r\n{}", "HGETALL key\r\n".repeat(200)));
    }
    for (db, client) in clients.iter_mut().enumerate() {
        assert_eq!([client.receive(), client.receive()], [simple("OK"), Value::Int(1)]);
        let number = &*db.to_string();
        let expected =
            if db % 2 == 0 { bulks(["db", number]) } else { Value::Map(vec![("db".into(), number.into())]) };
        (0..200).for_each(|_| assert_eq!(client.receive(), expected));
    }
    let replies = clients[3].pipeline(["HGETALL key", "RESET", "HGETALL key"]);
    assert_eq!(replies[1..], [simple("RESET"), bulks(["db", "0"])]);
}

#[test]
fn client_list_and_kill_reach_the_clients_of_every_worker() {
    let cluster = cluster(1, &["--threads", "2"]);
    let mut admin = cluster.client();
    let mut others = ["first", "second"].map(|name| {
        let mut client = cluster.client();
        client.ok(&format!("CLIENT SETNAME {name}"));
        client.ok("CLIENT SETINFO LIB-NAME test");
        client
    });
    let list = admin.text("CLIENT LIST");
    assert_eq!(list.lines().count(), 3, "{list}");
    assert!(
        list.contains(" name=first ") && list.contains(" name=second ") && list.contains(" lib-name=test "),
        "{list}"
    );
    let id = others[1].int("CLIENT ID");
    assert!(admin.text(&format!("CLIENT LIST ID {id}")).starts_with(&format!("id={id} ")));
    assert_eq!(admin.int("CLIENT KILL TYPE normal"), 2);
    assert_eq!(others.map(|mut client| client.receive_until_closed()), [[], []]);
    assert_eq!(client_figure(&mut admin, "connected_clients"), 1);
    admin.start("CLIENT KILL SKIPME no");
    assert_eq!(admin.receive_until_closed(), [Value::Int(1)]);
}

#[test]
fn the_slow_log_and_group_timings_show_where_time_went() {
    let mut cluster = cluster(2, &["--slowlog-log-slower-than", "200000"]);
    let (mut client, key) = (cluster.client(), cluster.key_on(1, "key"));
    client.ok("CLIENT SETNAME app");
    assert_eq!(client.int("DBSIZE"), 0);
    client.ok("SLOWLOG RESET");
    cluster.servers[1].signal(codis_e2e::Signal::STOP);
    client.call(&["PING"]);
    client.send(&["SET", &key, &"v".repeat(200)]);
    let mut observer = cluster.client();
    wait_until("the request is taken", || observer.text("CLIENT LIST").contains("cmd=set"));
    assert_eq!(client.receive_within(crate::QUIET), None);
    cluster.servers[1].signal(codis_e2e::Signal::CONT);
    assert_eq!(client.receive(), simple("OK"));

    let log = client.run("SLOWLOG GET 1");
    let entry = log.as_items().unwrap()[0].as_items().unwrap();
    assert!(entry[2].as_int().unwrap() >= 200_000);
    assert_eq!(entry[3], bulks(["SET", &key, &format!("{}... (72 more bytes)", "v".repeat(128))]));
    assert_eq!(entry[5], "app".into());
    let group = client.info("group2");
    let micros: u64 = group.split(',').find_map(|field| field.strip_prefix("usec=")?.parse().ok()).unwrap();
    assert!(micros >= 200_000, "{group}");
    assert!(client.info("cmdstat_set").starts_with("calls=1,"));
}
