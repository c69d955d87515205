//! What each slot holds and how much it is used, for rebalancing and the dashboard.

use std::cell::Cell;

use codis_link::SlotUsage;
use codis_topology::{Slot, SlotCount};

use crate::{server::Server, store::Object};

/// Every slot is measured once in this many ticks.
const TICKS_PER_ROUND: usize = 16;

pub(crate) struct Usage {
    requests: Box<[Cell<u64>]>,
    measured: Vec<SlotUsage>,
    next_slot: usize,
}

impl Default for Usage {
    fn default() -> Self {
        Self { requests: vec![Cell::new(0); SlotCount::MAX.get()].into(), measured: Vec::new(), next_slot: 0 }
    }
}

impl Usage {
    #[inline]
    pub(super) fn count_request(&self, slot: Slot) {
        self.requests[slot.index()].update(|count| count + 1);
    }
}

impl Server {
    pub(crate) fn measure_slots(&mut self) {
        let Some(usage) = self.membership.as_mut().map(|membership| &mut membership.usage) else { return };
        let (keyspace, count) = (&self.db.keyspace, self.db.keyspace.slot_map().count());
        for slot in count.slots().skip(usage.next_slot).take(count.get() / TICKS_PER_ROUND) {
            let mut held =
                SlotUsage { slot, requests: usage.requests[slot.index()].get(), ..SlotUsage::default() };
            for table in (0..keyspace.database_count())
                .filter_map(|db| keyspace.table(db, slot))
                .filter(|table| !table.is_empty())
            {
                held.keys += table.len() as u64;
                held.bytes += table.heap_bytes() as u64;
            }
            usage.measured.extend((held.keys > 0 || held.requests > 0).then_some(held));
        }
        usage.next_slot += count.get() / TICKS_PER_ROUND;
        if usage.next_slot >= count.get() {
            usage.next_slot = 0;
            self.handle.publish_slot_usage(std::mem::take(&mut usage.measured));
        }
    }
}
