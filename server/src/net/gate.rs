//! Holds a client's replies back until the writes that they could reflect are safe.

use std::collections::VecDeque;

#[derive(Default)]
pub(super) struct Gate {
    /// The offset of the effect stream that each run of held bytes waits for, and the run's length.
    runs: VecDeque<(u64, usize)>,
    held_bytes: usize,
    /// Bytes at the front of the output that may leave.
    open_bytes: usize,
}

impl Gate {
    /// Takes note of the output's new bytes, made before the stream passed `offset`, and returns how many
    /// bytes may leave now that the stream is safe up to `settled`.
    #[inline]
    pub(super) fn sendable(&mut self, output_bytes: usize, offset: u64, settled: u64) -> usize {
        let new_bytes = output_bytes - self.open_bytes - self.held_bytes;
        match self.runs.back_mut() {
            _ if new_bytes == 0 => {}
            None if offset <= settled => {
                self.open_bytes += new_bytes;
                return self.open_bytes;
            }
            Some((last, bytes)) if *last >= offset => *bytes += new_bytes,
            _ => self.runs.push_back((offset, new_bytes)),
        }
        self.held_bytes += new_bytes;
        while let Some((_, bytes)) = self.runs.pop_front_if(|(offset, _)| *offset <= settled) {
            self.held_bytes -= bytes;
            self.open_bytes += bytes;
        }
        self.open_bytes
    }

    #[inline]
    pub(super) fn note_sent(&mut self, bytes: usize) {
        self.open_bytes -= bytes;
    }

    pub(super) fn open_bytes(&self) -> usize {
        self.open_bytes
    }

    /// Lets no further byte through, wherever the stream gets to.
    pub(super) fn give_up(&mut self) {
        self.runs = [(u64::MAX, self.held_bytes)].into();
    }

    #[inline]
    pub(super) fn is_holding(&self) -> bool {
        self.held_bytes > 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn replies_leave_in_order_as_the_stream_settles() {
        let mut gate = Gate::default();
        assert_eq!(gate.sendable(5, 0, 0), 5);
        assert_eq!(gate.sendable(12, 100, 0), 5);
        gate.note_sent(5);
        assert_eq!(gate.sendable(10, 200, 99), 0);
        assert_eq!(gate.sendable(10, 200, 100), 7);
        assert!(gate.is_holding());
        assert_eq!(gate.sendable(11, 200, 200), 11);
        assert!(!gate.is_holding());
    }
}
