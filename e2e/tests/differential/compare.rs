//! When two replies count as the same. Each allowance here is listed in docs/compatibility.md.

use codis_e2e::Value;
use codis_resp::parse_f64;

/// More than a sequence takes, and less than any two deadlines in the tables are apart.
const CLOCK_SLACK_SECONDS: u64 = 600;
/// Fields of `XINFO` that tell the time or how Redis stores a stream.
const UNCOMPARABLE_FIELDS: [&str; 4] = ["idle", "seen-time", "radix-tree-keys", "radix-tree-nodes"];
const FIELDS_NEW_IN_7_2: [&str; 2] = ["inactive", "active-time"];
/// How an error starts in 7.2, and in 7.0.
const REWORDED_IN_7_2: [(&str, &str); 1] = [("ERR Unbalanced 'xread", "ERR Unbalanced XREAD")];

pub(crate) fn name_of(command: &[Vec<u8>]) -> String {
    String::from_utf8_lossy(command.first().map_or(&[], Vec::as_slice)).to_ascii_uppercase()
}

pub(crate) fn has(command: &[Vec<u8>], option: &str) -> bool {
    command.iter().any(|word| word.eq_ignore_ascii_case(option.as_bytes()))
}

/// Every string and double in a reply, in order.
pub(crate) fn leaves(reply: &Value) -> Vec<Vec<u8>> {
    match reply {
        Value::Bulk(bytes) => vec![bytes.clone()],
        Value::Double(number) => vec![number.to_string().into()],
        Value::Map(pairs) => pairs.iter().flat_map(|(key, value)| [key, value]).flat_map(leaves).collect(),
        _ => reply.as_items().unwrap_or_default().iter().flat_map(leaves).collect(),
    }
}

pub(crate) fn agree(command: &[Vec<u8>], ours: &Value, theirs: &Value) -> bool {
    if ours == theirs {
        return true;
    }
    let name = name_of(command);
    let alike = |normalise: &dyn Fn(&mut Value)| {
        let (mut ours, mut theirs) = (ours.clone(), theirs.clone());
        normalise(&mut ours);
        normalise(&mut theirs);
        ours == theirs
    };
    let has = |option| has(command, option);
    match (name.as_str(), ours, theirs) {
        (_, Value::Error(a), Value::Error(b)) => {
            REWORDED_IN_7_2.iter().any(|(new, old)| a.starts_with(new) && b.starts_with(old))
        }
        ("TTL" | "EXPIRETIME", Value::Int(a @ 0..), Value::Int(b @ 0..)) => {
            a.abs_diff(*b) < CLOCK_SLACK_SECONDS
        }
        ("PTTL" | "PEXPIRETIME", Value::Int(a @ 0..), Value::Int(b @ 0..)) => {
            a.abs_diff(*b) < CLOCK_SLACK_SECONDS * 1000
        }
        ("KEYS" | "HKEYS" | "HVALS" | "SMEMBERS" | "SINTER" | "SUNION" | "SDIFF", ..) => {
            alike(&|reply| sort(reply, 1))
        }
        ("HGETALL", ..) => alike(&|reply| sort(reply, 2)),
        ("RANDOMKEY" | "SPOP" | "SRANDMEMBER" | "HRANDFIELD" | "ZRANDMEMBER", ..) => {
            alike(&|reply| visit(reply, &keep_only_the_type))
        }
        ("XINFO", ..) => alike(&|reply| visit(reply, &hide_stream_internals)),
        ("XPENDING", ..) => alike(&|reply| visit(reply, &hide_delivery_time)),
        _ if (name.starts_with("GEORADIUS") || name == "GEOSEARCH")
            && !(has("ASC") || has("DESC") || has("COUNT")) =>
        {
            alike(&|reply| sort(reply, 1))
        }
        _ if name.trim_start_matches('B').starts_with('Z') => same_but_for_score_digits(ours, theirs),
        _ => false,
    }
}

/// Applies `change` to a reply and then to everything in it.
fn visit(reply: &mut Value, change: &dyn Fn(&mut Value)) {
    change(reply);
    match reply {
        Value::Array(items) | Value::Set(items) => items.iter_mut().for_each(|item| visit(item, change)),
        Value::Map(pairs) => pairs.iter_mut().for_each(|(_, value)| visit(value, change)),
        _ => {}
    }
}

/// Sorts a reply whose entries are `width` items each.
fn sort(reply: &mut Value, width: usize) {
    match reply {
        Value::Array(items) | Value::Set(items) => {
            let mut entries: Vec<_> = items.chunks(width).collect();
            entries.sort_by_cached_key(|entry| leaves(&entry[0]));
            *items = entries.concat();
        }
        Value::Map(pairs) => pairs.sort_by_cached_key(|(key, _)| leaves(key)),
        _ => {}
    }
}

fn keep_only_the_type(reply: &mut Value) {
    match reply {
        Value::Bulk(bytes) => bytes.clear(),
        Value::Double(number) => *number = 0.0,
        _ => {}
    }
}

/// Redis 7.0 prints 17 digits of a score, and 7.2 the fewest that give the same number.
/// Only 7.0 keeps the sign of a zero in a small set.
fn same_but_for_score_digits(ours: &Value, theirs: &Value) -> bool {
    match (ours, theirs) {
        (Value::Array(a), Value::Array(b)) => {
            a.len() == b.len() && a.iter().zip(b).all(|(a, b)| same_but_for_score_digits(a, b))
        }
        (Value::Bulk(a), Value::Bulk(b)) if a != b && (b.len() >= 17 || b == b"-0") => {
            parse_f64(a).is_some_and(|score| Some(score) == parse_f64(b))
        }
        _ => ours == theirs,
    }
}

fn hide_stream_internals(reply: &mut Value) {
    let among = |names: &[&str], key: &Value| key.as_str().is_some_and(|key| names.contains(&key));
    let hide = |pairs: &mut Vec<(Value, Value)>| {
        pairs.retain(|(key, _)| !among(&FIELDS_NEW_IN_7_2, key));
        for (key, value) in pairs {
            match value {
                Value::Int(number) if among(&UNCOMPARABLE_FIELDS, key) => *number = 0,
                Value::Array(entries) if among(&["pending"], key) => {
                    entries.iter_mut().for_each(hide_delivery_time)
                }
                _ => {}
            }
        }
    };
    match reply {
        Value::Map(pairs) => hide(pairs),
        Value::Array(items) if items.len() % 2 == 0 => {
            let mut pairs = items.chunks(2).map(|pair| (pair[0].clone(), pair[1].clone())).collect();
            hide(&mut pairs);
            *items = pairs.into_iter().flat_map(<[Value; 2]>::from).collect();
        }
        _ => {}
    }
}

/// A pending entry ends with a time and the number of deliveries.
fn hide_delivery_time(entry: &mut Value) {
    if let Value::Array(items) = entry
        && let [.., Value::Int(time), Value::Int(_)] = items.as_mut_slice()
    {
        *time = 0;
    }
}
