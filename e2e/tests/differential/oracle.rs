//! Where Redis 7.0 cannot speak for 7.2, or is plainly wrong. docs/compatibility.md lists these too.

use codis_resp::{Value, parse_f64, parse_i64};

use crate::{
    compare::{has, name_of},
    grammar::Command,
};

const LOWEST: &str = "-9223372036854775808";

fn after<'a>(command: &'a [Vec<u8>], option: &str) -> &'a [Vec<u8>] {
    let place = command.iter().position(|word| word.eq_ignore_ascii_case(option.as_bytes()));
    place.map_or(&[], |place| &command[place + 1..])
}

/// Whether a spoiled timeout would have to be sat out.
fn is_long(timeout: Option<&Vec<u8>>, longest: f64) -> bool {
    timeout.and_then(|word| parse_f64(word)).is_some_and(|time| time == 0.0 || time > longest)
}

pub(crate) fn is_worth_asking(command: &[Vec<u8>]) -> bool {
    !match name_of(command).as_str() {
        "BLPOP" | "BRPOP" | "BLMOVE" | "BRPOPLPUSH" | "BZPOPMIN" | "BZPOPMAX" => {
            is_long(command.last(), 0.01)
        }
        "BLMPOP" | "BZMPOP" => is_long(command.get(1), 0.01),
        "XREAD" | "XREADGROUP" => is_long(after(command, "BLOCK").first(), 10.0),
        // 7.2 takes WITHSCORE there.
        "ZRANK" | "ZREVRANK" => command.len() == 4,
        // Redis's arithmetic overflows on these.
        "LPOS" => has(after(command, "RANK"), LOWEST),
        "BITFIELD" => has(command, "SAT") && has(after(command, "SET"), LOWEST),
        "RESTORE" => {
            !has(command, "ABSTTL") && command.get(2).and_then(|ttl| parse_i64(ttl)) > Some(i64::MAX / 2)
        }
        _ => false,
    }
}

/// What 7.0 must be told after a command has succeeded: 7.2 creates a consumer even if it gets nothing.
pub(crate) fn follow_ups(command: &[Vec<u8>]) -> Vec<Command> {
    let (keys, group_and_consumer) = match name_of(command).as_str() {
        "XCLAIM" | "XAUTOCLAIM" => (&command[1..2], &command[2..4]),
        "XREADGROUP" => {
            let streams = after(command, "STREAMS");
            (&streams[..streams.len() / 2], &after(command, "GROUP")[..2])
        }
        _ => return Vec::new(),
    };
    let create = |key: &Vec<u8>| {
        [&["XGROUP".into(), "CREATECONSUMER".into(), key.clone()], group_and_consumer].concat()
    };
    keys.iter().map(create).collect()
}

/// Whether the reply refuses a command that 7.0 would run.
pub(crate) fn is_refusal_new_in_7_2(reply: &Value) -> bool {
    matches!(reply, Value::Error(text) if text.ends_with("XSETID is smaller than current max_deleted_entry_id"))
}
