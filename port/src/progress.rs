//! Progress on standard error: redrawn in place on a terminal, and now and then in a log.

use std::{
    io::{self, IsTerminal, Write},
    time::{Duration, Instant},
};

pub(crate) struct Meter {
    shown_at: Instant,
    on_terminal: bool,
}

impl Meter {
    pub(crate) fn new() -> Self {
        Self { shown_at: Instant::now(), on_terminal: io::stderr().is_terminal() }
    }

    pub(crate) fn update(&mut self, line: impl FnOnce() -> String) {
        if self.shown_at.elapsed() < Duration::from_millis(if self.on_terminal { 200 } else { 5000 }) {
            return;
        }
        self.shown_at = Instant::now();
        if self.on_terminal {
            // Without wrapping, so that the next one covers it.
            let _ = write!(io::stderr(), "\r\x1b[K\x1b[?7l{}\x1b[?7h", line());
        } else {
            say(&line());
        }
    }
}

/// A closed log must not end an import.
pub(crate) fn say(line: &str) {
    let mut log = io::stderr().lock();
    let clear = if log.is_terminal() { "\r\x1b[K" } else { "" };
    let _ = writeln!(log, "{clear}{line}");
}

pub(crate) fn size(bytes: u64) -> String {
    match bytes {
        ..1024 => format!("{bytes} B"),
        1024..0x10_0000 => format!("{:.1} KiB", bytes as f64 / 1024.0),
        _ => format!("{:.1} MiB", bytes as f64 / 1_048_576.0),
    }
}

/// A bar, if the total is known.
pub(crate) fn bar(done_bytes: u64, total_bytes: Option<u64>) -> String {
    let Some(total) = total_bytes.filter(|&total| total > 0) else { return size(done_bytes) };
    let percent = (done_bytes.min(total) as f64 / total as f64 * 100.0) as usize;
    format!("[{:<20}] {percent}% of {}", "#".repeat(percent / 5), size(total))
}
