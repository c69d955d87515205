//! A client that breaks the protocol or a limit harms only itself.

use std::{io::Write, net::Shutdown};

use codis_e2e::{Server, Value, wait_until};

#[test]
fn a_malformed_request_is_answered_after_those_before_it_and_ends_its_connection() {
    let server = Server::with(&["--proto-max-bulk-len", "1mb"]);
    let mut bystander = server.client();
    let endless_line = "x".repeat(65_540);
    for (count, (bytes, cause)) in (1..).zip([
        ("*x\r\n", "invalid multibulk length"),
        ("*99999999999\r\n", "invalid multibulk length"),
        ("*1\r\n$-5\r\n", "invalid bulk length"),
        ("*1\r\n$1048577\r\n", "invalid bulk length"),
        ("*1\r\n:1\r\n", "expected '$', got ':'"),
        ("GET \"open\r\n", "unbalanced quotes in request"),
        (&endless_line, "too big inline request"),
    ]) {
        let mut client = server.client();
        client.send_raw(format!("INCR n\r\n{bytes}"));
        let error = Value::Error(format!("ERR Protocol error: {cause}"));
        assert_eq!(client.receive_until_closed(), [Value::Int(count), error]);
        assert_eq!(bystander.text("GET n"), count.to_string());
    }
}

#[test]
fn a_declared_length_allocates_nothing_until_its_bytes_arrive() {
    let server = Server::start();
    let mut client = server.client();
    client.send_raw("PING\r\n*16000000\r\n$500000000\r\nabc");
    assert_eq!(client.receive(), Value::Simple("PONG".into()));
    let used: usize = server.client().info("used_memory").parse().unwrap();
    assert!(used < 10 << 20, "{used}");
}

#[test]
fn a_client_without_the_password_may_send_little() {
    let server = Server::with(&["--requirepass", "secret"]);
    let mut client = server.client();
    client.send_raw("*2\r\n$4\r\nAUTH\r\n$100000\r\n");
    assert_eq!(
        client.receive_until_closed(),
        [Value::Error("ERR Protocol error: unauthenticated bulk length".into())]
    );
}

#[test]
fn the_body_of_an_http_request_is_not_run() {
    let server = Server::start();
    let mut browser = server.client();
    browser.send_raw("POST / HTTP/1.1\r\nHost: localhost\r\n\r\nSET key 1\r\n");
    assert_eq!(browser.receive_until_closed(), []);
    assert_eq!(server.client().int("DBSIZE"), 0);
}

#[test]
fn a_client_that_stops_sending_still_gets_its_replies() {
    let server = Server::start();
    let mut client = server.client();
    client.send_raw("INCR n\r\nINCR n\r\n*2\r\n$4\r\nINCR");
    client.stream().shutdown(Shutdown::Write).unwrap();
    assert_eq!(client.receive_until_closed(), [1, 2].map(Value::Int));
}

#[test]
fn a_client_that_does_not_read_is_slowed_and_loses_nothing() {
    let server = Server::start();
    let (mut stalled, mut other) = (server.client(), server.client());
    other.int("SETRANGE big 999999 x");
    stalled.send_raw("GET big\r\n".repeat(100));
    wait_until("its replies pile up", || other.info("client_recent_max_output_buffer") != "0");
    let buffered: usize = other.info("mem_clients_normal").parse().unwrap();
    assert!(buffered < 20_000_000, "{buffered}");
    assert!((0..100).all(|_| stalled.receive_raw().len() == 1_000_012));
}

#[test]
fn a_large_value_arrives_whole_and_in_its_place_however_much_of_it_the_socket_takes() {
    let server = Server::start();
    let (mut client, mut random) = (server.client(), fastrand::Rng::with_seed(1));
    let request = |words: &[&str]| {
        let mut bytes = Vec::new();
        codis_resp::write_command(&mut bytes, words);
        bytes
    };
    let (get, ok) = (request(&["GET", "big"]), || Value::Simple("OK".into()));
    for len in [10_000, 100_000, 20_000_000] {
        let text = String::from_iter((0..100).map(|_| random.alphanumeric())).repeat(len / 100);
        let value = Value::from(&*text);
        assert_eq!(client.call(&["SET", "big", &text]), ok());
        client.send_raw([&*request(&["ECHO", "before"]), &get].concat());
        assert_eq!(client.receive(), "before".into());
        assert_eq!(server.client().int("SETRANGE big 0 ?"), len as i64);
        assert!(client.receive() == value, "{len}");

        assert_eq!(client.call(&["SET", "big", &text]), ok());
        client.send_raw([&*request(&["CLIENT", "REPLY", "SKIP"]), &get].concat());
        assert_eq!(client.call(&["MULTI"]), ok());
        (0..2).for_each(|_| drop(client.call(&["GET", "big"])));
        assert!(client.call(&["EXEC"]) == Value::Array(vec![value.clone(), value]), "{len}");
        assert_eq!(client.call(&["EVAL", "return #redis.call('get', 'big')", "0"]), Value::Int(len as i64));
    }
}

#[test]
fn a_client_that_sends_without_end_and_never_reads_is_closed() {
    let server = Server::with(&["--client-query-buffer-limit", "1mb"]);
    let (flooder, mut other) = (server.client(), server.client());
    other.int("SETRANGE big 999999 x");
    let requests = "GET big\r\n".repeat(100_000);
    assert!((0..200).any(|_| flooder.stream().write_all(requests.as_bytes()).is_err()));
    assert!(server.log().contains("client-query-buffer-limit"));
    assert_eq!(other.int("STRLEN big"), 1_000_000);
}
