//! Makes one reply of those that the groups gave.

use codis_command::Merge;
use codis_resp::{Protocol, write_array_header};

use super::Job;
use crate::{
    errors,
    wire::{error_reply, integer, is_error, is_null, items, written},
};

pub(super) fn merged(job: &Job, merge: Merge) -> Vec<u8> {
    if merge == Merge::Anywhere {
        let telling = job.replies().min_by_key(|reply| (is_error(reply), reply.starts_with(b"-NOTBUSY")));
        return telling.unwrap_or_default().to_vec();
    }
    unless_failed(job, || match merge {
        Merge::Sum => job.replies().map(integer).sum::<Option<_>>().map(|sum| integers_reply(&[sum], false)),
        Merge::Concatenated | Merge::Values => Some(array_reply(&all_items(job)?)),
        Merge::Random => {
            let found: Vec<_> = job.replies().filter(|reply| !is_null(reply)).collect();
            fastrand::choice(found).or(job.last_reply()).map(<[u8]>::to_vec)
        }
        Merge::Everywhere | Merge::Least => least(job),
        Merge::Agreed | Merge::Anywhere => job.last_reply().map(<[u8]>::to_vec),
    })
}

/// The `[slot, keys]` pairs of `SLOTSINFO`, in the order of the slots.
pub(super) fn slot_sizes(job: &Job) -> Vec<u8> {
    unless_failed(job, || {
        let mut pairs = all_items(job)?;
        pairs.sort_by_cached_key(|pair| integer(items(pair)?.next()?));
        Some(array_reply(&pairs))
    })
}

fn unless_failed(job: &Job, merge: impl FnOnce() -> Option<Vec<u8>>) -> Vec<u8> {
    errors::among(job.replies(), job.ticket.command)
        .or_else(merge)
        .unwrap_or_else(|| error_reply(errors::UNEXPECTED_REPLY))
}

fn all_items(job: &Job) -> Option<Vec<&[u8]>> {
    Some(job.replies().map(items).collect::<Option<Vec<_>>>()?.into_iter().flatten().collect())
}

fn array_reply(items: &[&[u8]]) -> Vec<u8> {
    let mut out = Vec::new();
    write_array_header(&mut out, items.len());
    items.iter().for_each(|item| out.extend_from_slice(item));
    out
}

fn least(job: &Job) -> Option<Vec<u8>> {
    let numbers = |reply| match items(reply) {
        Some(items) => items.map(integer).collect(),
        None => integer(reply).map(|number| vec![number]),
    };
    let rows = job.replies().map(numbers).collect::<Option<Vec<Vec<_>>>>()?;
    let least =
        rows.into_iter().reduce(|least, row| least.iter().zip(row).map(|(&a, b)| a.min(b)).collect())?;
    Some(integers_reply(&least, job.last_reply()?.starts_with(b"*")))
}

fn integers_reply(numbers: &[i64], as_array: bool) -> Vec<u8> {
    written(Protocol::Resp2, |reply| {
        if as_array {
            reply.array(numbers.len());
        }
        numbers.iter().for_each(|&number| reply.int(number));
    })
}
