//! What shows the commands that run to people: the slow log and `MONITOR`. Neither shows a password.

pub(crate) mod monitor;
pub(crate) mod slowlog;

use codis_command::Command;
use codis_resp::Args;

const REDACTED: &[u8] = b"(redacted)";
const SECRET_DIRECTIVES: [&str; 5] =
    ["requirepass", "masterauth", "primaryauth", "masteruser", "primaryuser"];

/// The arguments, less those that are secret.
fn redacted<'a>(command: &'static Command, args: Args<'a>) -> impl ExactSizeIterator<Item = &'a [u8]> {
    let follows = move |at: usize, distance: usize, word: &str| {
        at > distance && args[at - distance].eq_ignore_ascii_case(word.as_bytes())
    };
    let is_secret = move |at: usize| match command.name {
        "hello" => follows(at, 1, "auth") || follows(at, 2, "auth"),
        "migrate" => at > 6 && (follows(at, 1, "auth") || follows(at, 1, "auth2") || follows(at, 2, "auth2")),
        "config|set" => {
            SECRET_DIRECTIVES.iter().any(|name| follows(at, 1, name))
                || (at > 2 && args[at - 1].to_ascii_lowercase().ends_with(b"-pass"))
        }
        name => at > 0 && (name.ends_with("auth") || name == "codis.prove"),
    };
    args.iter().enumerate().map(move |(at, arg)| if is_secret(at) { REDACTED } else { arg })
}
