//! Sends a large value straight from the keyspace, where a reply would copy it into the client's output first.
//!
//! Only a client's last request may end this way, so a turn still has one write for each client.

use std::io::IoSlice;

use codis_net::Buffer;

use super::ClientId;
use crate::server::Server;

impl Server {
    /// `output` ends with the header of `value`. What cannot leave now is appended to it.
    pub(super) fn end_reply_with(&mut self, id: ClientId, value: &[u8], output: &mut Buffer) {
        let (offset, settled) = (self.db.effects.offset(), self.settled_offset());
        let client = &mut self.clients[id];
        let is_free = client.gate.sendable(output.len(), offset, settled) == output.len();
        let rest = [value, b"\r\n"];
        let socket = client.socket.as_mut().filter(|_| is_free && !client.dropped);
        let mut sent = socket.map_or(0, |socket| socket.offer(&[output, rest[0], rest[1]].map(IoSlice::new)));
        if sent > 0 {
            self.stats.output_bytes += sent as u64;
            client.active_at_ms = self.clock_us / 1000;
        }
        let from_output = sent.min(output.len());
        client.gate.note_sent(from_output);
        output.consume(from_output);
        sent -= from_output;
        output.tail().reserve(rest[0].len() + rest[1].len() - sent);
        for part in rest {
            output.tail().extend_from_slice(&part[sent.min(part.len())..]);
            sent = sent.saturating_sub(part.len());
        }
    }
}
