//! Whatever state a client is left in, the event loops go to sleep, and its connection ends when it does.

use std::{collections::BTreeSet, net::Shutdown};

use codis_e2e::{Client, Server, Wired, thread_states, wait_until};

/// A name, and how to get there.
type State = (&'static str, fn(&mut Client));

fn is_asleep(server: &Server) -> bool {
    thread_states(server.pid()).into_values().collect::<BTreeSet<_>>() == ['S'].into()
}

fn leave_clients_in_each_state(server: &Server) {
    let states: [State; 7] = [
        ("a large reply", |client| assert!(client.text("GET big").len() > 4_000_000)),
        ("replies that are not read", |client| client.send_raw("GET big\r\n".repeat(5))),
        ("half a request", |client| client.send_raw("*2\r\n$3\r\nGET\r\n$3\r\nb")),
        ("a request behind a blocked one", |client| client.send_raw("BLPOP queue 0\r\nPING\r\n")),
        ("an open transaction", |client| client.send_raw("WATCH big\r\nMULTI\r\nGET big\r\n")),
        ("a subscription", |client| client.start("SUBSCRIBE news")),
        ("a half-closed connection", |client| {
            client.send_raw("GET big\r\n".repeat(5));
            client.stream().shutdown(Shutdown::Write).unwrap();
        }),
    ];
    let mut observer = server.client();
    observer.int("SETRANGE big 4000000 x");
    for (state, enter) in states {
        let mut client = server.client();
        enter(&mut client);
        wait_until("the client is known", || observer.info("connected_clients") == "2");
        wait_until(&format!("it sleeps after {state}"), || is_asleep(server));
        drop(client);
        wait_until(&format!("it closes after {state}"), || observer.info("connected_clients") == "1");
    }
}

#[test]
fn a_server_rests() {
    leave_clients_in_each_state(&Server::start());
}

#[test]
fn a_proxy_rests() {
    let cluster = Wired::start(1);
    leave_clients_in_each_state(&cluster.proxies[0]);
    wait_until("the server behind it sleeps", || is_asleep(&cluster.servers[0]));
}
