//! A named user's rights, and the checks of a request against them.

use codis_command::{Command, Flags, glob_matches, option_positions};
use codis_link::{Secret, data::Audience};
use codis_resp::Args;
use sha2::{Digest, Sha256};

use crate::wire::is_word;

#[derive(Default)]
pub(crate) struct User {
    pub(crate) name: Box<str>,
    pub(super) is_on: bool,
    pub(super) takes_any_password: bool,
    pub(super) password_hashes: Vec<[u8; 32]>,
    /// By the command's index.
    pub(super) commands: Vec<bool>,
    pub(super) keys: Patterns,
    pub(super) channels: Patterns,
}

#[derive(Default, PartialEq, Eq)]
pub(super) struct Patterns(pub(super) Vec<Box<[u8]>>);

impl Patterns {
    fn has(&self, pattern: &[u8]) -> bool {
        self.0.iter().any(|own| **own == *pattern)
    }

    pub(super) fn cover_all(&self) -> bool {
        self.has(b"*")
    }

    fn cover(&self, name: &[u8]) -> bool {
        self.cover_all() || self.0.iter().any(|pattern| glob_matches(pattern, name))
    }
}

pub(super) fn hash(password: &[u8]) -> [u8; 32] {
    Sha256::digest(password).into()
}

impl User {
    pub(crate) fn admits(&self, guess: &[u8]) -> bool {
        let guess = Secret::new(hash(guess));
        self.is_on && (self.takes_any_password || self.password_hashes.iter().any(|own| guess.matches(own)))
    }

    /// A pattern must be one of the user's own, letter for letter.
    pub(crate) fn may_hear(&self, audience: Audience, name: &[u8]) -> bool {
        match audience {
            Audience::Pattern => self.channels.cover_all() || self.channels.has(name),
            Audience::Channel | Audience::ShardChannel => self.channels.cover(name),
        }
    }

    pub(super) fn check(&self, command: &Command, args: Args) -> Result<(), String> {
        if !self.commands[command.index()] && !command.flags.contains(Flags::NO_AUTH) {
            return Err(format!(
                "NOPERM User {} has no permissions to run the '{}' command",
                self.name, command.name
            ));
        }
        if !command.keys(args).all(|at| self.keys.cover(&args[at])) {
            return Err("NOPERM No permissions to access a key".into());
        }
        let (audience, channels) = match command.name {
            "sort" | "sort_ro" if !self.keys.cover_all() => return check_sort(args),
            "publish" | "spublish" => (Audience::Channel, args.skip(1).take(1)),
            "subscribe" | "ssubscribe" => (Audience::Channel, args.skip(1)),
            "psubscribe" => (Audience::Pattern, args.skip(1)),
            _ => return Ok(()),
        };
        let is_allowed = channels.iter().all(|name| self.may_hear(audience, name));
        if is_allowed { Ok(()) } else { Err("NOPERM No permissions to access a channel".into()) }
    }
}

/// A pattern with a `*` reads keys that the request does not name.
fn check_sort(args: Args) -> Result<(), String> {
    for at in
        option_positions(args, 2).filter(|at| args.get(at + 1).is_some_and(|value| value.contains(&b'*')))
    {
        if let Some(option) = ["BY", "GET"].into_iter().find(|option| is_word(&args[at], option)) {
            return Err(format!("ERR {option} option of SORT denied due to insufficient ACL permissions."));
        }
    }
    Ok(())
}
