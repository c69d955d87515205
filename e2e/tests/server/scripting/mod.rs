//! Lua scripts and functions.

mod cluster;
mod limits;
mod oracle;

use codis_e2e::{Client, Value};

fn eval(client: &mut Client, script: &str, keys: &[&str]) -> Value {
    client.call(&[&["EVAL", script, &keys.len().to_string()], keys].concat())
}

#[track_caller]
fn assert_fails(reply: Value, reason: &str) {
    assert!(matches!(&reply, Value::Error(text) if text.contains(reason)), "{reply:?} lacks {reason:?}");
}
