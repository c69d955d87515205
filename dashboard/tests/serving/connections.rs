//! How many connections are served, and for how long. The test moves the clock.

use std::{
    io::{Read, Write},
    net::{SocketAddr, TcpStream},
    sync::Arc,
    time::Duration,
};

use codis_e2e::PATIENCE;
use tokio::{net::TcpListener, runtime::Handle, task::spawn_blocking, time::advance};

use crate::Site;

const REQUEST: &str = "GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n";

struct Peer(TcpStream);

impl Peer {
    fn send(&mut self, text: &str) -> &mut Self {
        self.0.write_all(text.as_bytes()).unwrap();
        self
    }

    /// `None` if nothing comes in time, and an empty text once the connection is closed.
    fn receive(&mut self, limit: Duration) -> Option<String> {
        let mut bytes = [0; 4096];
        self.0.set_read_timeout(Some(limit)).unwrap();
        self.0.read(&mut bytes).ok().map(|count| String::from_utf8_lossy(&bytes[..count]).into())
    }

    #[track_caller]
    fn is_answered(&mut self) {
        let reply = self.receive(PATIENCE).unwrap();
        assert!(reply.starts_with("HTTP/1.1 200") && reply.ends_with("\r\n\r\n"), "{reply:?}");
    }
}

fn crowd(addr: SocketAddr) {
    let (runtime, connect) = (Handle::current(), || Peer(TcpStream::connect(addr).unwrap()));
    let mut peers = Vec::new();
    for _ in 0..256 {
        peers.push_mut(connect()).send(REQUEST).is_answered();
    }
    let mut surplus = connect();
    assert_eq!(surplus.send(REQUEST).receive(Duration::from_millis(200)), None);

    let [busy, late, trickling, idle @ ..] = &mut peers[..] else { unreachable!() };
    let mut pass = |seconds| {
        // By the second answer, its one thread has read all that the others sent before the first.
        (0..2).for_each(|_| busy.send(REQUEST).is_answered());
        runtime.block_on(runtime.spawn(advance(Duration::from_secs(seconds)))).unwrap();
    };
    trickling.send(&REQUEST[..1]);
    pass(70);
    trickling.send(&REQUEST[1..2]);
    late.send(&REQUEST[..1]);
    pass(10);
    late.send(&REQUEST[1..]).is_answered();
    for peer in idle.iter_mut().chain([trickling]) {
        assert_eq!(peer.receive(PATIENCE).as_deref(), Some(""));
    }
    surplus.is_answered();
}

#[tokio::test(start_paused = true)]
async fn a_surplus_connection_waits_for_idle_ones_to_be_closed_and_a_late_request_has_its_time() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let addr = listener.local_addr().unwrap();
    // While a blocking task runs, the clock does not move by itself.
    let peers = spawn_blocking(move || crowd(addr));
    tokio::spawn(codis_dashboard::serve(listener, Arc::new(Site::default())));
    peers.await.unwrap();
}
