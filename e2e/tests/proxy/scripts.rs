//! Scripts and functions on several groups.

use codis_e2e::{Value, Wired, wait_until};

use crate::{assert_error, cluster, cluster_of, pinned_client, slot_of};

const LIBRARY: &str = "#!lua name=tools\nredis.register_function('bump', function(keys) return redis.call('INCR', keys[1]) end)";
const SCRIPT: &str = "return redis.call('INCR', KEYS[1])";

#[test]
fn a_script_or_function_is_known_to_every_group_however_it_came() {
    let cluster = cluster(3, &[]);
    let (mut client, keys) = (cluster.client(), [0, 1, 2].map(|group| cluster.key_on(group, "key")));
    let digest = client.text(&format!("SCRIPT LOAD \"{SCRIPT}\""));
    assert_eq!(client.call(&["FUNCTION", "LOAD", LIBRARY]), "tools".into());
    for key in &keys {
        assert_eq!(client.int(&format!("EVALSHA {digest} 1 {key}")), 1);
        assert_eq!(client.int(&format!("FCALL bump 1 {key}")), 2);
    }
    for _ in 0..2 {
        client.ok("SCRIPT FLUSH");
        keys.iter()
            .for_each(|key| assert_error(&client.run(&format!("EVALSHA {digest} 1 {key}")), "NOSCRIPT"));
        client.call(&["EVAL", SCRIPT, "1", &keys[0]]);
        assert_eq!(
            client.run(&format!("SCRIPT EXISTS {digest} 00")),
            Value::Array(vec![Value::Int(1), Value::Int(0)])
        );
    }
    client.ok("FUNCTION DELETE tools");
    keys.iter()
        .for_each(|key| assert_error(&client.run(&format!("FCALL bump 1 {key}")), "ERR Function not found"));
}

#[test]
fn a_new_or_emptied_group_is_given_the_scripts_and_functions_of_the_others() {
    let mut cluster = cluster(2, &[]);
    let mut client = cluster.client();
    let digest = client.text(&format!("SCRIPT LOAD \"{SCRIPT}\""));
    client.call(&["FUNCTION", "LOAD", LIBRARY]);
    cluster.add_group(&[]);
    cluster.assign(slot_of(&cluster, "new"), 2);
    cluster.servers[0].restart();
    cluster.publish();
    for key in ["new".into(), cluster.key_on(0, "key")] {
        for call in [format!("EVALSHA {digest} 1 {key}"), format!("FCALL bump 1 {key}")] {
            wait_until(&format!("{call} works"), || client.run(&call).as_int().is_some());
        }
    }
}

#[test]
fn a_script_reaches_keys_that_it_names_at_run_time_only_in_its_own_slot() {
    let cluster = cluster(2, &[]);
    let script = "return redis.call('INCR', ARGV[1])";
    let mut client = cluster.client();
    assert_eq!(client.call(&["EVAL", script, "1", "user", "{user}:visits"]), Value::Int(1));
    for group in 0..2 {
        let key = cluster.key_on(group, "key");
        assert!(matches!(client.call(&["EVAL", script, "1", "user", &key]), Value::Error(_)));
        assert_eq!(pinned_client(&cluster).call(&["EVAL", script, "0", &key]), Value::Int(1));
    }
    assert_eq!(client.int("DBSIZE"), 1);
}

#[test]
fn script_kill_does_not_queue_behind_the_script() {
    let cluster = cluster_of(Wired::of_servers(2, &["--busy-reply-threshold", "50"]), &[]);
    let (mut runaway, mut admin) = (cluster.client(), cluster.client());
    assert_error(&admin.run("SCRIPT KILL"), "NOTBUSY");
    runaway.send(&["EVAL", "while true do end", "1", &cluster.key_on(1, "key")]);
    wait_until("the script is killed", || admin.run("SCRIPT KILL") == crate::simple("OK"));
    assert_error(&runaway.receive(), "ERR Script killed");
}
