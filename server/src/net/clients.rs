//! All connections, and which of them need attention.

use std::{
    collections::VecDeque,
    net::{Ipv4Addr, SocketAddr},
    ops::{Index, IndexMut},
};

use codis_net::{BufferPool, Socket};
use codis_resp::Reply;
use slab::Slab;

use super::{Client, State};
use crate::config::OutputLimits;

/// Good until the client is closed, and then reused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ClientId(pub(super) usize);

impl ClientId {
    /// The session in which the server applies effects. It has no connection.
    pub(crate) const INTERNAL: Self = Self(0);
}

/// Names a suspended client, and stays harmless if that client goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Ticket {
    id: ClientId,
    serial: u64,
}

pub(crate) struct Clients {
    all: Slab<Client>,
    last_serial: u64,
    pub(super) pool: BufferPool,
    /// They have something to read or to run.
    pub(super) scheduled: VecDeque<ClientId>,
    /// They have something to send, or are to be closed.
    pub(super) unflushed: Vec<ClientId>,
    postponed: Vec<ClientId>,
    pub(crate) output_limits: OutputLimits,
    /// The sum of each client's `counted_bytes`.
    counted_bytes: usize,
}

impl Clients {
    pub(crate) fn new(output_limits: OutputLimits) -> Self {
        let mut all = Slab::new();
        all.insert(Client::new(0, None, (Ipv4Addr::UNSPECIFIED, 0).into(), 0));
        let (scheduled, unflushed, postponed) = Default::default();
        Self {
            all,
            last_serial: 0,
            pool: BufferPool::default(),
            scheduled,
            unflushed,
            postponed,
            output_limits,
            counted_bytes: 0,
        }
    }

    pub(super) fn add(&mut self, socket: Socket, addr: SocketAddr, now_ms: u64) -> ClientId {
        self.last_serial += 1;
        ClientId(self.all.insert(Client::new(self.last_serial, Some(socket), addr, now_ms)))
    }

    /// The one that [`add`](Self::add) will give.
    pub(super) fn next_id(&self) -> ClientId {
        ClientId(self.all.vacant_key())
    }

    #[inline]
    pub(super) fn reclaim_output(&mut self, id: ClientId) {
        self.pool.reclaim(&mut self.all[id.0].output);
        self.count_buffers(id, 0);
    }

    /// Takes note of the size of a client's buffers. While it runs, `taken_bytes` of them are elsewhere.
    #[inline]
    pub(super) fn count_buffers(&mut self, id: ClientId, taken_bytes: usize) {
        let client = &mut self.all[id.0];
        let bytes = client.buffer_bytes() + taken_bytes;
        self.counted_bytes = self.counted_bytes + bytes - std::mem::replace(&mut client.counted_bytes, bytes);
    }

    /// The memory in all buffers of requests and replies.
    #[inline]
    pub(crate) fn buffered_bytes(&self) -> usize {
        self.counted_bytes + self.pool.spare_bytes()
    }

    pub(super) fn remove(&mut self, id: ClientId) {
        self.counted_bytes -= self.all.remove(id.0).counted_bytes;
        self.postponed.retain(|&other| other != id);
    }

    pub(super) fn get_mut(&mut self, id: ClientId) -> Option<&mut Client> {
        self.all.get_mut(id.0)
    }

    pub(crate) fn count(&self) -> usize {
        self.all.len() - 1
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (ClientId, &Client)> {
        self.all.iter().skip(1).map(|(key, client)| (ClientId(key), client))
    }

    #[inline]
    pub(crate) fn schedule(&mut self, id: ClientId) {
        if !std::mem::replace(&mut self[id].scheduled, true) {
            self.scheduled.push_back(id);
        }
    }

    #[inline]
    pub(super) fn mark_unflushed(&mut self, id: ClientId) {
        if !std::mem::replace(&mut self[id].unflushed, true) {
            self.unflushed.push(id);
        }
    }

    /// Writes to a client from outside its own request. One that is running gets it after its reply.
    pub(crate) fn push_to(&mut self, id: ClientId, write: impl FnOnce(&mut Reply)) {
        self.limit_output(id);
        let client = &mut self.all[id.0];
        if !client.dropped {
            let before = client.output.capacity();
            write(&mut Reply::new(client.output.tail(), client.protocol));
            let grown = client.output.capacity() - before;
            client.counted_bytes += grown;
            self.counted_bytes += grown;
        }
        self.mark_unflushed(id);
    }

    /// Lets a feed top the client's output up to `window` bytes. `write` is given the room that there is, and
    /// returns whether it has more.
    pub(crate) fn fill(
        &mut self,
        id: ClientId,
        window: usize,
        write: impl FnOnce(&mut Vec<u8>, usize) -> std::io::Result<bool>,
    ) -> std::io::Result<()> {
        let client = &mut self.all[id.0];
        if client.running || client.dropped {
            return Ok(());
        }
        self.pool.lend(&mut client.output);
        let room = window.saturating_sub(client.output.len());
        client.wants_room = write(client.output.tail(), room)?;
        self.mark_unflushed(id);
        Ok(())
    }

    /// Closes the client at the end of the turn, whatever it has not been sent.
    pub(crate) fn drop_client(&mut self, id: ClientId) {
        self[id].dropped = true;
        self.mark_unflushed(id);
    }

    /// Closes the clients whose replies wait for the effect stream.
    pub(crate) fn drop_held(&mut self) {
        self.drop_where(|client| client.gate.is_holding());
    }

    /// Closes those too whose replies have not come to the gate yet.
    pub(crate) fn drop_unanswered(&mut self) {
        self.drop_where(|client| client.gate.open_bytes() < client.output.len());
    }

    fn drop_where(&mut self, condition: impl Fn(&Client) -> bool) {
        let ids: Vec<_> = self.iter().filter(|(_, client)| condition(client)).map(|(id, _)| id).collect();
        for id in ids {
            self[id].gate.give_up();
            self.drop_client(id);
        }
    }

    /// For a handler that writes no reply now. It may do so only where `Db::may_block` holds.
    pub(crate) fn suspend(&mut self, id: ClientId) -> Ticket {
        self[id].state = State::Suspended;
        Ticket { id, serial: self[id].serial }
    }

    pub(crate) fn is_suspended(&self, Ticket { id, serial }: Ticket) -> bool {
        self.all
            .get(id.0)
            .is_some_and(|client| client.serial == serial && matches!(client.state, State::Suspended))
    }

    /// Gives a suspended client its reply, unless it has gone.
    pub(crate) fn resume(&mut self, ticket: Ticket, write: impl FnOnce(&mut Reply)) {
        if self.is_suspended(ticket) {
            self[ticket.id].state = State::Ready;
            self.answer(ticket.id, write);
            self.schedule(ticket.id);
        }
    }

    pub(crate) fn postpone(&mut self, id: ClientId) {
        self[id].state = State::Postponed;
        self.postponed.push(id);
    }

    pub(crate) fn retry_postponed(&mut self) {
        for id in std::mem::take(&mut self.postponed) {
            if matches!(self[id].state, State::Postponed) {
                self[id].state = State::Ready;
                self.schedule(id);
            }
        }
    }
}

impl Index<ClientId> for Clients {
    type Output = Client;

    #[inline]
    fn index(&self, id: ClientId) -> &Client {
        &self.all[id.0]
    }
}

impl IndexMut<ClientId> for Clients {
    #[inline]
    fn index_mut(&mut self, id: ClientId) -> &mut Client {
        &mut self.all[id.0]
    }
}
