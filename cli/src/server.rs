//! `codis server`.

use anyhow::{Result, anyhow, bail};
use clap::{Args, Command, FromArgMatches};
use codis_server::{Config, Server};

use crate::{log::Format, member::MemberFlags};

#[derive(Args)]
pub(crate) struct Flags {
    /// A redis.conf, then any of its directives as flags, such as `--port 7000 --maxmemory 1gb`.
    #[arg(value_name = "[FILE] [--DIRECTIVE VALUE...]", allow_hyphen_values = true, trailing_var_arg = true)]
    settings: Vec<String>,
    #[command(flatten)]
    member: MemberFlags,
}

pub(crate) fn run(Flags { settings, mut member }: Flags) -> Result<()> {
    // From the first of Redis's flags on, clap leaves ours in `settings` too.
    let ours = MemberFlags::augment_args_for_update(Command::new("codis server").no_binary_name(true));
    let is_ours = |flag: &str| {
        ours.get_arguments().any(|arg| arg.get_long() == flag.trim_start_matches('-').split('=').next())
    };
    let (membership, settings): (Vec<_>, Vec<_>) = settings
        .chunk_by(|_, next| !next.starts_with("--"))
        .partition(|words| words[0].starts_with("--") && is_ours(&words[0]));
    if !membership.is_empty() {
        member.update_from_arg_matches(&ours.get_matches_from(membership.concat()))?;
    }

    let config = Config::from_arguments(&settings.concat()).map_err(|reason| anyhow!(reason))?;
    codis_server::start_logging(&config, Format::from_environment()?)?;
    let (ip, identity) = (config.ip(), member.identity()?);
    let tls = match (&identity, member.client_tls()?) {
        (Some(_), Some(_)) => {
            bail!("--tls-dir is for proxies and stand-alone servers; use --cluster-tls-dir")
        }
        (Some(identity), None) => identity.credentials.tls.clone(),
        (None, tls) => tls,
    };
    let mut server = Server::bind(config, identity.clone())?;
    tls.iter().for_each(|tls| server.require_tls(tls));
    member.attend(ip, identity, server.member())?;
    Ok(server.run()?)
}
