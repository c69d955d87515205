//! The removal of expired keys that nobody looks up.

use codis_e2e::{Server, Value, wait_until};

#[test]
fn expired_keys_go_by_themselves_in_every_database_and_others_stay() {
    let server = Server::start();
    let mut client = server.client();
    for db in [0, 15] {
        client.ok(&format!("SELECT {db}"));
        client.pipeline((0..3000).map(|n| format!("SET key{n} 1 {}", ["PX 50", "EX 1000", ""][n % 3])));
    }
    wait_until("a third has expired", || client.info("expired_keys") == "2000");
    for db in ["db0", "db15"] {
        assert!(client.info(db).starts_with("keys=2000,expires=1000,"));
    }
}

#[test]
fn with_the_sweep_off_a_key_goes_when_it_is_looked_up() {
    let server = Server::with(&["--enable-debug-command", "yes"]);
    let mut client = server.client();
    client.pipeline(["DEBUG SET-ACTIVE-EXPIRE 0", "SET first 1 PX 1", "SET second 1 PX 1"]);
    (0..3).for_each(|_| client.ok("DEBUG SLEEP 0.1"));
    assert_eq!(
        client.pipeline(["DBSIZE", "GET first", "DBSIZE"]),
        [Value::Int(2), Value::Null, Value::Int(1)]
    );
    client.ok("DEBUG SET-ACTIVE-EXPIRE 1");
    wait_until("the sweep has run", || client.int("DBSIZE") == 0);
}
