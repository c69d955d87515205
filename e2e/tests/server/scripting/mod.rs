//! Lua scripts and functions.

mod cluster;
mod durability;
mod limits;
mod oracle;

use codis_e2e::{Client, Value, wait_until};

fn eval(client: &mut Client, script: &str, keys: &[&str]) -> Value {
    client.call(&[&["EVAL", script, &keys.len().to_string()], keys].concat())
}

#[track_caller]
fn assert_fails(reply: Value, reason: &str) {
    assert!(matches!(&reply, Value::Error(text) if text.contains(reason)), "{reply:?} lacks {reason:?}");
}

fn wait_until_busy(client: &mut Client) {
    wait_until(
        "the server is busy",
        || matches!(client.run("PING"), Value::Error(text) if text.starts_with("BUSY")),
    );
}
