//! Turns an entry into commands of bounded size that build it again, so a huge key moves in small steps.

use codis_resp::FloatText;

use crate::{
    commands::parse::decimal,
    store::{Entry, Kind},
    types::{hash::Hash, list::List, set::Set, sorted_set::SortedSet, stream::Stream},
};

const MAX_ITEMS: usize = 256;
const MAX_BYTES: usize = 16 * 1024;
const MAX_STRING_PIECE_BYTES: usize = 256 * 1024;

/// The commands assume that the key is missing, and that nothing expires while they are applied.
pub(super) fn rewrite(entry: &Entry, emit: &mut impl FnMut(&[&[u8]])) {
    let key = entry.key();
    match entry.kind() {
        Kind::String => {
            let mut pieces = entry.string().chunks(MAX_STRING_PIECE_BYTES);
            let first = pieces.next().unwrap_or_default();
            match entry.deadline_ms() {
                // SET takes no deadline of 0, which has passed just as 1 has.
                Some(deadline_ms) => emit(&[b"SET", key, first, b"PXAT", &decimal(deadline_ms.max(1))]),
                None => emit(&[b"SET", key, first]),
            }
            return pieces.for_each(|piece| emit(&[b"APPEND", key, piece]));
        }
        Kind::List => add_all(b"RPUSH", key, List::of(Some(entry)).iter(), |item| [&**item], emit),
        Kind::Set => add_all(b"SADD", key, Set::of(Some(entry)).iter(), |member| [&**member], emit),
        Kind::Hash => add_all(b"HSET", key, Hash::of(Some(entry)).iter(), |pair| [pair.0, pair.1], emit),
        Kind::SortedSet => {
            let members =
                SortedSet::of(Some(entry)).iter().map(|(name, score)| (FloatText::new(score), name));
            add_all(b"ZADD", key, members, |(score, name)| [&**score, &**name], emit);
        }
        Kind::Stream => entry.object::<Stream>().expect("a stream is an object").rebuild(key, emit),
    }
    if let Some(deadline_ms) = entry.deadline_ms() {
        emit(&[b"PEXPIREAT", key, &decimal(deadline_ms)]);
    }
}

fn add_all<T, const N: usize>(
    command: &[u8],
    key: &[u8],
    items: impl Iterator<Item = T>,
    words_of: impl Fn(&T) -> [&[u8]; N],
    emit: &mut impl FnMut(&[&[u8]]),
) {
    let (mut items, mut batch, mut bytes) = (items.peekable(), Vec::new(), 0);
    while let Some(item) = items.next() {
        bytes += words_of(&item).iter().map(|word| word.len()).sum::<usize>();
        batch.push(item);
        if batch.len() == MAX_ITEMS || bytes >= MAX_BYTES || items.peek().is_none() {
            emit(&[command, key].into_iter().chain(batch.iter().flat_map(&words_of)).collect::<Vec<_>>());
            batch.clear();
            bytes = 0;
        }
    }
}
