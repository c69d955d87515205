//! Sets as RDB values.

use std::io::{self, BufRead, Write};

use codis_rdb::{Element, ValueReader, ValueWriter};

use super::{DecodeError, Target};
use crate::{
    store::{Entry, Kind},
    types::set::{Set, SetMut},
};

pub(super) fn write(entry: &Entry, out: ValueWriter<impl Write>) -> io::Result<()> {
    let set = Set::of(Some(entry));
    let mut out = out.set(set.len() as u64)?;
    set.iter().try_for_each(|member| out.push(&member))
}

pub(super) fn read(target: Target, mut value: ValueReader<impl BufRead>) -> Result<Entry, DecodeError> {
    let mut entry = target.empty(Kind::Set);
    while let Some(Element::Item(member)) = value.next_element()? {
        if !SetMut(entry.edit()).add(member, &target.packing) {
            return Err(DecodeError::Invalid("a set repeats a member"));
        }
    }
    Ok(entry)
}

#[cfg(test)]
mod tests {
    use codis_rdb::write_dump;

    use super::*;
    use crate::{codec::undump, types::PackLimits};

    #[test]
    fn sets_and_sorted_sets_that_repeat_a_member_are_refused() {
        let target = Target { key: b"key", deadline_ms: None, packing: PackLimits::default() };
        for (prefix, len, last) in [("", 3, 0), ("m", 3, 0), ("m", 900, 0), ("m", 900, 900)] {
            let members = || (0..len).chain([last]).map(|n| format!("{prefix}{n}").into_bytes());
            let set = write_dump(|out| {
                let mut out = out.set(len + 1)?;
                members().try_for_each(|member| out.push(&member))
            });
            let sorted_set = write_dump(|out| {
                let mut out = out.sorted_set(len + 1)?;
                members().zip(0..).try_for_each(|(member, score)| out.push(&member, f64::from(score)))
            });
            for payload in [set, sorted_set] {
                assert_eq!(undump(target, &payload.unwrap()).is_ok(), last == len);
            }
        }
    }
}
