//! HyperLogLogs and `LCS`, on inputs larger than the differential test makes.

use codis_e2e::{Client, Redis, Server, Value};

fn alike(clients: &mut [Client; 2], line: &str) -> Value {
    let [ours, theirs] = clients.each_mut().map(|client| client.run(line));
    assert!(ours == theirs, "{line:.100} gave {ours:.300?}, and in Redis {theirs:.300?}");
    ours
}

#[test]
fn hyperloglogs_have_the_bytes_of_redis_from_sparse_to_dense() {
    let (server, redis) = (Server::start(), Redis::start());
    let mut clients = [server.client(), redis.client()];
    for round in 0..60 {
        let elements: String = (0..round * 3).map(|n| format!(" {round}:{}", n * n * n)).collect();
        let key = ["a", "a", "b"][round % 3];
        for line in [&format!("PFADD {key}{elements}"), "GET a", "PFCOUNT a", "GET a", "PFCOUNT a b"] {
            alike(&mut clients, line);
        }
        for line in ["DEL both", "PFMERGE both a b", "GET both"] {
            alike(&mut clients, line);
        }
    }
    assert_eq!(clients[0].text("PFDEBUG ENCODING a"), "dense");
}

#[test]
fn a_damaged_hyperloglog_is_an_error_and_stays_as_it_was() {
    let server = Server::start();
    let mut client = server.client();
    let header = b"HYLL\x01\0\0\0\0\0\0\0\0\0\0\x80";
    for body in [&b""[..], b"\x7f", b"\x00", b"\x7f\xff\x7f\xff", b"\x7f\xfe\x83"] {
        let value = [header, body].concat();
        client.call(&[&b"SET"[..], b"bad", &value]);
        for line in ["PFCOUNT bad", "PFCOUNT bad other", "PFMERGE other bad", "PFDEBUG TODENSE bad"] {
            assert!(client.error(line).starts_with("INVALIDOBJ"), "{line} of {body:?}");
        }
        assert_eq!(client.run("GET bad"), Value::Bulk(value));
    }
    assert_eq!(client.int("EXISTS other"), 0);
    client.ok("SET short HYLL");
    assert!(client.error("PFADD short x").starts_with("WRONGTYPE"));
}

#[test]
fn lcs_picks_the_subsequence_that_redis_does_and_refuses_huge_tables() {
    let (server, redis) = (Server::start(), Redis::start());
    let (mut clients, mut rng) = ([server.client(), redis.client()], fastrand::Rng::with_seed(1));
    for _ in 0..50 {
        for key in ["a", "b"] {
            let text: String = (0..rng.usize(..300)).map(|_| rng.char('a'..='d')).collect();
            alike(&mut clients, &format!("SET {key} '{text}'"));
        }
        alike(&mut clients, "LCS a b");
        alike(&mut clients, "LCS a b IDX WITHMATCHLEN MINMATCHLEN 2");
    }
    clients[0].int("SETRANGE a 20000 x");
    assert!(clients[0].error("LCS a a").starts_with("ERR Insufficient memory"));
}
