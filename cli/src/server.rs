//! `codis server`.

use anyhow::Result;

use crate::member::MemberFlags;

#[derive(clap::Args)]
pub(crate) struct Flags {
    #[command(flatten)]
    member: MemberFlags,
}

pub(crate) fn run(flags: Flags) -> Result<()> {
    flags.member.identity()?;
    anyhow::bail!("the server is not built yet")
}
