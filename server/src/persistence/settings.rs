//! What is kept on the disk, and when.

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Fsync {
    Always,
    #[default]
    EverySecond,
    Never,
}

/// A snapshot is due when both have been reached since the last.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SavePoint {
    pub(crate) seconds: u64,
    pub(crate) changes: u64,
}

#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub(crate) log: bool,
    pub(crate) fsync: Fsync,
    pub(crate) rewrite_percent: u64,
    pub(crate) rewrite_min_bytes: u64,
    /// `None` until they are set.
    pub(crate) save_points: Option<Vec<SavePoint>>,
    pub(crate) snapshot_file: String,
    pub(crate) failed_save_stops_writes: bool,
    /// Where Redis would have its own log, which is looked for only to refuse it.
    pub(crate) redis_log_file: String,
    pub(crate) redis_log_folder: String,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            log: true,
            fsync: Fsync::default(),
            rewrite_percent: 100,
            rewrite_min_bytes: 64 << 20,
            save_points: None,
            snapshot_file: "dump.rdb".into(),
            failed_save_stops_writes: true,
            redis_log_file: "appendonly.aof".into(),
            redis_log_folder: "appendonlydir".into(),
        }
    }
}

impl Settings {
    /// By default Redis's, but none beside the log, to which they would add only work.
    pub(crate) fn save_points(&self) -> &[SavePoint] {
        const USUAL: &[SavePoint] = &[
            SavePoint { seconds: 3600, changes: 1 },
            SavePoint { seconds: 300, changes: 100 },
            SavePoint { seconds: 60, changes: 10_000 },
        ];
        self.save_points.as_deref().unwrap_or(if self.log { &[] } else { USUAL })
    }

    pub(super) fn stores_anything(&self) -> bool {
        self.log || !self.save_points().is_empty()
    }
}
