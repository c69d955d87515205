//! Concurrent clients that write down all that they ask and are told.

use std::{
    collections::{BTreeMap, BTreeSet},
    io::Write,
    net::SocketAddr,
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use codis_e2e::{Client, Value, wait_until};
use codis_resp::write_command;

use crate::checker::{Call, Outcome, Request, first_offence, is_linearizable};

/// Their slots are 289, which the tests move, and one that stays in each of two groups.
pub(crate) const TAGS: [&str; 3] = ["{foo}", "{bar}", "{a}"];
const CLIENTS_PER_PROXY: usize = 3;
const REST: Duration = Duration::from_millis(3);
const CALLS_SHOWN: usize = 30;

#[derive(Default)]
pub(crate) struct History {
    pub(crate) calls: BTreeMap<String, Vec<Call>>,
    /// Error replies and broken connections.
    pub(crate) errors: Vec<String>,
    /// When the last acknowledged write was sent, for each proxy and key.
    written: BTreeMap<(usize, String), i64>,
}

impl History {
    /// Describes a key that no single copy explains.
    pub(crate) fn violation(&self) -> Option<String> {
        let (key, calls) = self.calls.iter().find(|(_, calls)| !is_linearizable(calls))?;
        let calls = first_offence(calls);
        let last = calls[calls.len().saturating_sub(CALLS_SHOWN)..].iter().map(|call| format!("\n{call:?}"));
        Some(format!("the history of {key} is not linearizable:{}", String::from_iter(last)))
    }
}

struct Shared {
    keys: Vec<String>,
    start: Instant,
    history: Mutex<History>,
    is_over: AtomicBool,
}

pub(crate) struct Load {
    shared: Arc<Shared>,
    proxies: Vec<SocketAddr>,
    clients: Vec<JoinHandle<()>>,
}

impl Load {
    /// Works on a counter and a register for each tag. No earlier load may have had this `name`.
    pub(crate) fn start(proxies: Vec<SocketAddr>, name: &str) -> Self {
        let keys =
            TAGS.iter().flat_map(|tag| ["counter", "register"].map(|kind| format!("{tag}{name}:{kind}")));
        let (history, is_over) = Default::default();
        let shared = Arc::new(Shared { keys: keys.collect(), start: Instant::now(), history, is_over });
        let client = |number| {
            let (shared, proxy) = (shared.clone(), number % proxies.len());
            let addr = proxies[proxy];
            thread::spawn(move || shared.work(proxy, addr))
        };
        let clients = (0..CLIENTS_PER_PROXY * proxies.len()).map(client).collect();
        Self { shared, proxies, clients }
    }

    /// Waits until every key has taken a new write through every proxy.
    #[track_caller]
    pub(crate) fn progresses(&self) {
        (0..self.proxies.len()).for_each(|proxy| self.progresses_through(proxy));
    }

    #[track_caller]
    pub(crate) fn progresses_through(&self, proxy: usize) {
        let since = self.shared.now();
        wait_until(&format!("every key is written through proxy {proxy}"), || {
            let written = &self.shared.history.lock().unwrap().written;
            self.shared.keys.iter().all(|key| written.get(&(proxy, key.clone())) > Some(&since))
        });
    }

    /// Stops the clients, and ends each key's history with a read.
    pub(crate) fn finish(mut self) -> History {
        self.shared.is_over.store(true, Relaxed);
        self.clients.drain(..).for_each(|client| client.join().expect("a client failed"));
        let mut client = Client::connect(self.proxies[0]);
        for key in &self.shared.keys {
            wait_until("the key is read", || self.shared.exchange(0, &mut client, &[(key, Request::Get)]));
        }
        let history = std::mem::take(&mut *self.shared.history.lock().unwrap());
        let is_expected = |error: &&String| has_not_run(error) || error.ends_with("may or may not have run");
        let strange = BTreeSet::from_iter(history.errors.iter().filter(|error| !is_expected(error)));
        assert!(strange.is_empty(), "no fault explains {strange:?}");
        history
    }
}

impl Drop for Load {
    fn drop(&mut self) {
        self.shared.is_over.store(true, Relaxed);
    }
}

/// Such a request is left out of the history, so the checker objects if it did run.
fn has_not_run(error: &str) -> bool {
    error.starts_with("TRYAGAIN ")
}

/// Amounts are random so that no write can pass for another, and counters are never overwritten.
fn random_request(key: &str) -> Request {
    let number = fastrand::i64(1..1 << 30);
    match fastrand::u8(..6) {
        0 | 1 => Request::Get,
        _ if key.ends_with("counter") => Request::Add(number),
        2 => Request::Take,
        _ => Request::Swap(number),
    }
}

impl Shared {
    fn now(&self) -> i64 {
        self.start.elapsed().as_micros() as i64
    }

    fn work(&self, proxy: usize, addr: SocketAddr) {
        let mut connection = None;
        while !self.is_over.load(Relaxed) {
            let keys = (0..fastrand::usize(1..=3)).filter_map(|_| fastrand::choice(&self.keys));
            let requests = Vec::from_iter(keys.map(|key| (key, random_request(key))));
            let client = connection.take().or_else(|| Client::try_connect(addr).ok());
            connection = client.and_then(|mut it| self.exchange(proxy, &mut it, &requests).then_some(it));
            thread::sleep(if connection.is_some() { REST } else { REST * 20 });
        }
    }

    /// Sends a pipeline and notes its replies. Returns whether all of it succeeded.
    fn exchange(&self, proxy: usize, client: &mut Client, requests: &[(&String, Request)]) -> bool {
        let mut bytes = Vec::new();
        for (key, request) in requests {
            write_command(&mut bytes, Vec::from_iter(request.command(key).split(' ')));
        }
        let (sent, mut succeeded) = (self.now(), true);
        let mut link = client.stream().write_all(&bytes).map_err(|error| error.kind());
        for &(key, request) in requests {
            let reply = link.and_then(|()| client.try_receive().map_err(|error| error.kind()));
            link = reply.as_ref().map(drop).map_err(|&kind| kind);
            let reply = reply
                .unwrap_or_else(|kind| Value::Error(format!("{kind}; the command may or may not have run")));
            let (ended, mut history) = (self.now(), self.history.lock().unwrap());
            let outcome = match reply {
                Value::Error(error) => {
                    let is_void = request == Request::Get || has_not_run(&error);
                    succeeded = false;
                    history.errors.push(error);
                    if is_void {
                        continue;
                    }
                    Outcome::Unknown
                }
                Value::Null => Outcome::Reply(None),
                Value::Int(number) => Outcome::Reply(Some(number)),
                text => Outcome::Reply(Some(text.as_str().and_then(|it| it.parse().ok()).expect("a number"))),
            };
            if request != Request::Get && outcome != Outcome::Unknown {
                history.written.insert((proxy, key.clone()), sent);
            }
            history.calls.entry(key.clone()).or_default().push(Call { request, outcome, sent, ended });
        }
        succeeded
    }
}
