//! A topology indexed by slot.

use crate::{Slot, SlotMap, Topology, TopologyError};

#[derive(Debug)]
pub struct Routes {
    topology: Topology,
    slot_map: SlotMap,
    owners: Box<[u16]>,
}

impl Routes {
    pub fn new(topology: Topology) -> Result<Self, TopologyError> {
        topology.validate()?;
        let mut owners = vec![0; topology.slot_count.get()].into_boxed_slice();
        for (index, group) in topology.groups.iter().enumerate() {
            group.slots.iter().for_each(|slot| owners[slot.index()] = index as u16);
        }
        Ok(Self { slot_map: topology.slot_map(), topology, owners })
    }

    #[inline]
    pub fn topology(&self) -> &Topology {
        &self.topology
    }

    #[inline]
    pub fn slot_map(&self) -> SlotMap {
        self.slot_map
    }

    /// The position in `topology().groups` of the slot's owner.
    #[inline]
    pub fn owner_index(&self, slot: Slot) -> usize {
        usize::from(self.owners[slot.index()])
    }
}
