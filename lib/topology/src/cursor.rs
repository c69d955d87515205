//! The cursor of a keyspace `SCAN`.

use crate::{Slot, SlotCount};

/// A slot, and a position in the order of its keys' hashes.
///
/// All servers of a cluster hash alike, so a cursor holds on whichever of them owns the slot. It takes 44
/// bits, and so survives clients that keep it in a double.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ScanCursor {
    pub slot: Slot,
    pub position: u32,
}

impl ScanCursor {
    /// `None` for a number beyond the last slot: such a scan has ended.
    pub fn decode(cursor: u64, count: SlotCount) -> Option<Self> {
        let slot = cursor >> 32;
        (slot < count.get() as u64).then_some(Self { slot: Slot(slot as u16), position: cursor as u32 })
    }

    pub fn encode(self) -> u64 {
        u64::from(self.slot.0) << 32 | u64::from(self.position)
    }
}
