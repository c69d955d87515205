//! Accepts clients and deals them to the workers.

use std::{
    io,
    sync::atomic::Ordering::Relaxed,
    time::{Duration, Instant},
};

use codis_net::Listener;
use mio::{Events, Poll, Token, Waker};

use crate::{
    shared::{Mail, Shared},
    stats::WorkerStats,
};

const SAMPLE_PERIOD: Duration = Duration::from_secs(1);
const KEEP_ALIVE: Duration = Duration::from_secs(120);

pub(crate) struct Acceptor {
    listener: Listener,
    poll: Poll,
}

impl Acceptor {
    pub(crate) fn new(mut listener: Listener) -> io::Result<(Self, Waker)> {
        let poll = Poll::new()?;
        listener.register(poll.registry(), Token(0))?;
        let waker = Waker::new(poll.registry(), Token(1))?;
        Ok((Self { listener, poll }, waker))
    }

    /// Returns, and so closes the port, when the proxy starts to drain or has lost a worker.
    pub(crate) fn run(mut self, shared: &Shared, lost_a_worker: impl Fn() -> bool) -> io::Result<()> {
        let mut events = Events::with_capacity(2);
        let (mut sampled_at, mut sampled_calls) = (Instant::now(), 0);
        shared.sample_latency();
        while !shared.is_draining() && !lost_a_worker() {
            match self.poll.poll(&mut events, Some(SAMPLE_PERIOD)) {
                Err(error) if error.kind() != io::ErrorKind::Interrupted => return Err(error),
                _ => self.accept_waiting(shared),
            }
            let elapsed = sampled_at.elapsed();
            if elapsed >= SAMPLE_PERIOD {
                let calls = shared.total(WorkerStats::calls);
                shared
                    .stats
                    .commands_per_second
                    .set(((calls - sampled_calls) as f64 / elapsed.as_secs_f64()) as u64);
                (sampled_at, sampled_calls) = (Instant::now(), calls);
                shared.sample_latency();
            }
        }
        Ok(())
    }

    fn accept_waiting(&mut self, shared: &Shared) {
        while let Some((mut socket, peer)) = self.listener.accept() {
            let idlest = shared.workers.iter().min_by_key(|worker| worker.clients.load(Relaxed));
            // Failures here mean that the client has gone, which its first read will show.
            match idlest.filter(|_| shared.client_count() < shared.config.max_clients) {
                Some(worker) => {
                    let _ = socket.keep_alive(KEEP_ALIVE);
                    shared.stats.accepted.add(1);
                    worker.clients.fetch_add(1, Relaxed);
                    worker.post(Mail::Client { socket, peer, number: shared.stats.accepted.get() });
                }
                None => {
                    shared.stats.rejected.add(1);
                    let _ = socket.send(Listener::FULL);
                }
            }
        }
    }
}
