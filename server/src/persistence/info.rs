//! The fields of `INFO persistence`.

use std::time::Duration;

use super::task::{Record, Task};
use crate::{info::Fields, server::Server};

pub(crate) fn write_info(server: &Server, fields: &mut Fields) {
    let (state, logs) = (&server.persistence, server.config.persistence.log);
    let (log, save) = (state.log.as_ref(), state.save.as_ref().map(|save| &save.task));
    let rewrite = log.and_then(|log| log.rewrite.as_ref()).map(|rewrite| &rewrite.0);
    let seconds =
        |duration: Option<Duration>| duration.map_or(-1, |duration| duration.as_secs().cast_signed());
    let running_s = |task: Option<&Task>| seconds(task.map(|task| task.started.elapsed()));
    let status = |ok| if ok { "ok" } else { "err" };
    let last_status = |record: &Record| status(record.last_error.is_none());

    fields.add("rdb_changes_since_last_save", server.unsaved_changes());
    fields.add("rdb_bgsave_in_progress", u8::from(save.is_some() || state.save_wanted));
    fields.add("rdb_last_save_time", state.saved_at_s);
    fields.add("rdb_last_bgsave_status", last_status(&state.saves));
    fields.add("rdb_last_bgsave_time_sec", seconds(state.saves.last_duration));
    fields.add("rdb_current_bgsave_time_sec", running_s(save));
    fields.add("rdb_saves", state.saves.successes);
    fields.add("rdb_last_load_keys_loaded", state.loaded_keys);
    fields.add("aof_enabled", u8::from(logs));
    fields.add("aof_rewrite_in_progress", u8::from(rewrite.is_some()));
    fields.add("aof_rewrite_scheduled", u8::from(logs && (state.rewrite_wanted || log.is_none())));
    fields.add("aof_last_rewrite_time_sec", seconds(state.rewrites.last_duration));
    fields.add("aof_current_rewrite_time_sec", running_s(rewrite));
    fields.add("aof_last_bgrewrite_status", last_status(&state.rewrites));
    fields.add("aof_rewrites", state.rewrites.successes);
    fields.add("aof_last_write_status", status(!state.log_is_down));
    if let Some(log) = log {
        fields.add("aof_current_size", log.total_bytes());
        fields.add("aof_base_size", log.base_bytes);
        fields.add("aof_buffer_length", server.db.effects.offset() - log.writer.written());
        fields.add("log_offset", log.writer.written());
    }
    fields.add("last_stop_clean", u8::from(state.stopped_cleanly));
}
