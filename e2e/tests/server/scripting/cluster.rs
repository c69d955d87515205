//! In a cluster a script stays within one slot.

use codis_e2e::{Value, Wired};

use super::{assert_fails, eval};

#[test]
fn a_script_reaches_only_the_slot_of_its_keys() {
    let mut cluster = Wired::of_servers(1, &[]);
    cluster.topology.locked_databases.insert(2);
    cluster.publish();
    let mut client = cluster.servers[0].session();
    let incr = |key: &str| format!("return redis.call('incr', '{key}')");
    assert_eq!(eval(&mut client, &incr("{a}undeclared"), &["a"]), Value::Int(1));
    assert_eq!(eval(&mut client, &format!("redis.call('select', 1) {}", incr("a")), &["a"]), Value::Int(1));
    for (script, keys, reason) in [
        (&*incr("b"), &["a"][..], "same slot"),
        (&incr("a"), &["a", "b"], "CROSSSLOT"),
        (&incr("a"), &[], "without declaring any"),
        ("return redis.call('mset', 'a', 1, 'b', 2)", &["a"], "same slot"),
        ("return redis.call('keys', '*')", &["a"], "more than the script's slot"),
        ("return redis.call('flushall')", &["a"], "more than the script's slot"),
        ("return redis.call('swapdb', 0, 1)", &["a"], "not allowed"),
        ("redis.call('select', 2) return redis.call('get', 'a')", &["a"], "not served here"),
        ("#!lua flags=no-cluster\nreturn 1", &[], "no-cluster"),
    ] {
        assert_fails(eval(&mut client, script, keys), reason);
    }
    assert_eq!(client.int("DBSIZE"), 1);
}

#[test]
fn in_a_pinned_database_a_script_reaches_every_key() {
    let mut cluster = Wired::of_servers(2, &[]);
    cluster.topology.pinned_databases.insert(1);
    cluster.publish();
    cluster.add_proxy(&[]);
    let mut client = cluster.client();
    client.ok("SELECT 1");
    let script = "redis.call('mset', 'a', 1, 'b', 2) return #redis.call('keys', '*')";
    assert_eq!(eval(&mut client, script, &[]), Value::Int(2));
    assert_fails(eval(&mut client, "redis.call('select', 0) return redis.call('dbsize')", &[]), "more than");
    assert_fails(
        eval(&mut client, "redis.call('select', 0) return redis.call('get', 'a')", &[]),
        "same slot",
    );
}
