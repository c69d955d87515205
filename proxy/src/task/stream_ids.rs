//! Pins the `$` of a blocking `XREAD` to an ID, so that it misses no entry when it goes on at another server.

use codis_command::Command;
use codis_resp::{Args, OwnedArgs};

use super::Job;
use crate::wire::{items, text};

/// The positions of each stream whose ID is `$`, and of that ID.
pub(super) fn unpinned(command: &Command, args: Args) -> Vec<(usize, usize)> {
    if command.name != "xread" {
        return Vec::new();
    }
    let streams = command.keys(args).count();
    let is_unpinned = |&(_, id): &(usize, usize)| args.get(id) == Some(b"$");
    command.keys(args).map(|key| (key, key + streams)).filter(is_unpinned).collect()
}

pub(super) fn question(key: &[u8]) -> [&[u8]; 6] {
    [b"XREVRANGE", key, b"+", b"-", b"COUNT", b"1"]
}

fn last_id(reply: &[u8]) -> Option<&[u8]> {
    match items(reply)?.next() {
        Some(entry) => text(items(entry)?.next()?),
        None => Some(b"0-0"),
    }
}

/// Puts the answers to [`question`] into the request. The source of each is the position of its ID.
pub(super) fn pin(job: &mut Job) {
    let args = job.request.args();
    let mut words: Vec<_> = args.iter().collect();
    for answer in job.answers.iter().filter(|answer| answer.source > 0) {
        let word = &mut words[answer.source as usize];
        *word = last_id(&answer.reply).unwrap_or(word);
    }
    job.request = OwnedArgs::new(words);
}
