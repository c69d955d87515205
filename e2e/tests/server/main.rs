//! The behaviour of one server, seen from outside.

mod clients;
mod collections;
mod configuration;
mod eviction;
mod expiry;
mod idle;
mod introspection;
mod membership;
mod messages;
mod protocol;
mod scripting;
mod streams;
mod string_algorithms;
mod watch;

use codis_e2e::{Client, Server, wait_until};

/// A client whose request is waiting.
fn blocked(server: &Server, line: &str) -> Client {
    let (mut client, mut observer) = (server.client(), server.client());
    let before = observer.info("blocked_clients");
    client.start(line);
    wait_until("the client blocks", || observer.info("blocked_clients") != before);
    client
}
