//! `codis status`.

use anyhow::Result;
use codis_control::{Host, MigrationStatus, Role, ServerStatus, Status};
use indicatif::HumanBytes;

use super::{Target, say, table::table};

#[derive(clap::Args)]
pub(crate) struct Flags {
    /// Print JSON.
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    target: Target,
}

pub(super) fn run(flags: Flags) -> Result<()> {
    let status = flags.target.open()?.status()?;
    say(if flags.json { serde_json::to_string_pretty(&status)? } else { describe(&status) })
}

fn describe(status: &Status) -> String {
    let verdict = if status.ready { "Ready" } else { "Not ready" };
    let mut text = format!("{verdict}: {} (epoch {})\n", status.message, status.epoch);
    if !status.pinned_databases.is_empty() {
        let numbers: Vec<_> = status.pinned_databases.iter().map(u8::to_string).collect();
        text += &format!("Pinned databases: {}\n", numbers.join(", "));
    }
    text += &format!("\n{}", members(status));
    let open: Vec<_> = status.migrations.iter().filter(|it| !it.phase.has_ended()).collect();
    if !open.is_empty() {
        text += &format!("\n\n{}", migrations(open));
    }
    text
}

fn members(status: &Status) -> String {
    let pid = |host: &Host| if let Host::Pid(pid) = host { format!("pid {pid}") } else { String::new() };
    let mut rows =
        vec![["GROUP", "SLOTS", "MEMBER", "ROLE", "ADDRESS", "STATE", "LAG", ""].map(String::from)];
    for group in &status.groups {
        let id = group.id.to_string();
        let mut slots = if group.slots.is_empty() { "none".into() } else { group.slots.to_string() };
        if group.members.is_empty() {
            rows.push([&id, &slots, "-", "-", "-", "down", "-", ""].map(String::from));
        }
        for server in &group.members {
            let (name, role, addr) = (server.name.to_string(), server.role.as_str(), server.addr.to_string());
            let lag = server.lag_bytes.map_or("-".into(), |bytes| HumanBytes(bytes).to_string());
            let slots = std::mem::take(&mut slots);
            rows.push([
                id.clone(),
                slots,
                name,
                role.into(),
                addr,
                state(server).into(),
                lag,
                pid(&server.host),
            ]);
        }
    }
    rows.extend(status.proxies.iter().map(|proxy| {
        let (name, addr, state) =
            (proxy.name.to_string(), proxy.addr.to_string(), if proxy.ready { "up" } else { "down" });
        ["-", "-", &name, "proxy", &addr, state, "-", &pid(&proxy.host)].map(String::from)
    }));
    table(&rows)
}

fn state(server: &ServerStatus) -> &'static str {
    match (server.role, server.in_sync) {
        (Role::Primary, true) => "up",
        (Role::Primary, false) => "down",
        (Role::Replica, true) => "in sync",
        (Role::Replica, false) => "out of sync",
        (Role::None, _) => "starting",
    }
}

pub(super) fn migrations<'a>(migrations: impl IntoIterator<Item = &'a MigrationStatus>) -> String {
    let mut rows = vec![["MIGRATION", "TO", "PHASE", "MOVED", "KEYS", "SLOTS", ""].map(String::from)];
    rows.extend(migrations.into_iter().map(|it| {
        let (moved, keys) =
            (format!("{}/{}", it.slots_done, it.slots_total), format!("{}/{}", it.keys_done, it.keys_total));
        let (to, phase) = (it.to_group.to_string(), format!("{:?}", it.phase));
        [it.name.clone(), to, phase, moved, keys, it.slots.to_string(), it.message.clone()]
    }));
    table(&rows)
}
