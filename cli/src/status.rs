//! `codis status`.

use std::io::Write;

use anyhow::Result;
use codis_control::{Host, Status};

use crate::target::Target;

#[derive(clap::Args)]
pub(crate) struct Flags {
    /// Print JSON.
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    target: Target,
}

pub(crate) fn run(flags: Flags) -> Result<()> {
    let status = flags.target.status()?;
    let text = if flags.json { serde_json::to_string_pretty(&status)? + "\n" } else { describe(&status) };
    Ok(std::io::stdout().write_all(text.as_bytes())?)
}

fn describe(status: &Status) -> String {
    let verdict = if status.ready { "Ready" } else { "Not ready" };
    let mut text = format!("{verdict}: {} (epoch {})\n", status.message, status.epoch);
    if !status.pinned_databases.is_empty() {
        let numbers: Vec<_> = status.pinned_databases.iter().map(u8::to_string).collect();
        text += &format!("Pinned databases: {}\n", numbers.join(", "));
    }
    let state = |up: bool| if up { "up" } else { "down" }.to_owned();
    let pid = |host: &Host| if let Host::Pid(pid) = host { format!("pid {pid}") } else { String::new() };
    let mut rows = vec![["GROUP", "SLOTS", "MEMBER", "ROLE", "ADDRESS", "STATE", ""].map(String::from)];
    for group in &status.groups {
        let (id, slots) = (group.id.to_string(), group.slots.to_string());
        if group.members.is_empty() {
            rows.push([&id, &slots, "-", "-", "-", "down", ""].map(String::from));
        }
        rows.extend(group.members.iter().map(|server| {
            let (name, role, addr) = (server.name.to_string(), server.role.as_str(), server.addr.to_string());
            [id.clone(), slots.clone(), name, role.into(), addr, state(server.in_sync), pid(&server.host)]
        }));
    }
    rows.extend(status.proxies.iter().map(|proxy| {
        let (name, addr) = (proxy.name.to_string(), proxy.addr.to_string());
        ["-".into(), "-".into(), name, "proxy".into(), addr, state(proxy.ready), pid(&proxy.host)]
    }));
    text + "\n" + &table(&rows)
}

fn table<const N: usize>(rows: &[[String; N]]) -> String {
    let widths: [_; N] =
        std::array::from_fn(|column| rows.iter().map(|row| row[column].len()).max().unwrap_or(0));
    let line = |row: &[String; N]| {
        let cells: String = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  ")).collect();
        cells.trim_end().to_owned() + "\n"
    };
    rows.iter().map(line).collect()
}
