//! The one stream of changes, behind the log on disk, replication and slot moves.
//!
//! An effect is a Redis command that gives the same result whenever it is applied: it has no randomness, does
//! not wait and has only absolute deadlines. Applying the effects that follow a snapshot to that snapshot,
//! with [`Expiry::Ignore`](super::Expiry), yields the server's data.
//!
//! ```text
//! length of the command (4) │ database (1) │ flags (1) │ slot, or 0xFFFF (2) │ the command in RESP
//! ```
//!
//! Integers are little-endian. Flag 1 ends a *unit*: the effects of one request, to be applied all or none.
//! Files and links that carry these records have the version.

use codis_resp::write_command;
use codis_topology::Slot;

const HEADER_BYTES: usize = 8;
const FLAGS_AT: usize = 5;
const ENDS_UNIT: u8 = 1;
const NO_SLOT: u16 = u16::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Effect<'a> {
    pub(crate) db: u8,
    /// `None` for an effect on every slot or on none, such as `FLUSHDB` or `FUNCTION LOAD`.
    pub(crate) slot: Option<Slot>,
    pub(crate) ends_unit: bool,
    pub(crate) command: &'a [u8],
}

impl<'a> Effect<'a> {
    /// Takes the first record off `stream`, if all of it is there.
    pub(crate) fn split_off(stream: &mut &'a [u8]) -> Option<Self> {
        let (&[a, b, c, d, db, flags, low, high], rest) = stream.split_first_chunk::<HEADER_BYTES>()?;
        let (command, rest) = rest.split_at_checked(u32::from_le_bytes([a, b, c, d]) as usize)?;
        *stream = rest;
        let slot = Some(u16::from_le_bytes([low, high])).filter(|&slot| slot != NO_SLOT).map(Slot);
        Some(Self { db, slot, ends_unit: flags & ENDS_UNIT != 0, command })
    }
}

/// Appends a record that is a unit by itself, of the command that `write` appends.
#[inline]
pub(crate) fn write_unit(out: &mut Vec<u8>, db: u8, slot: Option<Slot>, write: impl FnOnce(&mut Vec<u8>)) {
    write_record(out, db, slot, ENDS_UNIT, write);
}

#[inline]
fn write_record(out: &mut Vec<u8>, db: u8, slot: Option<Slot>, flags: u8, write: impl FnOnce(&mut Vec<u8>)) {
    let (start, [low, high]) = (out.len(), slot.map_or(NO_SLOT, |slot| slot.0).to_le_bytes());
    out.extend_from_slice(&[0, 0, 0, 0, db, flags, low, high]);
    write(out);
    let len = u32::try_from(out.len() - start - HEADER_BYTES).expect("a command is under 4 GiB");
    out[start..start + 4].copy_from_slice(&len.to_le_bytes());
}

#[derive(Default)]
pub(crate) struct Effects {
    /// With nothing to feed, effects are not even encoded.
    recording: bool,
    bytes: Vec<u8>,
    /// How much of `bytes` is whole units.
    sealed_bytes: usize,
    last_record_at: usize,
    /// The stream's offset at the start of `bytes`.
    start_offset: u64,
    running: Running,
}

/// What the running command has done so far.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
enum Running {
    #[default]
    Nothing,
    Changed,
    RecordedItsOwn,
}

impl Effects {
    #[inline]
    pub(crate) fn is_recording(&self) -> bool {
        self.recording
    }

    /// The memory that it holds.
    #[inline]
    pub(crate) fn buffer_bytes(&self) -> usize {
        self.bytes.capacity()
    }

    /// Returns the previous setting.
    pub(crate) fn set_recording(&mut self, recording: bool) -> bool {
        std::mem::replace(&mut self.recording, recording)
    }

    /// Where the last whole unit ends. A snapshot taken between requests belongs to this offset.
    #[inline]
    pub(crate) fn offset(&self) -> u64 {
        self.start_offset + self.sealed_bytes as u64
    }

    /// Adds an effect beside those of the running command.
    #[inline]
    pub(crate) fn record<A: AsRef<[u8]>>(
        &mut self,
        db: u8,
        slot: Option<Slot>,
        command: impl IntoIterator<Item = A, IntoIter: ExactSizeIterator>,
    ) {
        self.append(db, slot, |bytes| write_command(bytes, command));
    }

    /// Adds an effect that stands for the running command.
    #[inline]
    pub(crate) fn record_instead<A: AsRef<[u8]>>(
        &mut self,
        db: u8,
        slot: Option<Slot>,
        command: impl IntoIterator<Item = A, IntoIter: ExactSizeIterator>,
    ) {
        self.running = Running::RecordedItsOwn;
        self.record(db, slot, command);
    }

    /// Adds a command that is RESP already.
    #[inline]
    pub(crate) fn record_request(&mut self, db: u8, slot: Option<Slot>, request: &[u8]) {
        self.append(db, slot, |bytes| bytes.extend_from_slice(request));
    }

    #[inline]
    pub(super) fn note_change(&mut self) {
        self.running = self.running.max(Running::Changed);
    }

    /// Returns whether the command that just ran must be recorded as it was sent.
    #[inline]
    pub(crate) fn end_command(&mut self) -> bool {
        std::mem::take(&mut self.running) == Running::Changed && self.recording
    }

    #[inline]
    pub(crate) fn end_unit(&mut self) {
        if self.bytes.len() > self.sealed_bytes {
            self.bytes[self.last_record_at + FLAGS_AT] |= ENDS_UNIT;
            self.sealed_bytes = self.bytes.len();
        }
    }

    /// Adds whole units that another server recorded, unchanged. Call it between units.
    pub(crate) fn append_units(&mut self, units: &[u8]) {
        debug_assert_eq!(self.bytes.len(), self.sealed_bytes);
        self.bytes.extend_from_slice(units);
        self.sealed_bytes = self.bytes.len();
    }

    /// Makes the stream go on from `offset`. All before must have been drained.
    pub(crate) fn restart_at(&mut self, offset: u64) {
        debug_assert!(self.bytes.is_empty());
        self.start_offset = offset;
    }

    /// Hands the whole units that have gathered, which end at [`offset`](Self::offset), to `feed`.
    pub(crate) fn drain(&mut self, feed: impl FnOnce(&[u8])) {
        const KEPT_BYTES: usize = 1 << 20;
        if self.sealed_bytes > 0 {
            feed(&self.bytes[..self.sealed_bytes]);
            self.bytes.drain(..self.sealed_bytes);
            self.bytes.shrink_to(KEPT_BYTES);
            self.start_offset = self.offset();
            self.last_record_at = self.last_record_at.saturating_sub(self.sealed_bytes);
            self.sealed_bytes = 0;
        }
    }

    #[inline]
    fn append(&mut self, db: u8, slot: Option<Slot>, write: impl FnOnce(&mut Vec<u8>)) {
        if !self.recording {
            return;
        }
        self.last_record_at = self.bytes.len();
        write_record(&mut self.bytes, db, slot, 0, write);
    }
}
