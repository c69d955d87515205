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
    scripts(server, fields);
    fields.add("mem_allocator", "jemalloc");
    fields.add("lazyfree_pending_objects", server.db.reaper.waiting());
}

fn scripts(server: &Server, fields: &mut Fields) {
    let figures = server.scripting.figures();
    fields.add_bytes("used_memory_lua", figures.script_vm_bytes);
    fields.add("used_memory_vm_eval", figures.script_vm_bytes);
    fields.add("used_memory_scripts_eval", figures.script_source_bytes);
    fields.add("number_of_cached_scripts", figures.scripts);
    fields.add("number_of_functions", figures.functions);
    fields.add("number_of_libraries", figures.libraries);
    fields.add("used_memory_vm_functions", figures.function_vm_bytes);
    fields.add_bytes("used_memory_vm_total", figures.script_vm_bytes + figures.function_vm_bytes);
    fields.add("used_memory_functions", figures.library_source_bytes);
    fields.add_bytes("used_memory_scripts", figures.script_source_bytes + figures.library_source_bytes);
}
