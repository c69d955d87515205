//! `CONFIG`: the settings of a running server.

use codis_command::glob_matches;
use codis_resp::{Args, Reply};

use super::{
    Config,
    directives::{self, Change, DIRECTIVES},
    foreign::{self, REFUSED, Verdict},
};
use crate::{
    commands::{Error, Outcome, ServerFamily, write_help},
    net::ClientId,
    server::Server,
};

pub(crate) const COMMANDS: ServerFamily = &[
    ("config|get", get),
    ("config|set", set),
    ("config|resetstat", |server, _, _, reply| {
        server.reset_stats();
        reply.ok();
        Ok(())
    }),
    ("config|rewrite", |server, _, _, _| {
        Err(Error::new(match server.config.file {
            None => "ERR The server is running without a config file",
            Some(_) => "ERR this server never changes its config file; edit it to keep a setting",
        }))
    }),
    ("config|help", |_, _, _, reply| write_help(reply, "CONFIG", HELP)),
];

const HELP: &[&str] = &[
    "GET <pattern> [<pattern> ...]",
    "    Shows the settings whose names match.",
    "SET <directive> <value> [<directive> <value> ...]",
    "    Changes all of these settings or none, until the server stops.",
    "RESETSTAT",
    "    Sets the counters of INFO to zero.",
];

impl Server {
    /// Hands the settings to the parts that keep a copy: at the start, and after each `CONFIG SET`.
    pub(crate) fn apply_config(&mut self) {
        self.db.settings = self.config.data;
        self.clients.output_limits = self.config.output_limits;
        self.slowlog.truncate(self.config.slowlog_len);
        self.apply_memory_settings();
        crate::log::set_level(self.config.log_level);
    }
}

fn get(server: &mut Server, _: ClientId, args: Args, reply: &mut Reply) -> Outcome {
    let patterns: Vec<_> = args.skip(2).iter().map(<[u8]>::to_ascii_lowercase).collect();
    let is_wanted = |name: &str| patterns.iter().any(|pattern| glob_matches(pattern, name.as_bytes()));
    let mut found = Vec::new();
    for directive in DIRECTIVES {
        let names = directive.names.iter().filter(|name| is_wanted(name));
        found.extend(names.map(|&name| (name, (directive.get)(&server.config))));
    }
    let absent = REFUSED.iter().filter(|refused| is_wanted(refused.name));
    found.extend(absent.filter_map(|refused| Some((refused.name, refused.off?.into()))));
    reply.map(found.len());
    for (name, value) in found {
        reply.bulk(name);
        reply.bulk(value);
    }
    Ok(())
}

fn set(server: &mut Server, _: ClientId, args: Args, reply: &mut Reply) -> Outcome {
    if !args.len().is_multiple_of(2) {
        return Err(Error::SYNTAX);
    }
    let (mut config, mut seen) = (server.config.clone(), Vec::new());
    for (given, value) in args.skip(2).pairs() {
        let name = String::from_utf8_lossy(given).to_ascii_lowercase();
        let failed = |cause: &str| {
            Error::quoting(
                "ERR CONFIG SET failed (possibly related to argument '",
                given,
                &format!("') - {cause}"),
            )
        };
        let Some(directive) = directives::find(&name) else {
            match foreign::judge(&name, value) {
                Verdict::Ignore(name) => _ = config.ignored.insert(name),
                Verdict::Harmless => {}
                Verdict::Refuse(reason) => return Err(failed(reason)),
                Verdict::Unknown => {
                    let before = "ERR Unknown option or number of arguments for CONFIG SET - '";
                    return Err(Error::quoting(before, given, "'"));
                }
            }
            continue;
        };
        if directive.change == Change::AtStart {
            return Err(failed("can't set immutable config"));
        }
        if seen.contains(&directive.names) {
            return Err(failed("duplicate parameter"));
        }
        seen.push(directive.names);
        (directive.set)(&mut config, value).map_err(|cause| failed(&cause))?;
        if server.membership.is_some() {
            config.check_for_member().map_err(failed)?;
        }
    }
    config.derive();
    foreign::warn_of(config.ignored.difference(&server.config.ignored));
    server.config = config;
    server.apply_config();
    reply.ok();
    Ok(())
}

impl Config {
    /// Whether a member of a cluster can have these settings.
    pub(crate) fn check_for_member(&self) -> Result<(), &'static str> {
        match self.password {
            Some(_) => {
                Err("a member of a cluster takes no requirepass: its password is the cluster's secret")
            }
            None if self.primary.is_some()
                || self.primary_password.is_some()
                || self.primary_user.is_some() =>
            {
                Err(
                    "a member of a cluster takes no replicaof, masterauth or masteruser: its role is given to it",
                )
            }
            None => Ok(()),
        }
    }
}
