//! `docs/commands.md` is made from the table. `UPDATE_DOCS=1 cargo test -p codis-command` writes it anew.

use std::{collections::BTreeMap, fs, path::Path};

use codis_command::{Command, Flags, Merge, Route, all};

const INTRODUCTION: &str = "\
# Commands

<!-- Generated from lib/command by `UPDATE_DOCS=1 cargo test -p codis-command`. -->

What each command does through the [proxy](proxy.md). A command that is not listed is unknown.

A rule of **one slot** means that all keys of a call need the same `{hash tag}`, or a pinned database, where
every key is in one slot. Otherwise the reply is `CROSSSLOT` and nothing is written.
";

fn rule(command: &Command) -> &'static str {
    match (command.route, command.name) {
        (_, "move" | "copy") => "One slot, also in the target database, so not into or out of a pinned one.",
        (_, "sort" | "sort_ro") => "One slot. A `BY` or `GET` pattern needs the key's tag before its `*`.",
        (Route::Keys, _) if command.flags.contains(Flags::BLOCKING) => {
            "One slot. Waits on a link of its own."
        }
        (Route::Keys, _) if command.only_key().is_some() => "Runs on the owner of the key.",
        (Route::Keys, _) => "One slot.",
        (Route::Script, _) => {
            "One slot, that of the declared keys. With none it may touch no key, unless the database is pinned."
        }
        (Route::Split(_), _) => "Any keys: split over the groups, and atomic within a slot.",
        (Route::Cluster(merge), _) => match merge {
            Merge::Sum => "The sum over all groups.",
            Merge::Concatenated | Merge::Values => "The results of all groups.",
            Merge::Random => "From a random group that has keys.",
            Merge::Agreed => "Runs on all groups, not atomically.",
            Merge::Everywhere => "True for what all groups have.",
            Merge::Anywhere => "Runs on all groups, and succeeds if it does on one.",
            Merge::Least => "Waits on all groups, and gives the lowest count.",
        },
        (Route::AnyGroup, _) => "Answered by one of the groups.",
        (Route::Cursor, "scan") => "Covers all groups. The cursor works on any proxy.",
        (Route::Cursor, _) => "Runs on the owner of the slot.",
        (Route::Transaction, _) => "One slot for all that is watched and queued.",
        (Route::PubSub, _) => "Covers all groups and proxies.",
        (_, "info" | "config|get" | "slotsinfo") => "Put together by the proxy from the groups' answers.",
        (Route::Proxy, _) => "Answered by the proxy, for itself.",
        (Route::Subcommand | Route::Refused, _) => "Refused: only a server takes it.",
    }
}

fn page() -> String {
    let mut groups = BTreeMap::<_, BTreeMap<_, Vec<_>>>::new();
    for command in all()
        .iter()
        .filter(|command| !command.flags.contains(Flags::INTERNAL) && command.route != Route::Subcommand)
    {
        let group = if command.name.starts_with("slots") { "codis" } else { command.group() };
        let name = format!("`{}`", command.name.replace('|', " ").to_uppercase());
        groups.entry(group).or_default().entry(rule(command)).or_default().push(name);
    }
    let mut page = INTRODUCTION.to_string();
    for (group, rules) in groups {
        page += &format!("\n## {group}\n\n| Commands | Rule |\n|---|---|\n");
        for (rule, mut names) in rules {
            names.sort_by_key(|name| name.replace('`', ""));
            page += &format!("| {} | {rule} |\n", names.join(", "));
        }
    }
    page
}

#[test]
fn the_page_of_commands_is_up_to_date() {
    let path = Path::new(&std::env::var_os("CARGO_MANIFEST_DIR").unwrap()).join("../../docs/commands.md");
    if std::env::var_os("UPDATE_DOCS").is_some() {
        fs::write(&path, page()).unwrap();
    }
    assert!(fs::read_to_string(&path).unwrap() == page(), "run UPDATE_DOCS=1 cargo test -p codis-command");
}
