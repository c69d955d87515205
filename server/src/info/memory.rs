//! The memory section of `INFO`.

use super::Fields;
use crate::{
    memory::{POLICIES, Totals},
    process,
    server::Server,
};

pub(super) fn memory(server: &Server, fields: &mut Fields) {
    let (meter, settings) = (&server.memory.meter, &server.config.memory);
    let Totals { allocated: used, active, resident } = Totals::read();
    let peak = meter.peak_bytes.max(used);
    let dataset = used.saturating_sub(meter.startup_bytes + server.exempt_bytes());
    let ratio = |part: usize, whole: usize| part as f64 / whole.max(1) as f64;
    fields.add_bytes("used_memory", used);
    if let Some(rss) = process::resident_bytes() {
        fields.add_bytes("used_memory_rss", rss);
        fields.add("mem_fragmentation_ratio", format_args!("{:.2}", ratio(rss, used)));
        fields.add("mem_fragmentation_bytes", rss as i64 - used as i64);
    }
    fields.add_bytes("used_memory_peak", peak);
    fields.add("used_memory_peak_perc", format_args!("{:.2}%", 100.0 * ratio(used, peak)));
    fields.add("used_memory_overhead", used - dataset);
    fields.add("used_memory_startup", meter.startup_bytes);
    fields.add("used_memory_dataset", dataset);
    fields.add("allocator_allocated", used);
    fields.add("allocator_active", active);
    fields.add("allocator_resident", resident);
    for (name, whole, part) in [("frag", active, used), ("rss", resident, active)] {
        fields.add(format_args!("allocator_{name}_ratio"), format_args!("{:.2}", ratio(whole, part)));
        fields.add(format_args!("allocator_{name}_bytes"), whole.saturating_sub(part));
    }
    if let Some(total) = process::system_memory_bytes() {
        fields.add_bytes("total_system_memory", total);
    }
    scripts(server, fields);
    fields.add_bytes("maxmemory", settings.max_bytes);
    fields.add("maxmemory_policy", POLICIES.name_of(settings.policy));
    fields.add("mem_not_counted_for_evict", server.exempt_bytes());
    fields.add("mem_clients_normal", server.clients.buffered_bytes());
    fields.add("mem_allocator", "jemalloc");
    fields.add("active_defrag_running", u8::from(server.memory.is_compacting()));
    fields.add("lazyfree_pending_objects", server.db.reaper.waiting());
    fields.add("lazyfreed_objects", server.db.reaper.progress().1);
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
