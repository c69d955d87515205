//! The budget for all buffers, and giving memory back after a burst.

use crate::{
    client::ClientId,
    worker::{SECOND, Worker},
};

/// Closing a client that holds less would hurt it and free next to nothing.
const MIN_EVICTED_BYTES: usize = 32 * 1024;
const MAX_SCRATCH_BYTES: usize = 64 * 1024;

impl Worker {
    /// Brings the worker's total up to date with what a client holds, and holds the client to its own limit.
    #[inline]
    pub(crate) fn account_for_client(&mut self, id: ClientId) {
        let client = &mut self.clients[id];
        let reserved = client.reserved_bytes();
        self.buffer_bytes = self.buffer_bytes + reserved - client.accounted_bytes;
        client.accounted_bytes = reserved;
        if reserved > MIN_EVICTED_BYTES && client.is_over(self.shared.config.max_client_buffer_bytes) {
            self.evict(id, "it holds more than one client may");
        }
    }

    /// While the proxy is over its budget, the workers that hold more than their share drop the largest holders.
    #[inline]
    pub(crate) fn keep_within_budget(&mut self) {
        loop {
            self.stats.buffer_bytes.set(self.buffer_bytes as u64);
            let budget = self.shared.config.max_buffer_bytes;
            let over = self.buffer_bytes * self.shared.workers.len() > budget
                && self.shared.total(|stats| stats.buffer_bytes.get()) > budget as u64;
            if !over || !self.drop_largest_holder() {
                return;
            }
        }
    }

    #[cold]
    fn drop_largest_holder(&mut self) -> bool {
        let client = self.clients.iter().map(|(id, client)| (client.accounted_bytes, id)).max();
        let reply = self.links.iter().map(|(id, link)| (link.partial_reply_bytes(), id)).max();
        match (client.unwrap_or_default(), reply.unwrap_or_default()) {
            ((held, id), (partial, _)) if held >= partial.max(MIN_EVICTED_BYTES) => {
                self.evict(id, "it holds the most, and the proxy's buffers are full");
            }
            (_, (MIN_EVICTED_BYTES.., id)) => self.discard_partial_reply(id),
            _ => return false,
        }
        true
    }

    #[cold]
    fn evict(&mut self, id: ClientId, reason: &str) {
        let client = &self.clients[id];
        tracing::warn!(client = %client.peer, bytes = client.accounted_bytes, "closed a client: {reason}");
        self.stats.evicted_clients.add(1);
        self.close(id);
    }

    pub(crate) fn release_idle_memory(&mut self) {
        for (_, client) in &mut self.clients {
            if self.now > client.heard_at + SECOND && client.replies.shrink() {
                self.buffer_bytes -= client.accounted_bytes;
                client.accounted_bytes = client.reserved_bytes();
                self.buffer_bytes += client.accounted_bytes;
            }
        }
        self.links.iter_mut().for_each(|(_, link)| link.shrink());
        self.splits.shrink();
        self.spans.clear();
        self.spans.shrink_to(MAX_SCRATCH_BYTES / size_of::<codis_resp::Span>());
        self.scratch.clear();
        self.scratch.shrink_to(MAX_SCRATCH_BYTES);
    }
}
