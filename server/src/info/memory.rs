//! The memory section of `INFO`.

use super::Fields;
use crate::{process, server::Server};

pub(super) fn memory(server: &Server, fields: &mut Fields) {
    fields.add_bytes("used_memory", crate::memory::allocated_bytes());
    if let Some(resident) = process::resident_bytes() {
        fields.add_bytes("used_memory_rss", resident);
    }
    if let Some(total) = process::system_memory_bytes() {
        fields.add_bytes("total_system_memory", total);
    }
    fields.add("mem_allocator", "jemalloc");
    fields.add("lazyfree_pending_objects", server.db.reaper.waiting());
}
