//! `INFO`. A module adds its own fields with a line in [`WRITERS`].

mod activity;
mod general;
mod memory;
mod metrics;

use std::fmt::{Display, Write};

use codis_resp::{Args, Reply};
pub(crate) use metrics::Figures;

use crate::{
    commands::{Outcome, ServerFamily},
    net::ClientId,
    server::Server,
};

pub(crate) const COMMANDS: ServerFamily = &[("info", info)];

type Writer = fn(&Server, &mut Fields);

/// In the order of the reply. The writers of one section stand together.
#[rustfmt::skip]
const WRITERS: &[(&str, Writer)] = &[
    ("Server", general::server),
    ("Clients", general::clients),
    ("Memory", memory::memory),
    ("Persistence", general::loading),
    ("Persistence", crate::persistence::write_info),
    ("Stats", activity::stats),
    ("Stats", crate::key_moves::write_info),
    ("Replication", crate::replication::write_info),
    ("CPU", general::cpu),
    ("Modules", |_, _| {}),
    ("Commandstats", activity::commands),
    ("Errorstats", activity::errors),
    ("Latencystats", activity::latencies),
    ("Cluster", |_, fields| fields.add("cluster_enabled", 0)),
    ("Keyspace", general::keyspace),
];

/// Left out unless they are asked for.
const LONG_SECTIONS: [&str; 2] = ["Commandstats", "Latencystats"];

pub(crate) struct Fields(String);

impl Fields {
    pub(crate) fn add(&mut self, name: impl Display, value: impl Display) {
        write!(self.0, "{name}:{value}\r\n").expect("a string takes any text");
    }

    /// Adds `name`, and `name_human` in a fitting unit.
    pub(crate) fn add_bytes(&mut self, name: &str, bytes: usize) {
        self.add(name, bytes);
        let human = match bytes.max(1).ilog(1024) {
            0 => format!("{bytes}B"),
            power => {
                let unit = char::from(b"KMGTPE"[power as usize - 1]);
                format!("{:.2}{unit}", bytes as f64 / 1024f64.powi(power as i32))
            }
        };
        self.add(format_args!("{name}_human"), human);
    }
}

fn info(server: &mut Server, _: ClientId, args: Args, reply: &mut Reply) -> Outcome {
    let asked = |word: &str| args.skip(1).iter().any(|arg| arg.eq_ignore_ascii_case(word.as_bytes()));
    let (all, usual) = (asked("all") || asked("everything"), args.len() == 1 || asked("default"));
    let mut fields = Fields(String::new());
    for writers in WRITERS.chunk_by(|first, second| first.0 == second.0) {
        let section = writers[0].0;
        if all || asked(section) || (usual && !LONG_SECTIONS.contains(&section)) {
            let gap = if fields.0.is_empty() { "" } else { "\r\n" };
            fields.0.extend([gap, "# ", section, "\r\n"]);
            writers.iter().for_each(|(_, write)| write(server, &mut fields));
        }
    }
    reply.verbatim(b"txt", fields.0);
    Ok(())
}
