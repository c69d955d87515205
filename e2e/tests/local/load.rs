//! Clients that keep writing while something is done to a cluster, and the check of what they were told.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use codis_e2e::{Cluster, Value, wait_until};

const COUNTERS: usize = 200;

/// Raises counters all over the slots during `action`, and checks that no acknowledged step is lost and none is
/// doubled. Returns the errors that the client got.
pub(crate) fn under_load(cluster: &Cluster, action: impl FnOnce()) -> Vec<String> {
    struct StopOnDrop<'a>(&'a AtomicBool);
    impl Drop for StopOnDrop<'_> {
        fn drop(&mut self) {
            self.0.store(true, Relaxed);
        }
    }
    let (stop, rounds, mut client) = (AtomicBool::new(false), AtomicU64::new(0), cluster.client());
    let mut write = || {
        // A write that got an error may or may not have been made.
        let (mut bounds, mut errors) = ([None; COUNTERS], Vec::new());
        while !stop.load(Relaxed) {
            let replies = client.pipeline((0..COUNTERS).map(|n| format!("INCR counter{n}")));
            let failures = errors.len();
            for (reply, bounds) in replies.into_iter().zip(&mut bounds) {
                match reply {
                    Value::Int(count) => {
                        let (least, most) = bounds.replace((count + 1, count + 1)).unwrap_or((count, count));
                        assert!((least..=most).contains(&count), "{count} is not from {least} to {most}");
                    }
                    error => {
                        *bounds = bounds.map(|(least, most)| (least, most + 1));
                        errors.push(format!("{error:?}"));
                    }
                }
            }
            rounds.fetch_add((errors.len() == failures).into(), Relaxed);
            std::thread::sleep(std::time::Duration::from_millis(5));
        }
        errors
    };
    std::thread::scope(|scope| {
        let (writer, stopper) = (scope.spawn(&mut write), StopOnDrop(&stop));
        let await_writes = || {
            let before = rounds.load(Relaxed);
            wait_until("writes succeed", || rounds.load(Relaxed) > before + 1 || writer.is_finished());
        };
        await_writes();
        action();
        await_writes();
        drop(stopper);
        writer.join().unwrap()
    })
}
