//! A whole stream as commands of bounded size.

use super::{Delivery, Group, GroupCommands, Id, IdExt, Stream, ZERO_ID};
use crate::commands::parse::decimal;

const BATCH: usize = 1024;

impl Stream {
    /// Emits the commands that make the missing `key` a copy of this stream, when applied as effects.
    ///
    /// Each holds one entry or a few hundred ids.
    pub(crate) fn rebuild(&self, key: &[u8], emit: &mut impl FnMut(&[&[u8]])) {
        add_stand_in(key, Id { ms: 0, seq: 1 }, emit);
        reset(key, emit);
        for (name, group) in &self.groups {
            let mut commands = GroupCommands { key, group: name, emit: &mut *emit };
            commands.create(group.position);
            group.consumers().keys().for_each(|consumer| commands.enrol(consumer));
            // Only an entry that exists can be claimed, so deleted ones exist again for a moment. They are
            // trimmed away, since `XDEL` would leave a mark that nothing removes.
            self.assign_pending(group, false, &mut commands);
        }

        for record in self.log.iter() {
            let id = record.id.text();
            let fields = record.fields.flat_map(|(name, value)| [name, value]);
            emit(&[b"XADD", key, &id].into_iter().chain(fields).collect::<Vec<_>>());
        }
        let meta = self.log.meta;
        let (last, deleted) = (meta.last_id.text(), meta.max_deleted_id.min(meta.last_id).text());
        emit(&[
            b"XSETID",
            key,
            &last,
            b"ENTRIESADDED",
            &decimal(meta.entries_added),
            b"MAXDELETEDID",
            &deleted,
        ]);

        for (name, group) in &self.groups {
            let mut commands = GroupCommands { key, group: name, emit: &mut *emit };
            self.assign_pending(group, true, &mut commands);
            group.consumers().iter().for_each(|(name, consumer)| commands.set_clocks(name, consumer.clocks));
        }
    }

    /// Assigns those pending entries that are still in the log, or those that are not.
    fn assign_pending(
        &self,
        group: &Group,
        in_log: bool,
        commands: &mut GroupCommands<impl FnMut(&[&[u8]])>,
    ) {
        for (name, consumer) in group.consumers() {
            let mut held =
                group.held_by(consumer, ZERO_ID).filter(|(id, _)| self.log.get(*id).is_some() == in_log);
            while let batch @ [_, ..] = &held.by_ref().take(BATCH).collect::<Vec<(Id, Delivery)>>()[..] {
                if in_log {
                    commands.assign(name, batch);
                } else {
                    batch.iter().for_each(|(id, _)| add_stand_in(commands.key, *id, &mut commands.emit));
                    commands.assign(name, batch);
                    reset(commands.key, &mut commands.emit);
                }
            }
        }
    }
}

fn add_stand_in(key: &[u8], id: Id, emit: &mut impl FnMut(&[&[u8]])) {
    emit(&[b"XADD", key, &id.text(), b"", b""]);
}

fn reset(key: &[u8], emit: &mut impl FnMut(&[&[u8]])) {
    emit(&[b"XTRIM", key, b"MAXLEN", b"0"]);
    emit(&[b"XSETID", key, b"0-0"]);
}
