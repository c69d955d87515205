//! Puts keys into a server, and load on it.

use std::{net::SocketAddr, process::Command};

use codis_e2e::Client;
use codis_resp::{split_words, write_command};

/// As `redis-benchmark` spells it. It stands for twelve digits, so `key:__rand_int__` has 16 bytes.
const NUMBER: &[u8; 12] = b"__rand_int__";
const BATCH: usize = 100;

pub(crate) const VALUE_64: &str = "0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef";

pub(crate) fn set_64_bytes() -> String {
    format!("SET key:__rand_int__ {VALUE_64}")
}

/// Runs `command` once with each number below `count`, in small batches that keep no other client waiting.
pub(crate) fn fill(addr: SocketAddr, command: &str, count: usize) {
    let mut request = Vec::new();
    write_command(&mut request, split_words(command.as_bytes()).expect("a command"));
    let digits_end = request.windows(12).position(|window| window == NUMBER).expect("a number") + 12;
    request[digits_end - 12..digits_end].fill(b'0');

    let mut client = Client::connect(addr);
    let mut batch = Vec::new();
    for first in (0..count).step_by(BATCH) {
        let len = BATCH.min(count - first);
        batch.clear();
        for _ in 0..len {
            batch.extend_from_slice(&request);
            increment(&mut request[..digits_end]);
        }
        client.send_raw(&batch);
        for _ in 0..len {
            let reply = client.receive_raw();
            assert!(reply[0] != b'-', "{command}: {}", reply.escape_ascii());
        }
    }
}

fn increment(digits: &mut [u8]) {
    let mut place = digits.len() - 1;
    while digits[place] == b'9' {
        digits[place] = b'0';
        place -= 1;
    }
    digits[place] += 1;
}

/// What `redis-benchmark` sends.
pub(crate) struct Load<'a> {
    pub(crate) command: &'a str,
    pub(crate) clients: usize,
    pub(crate) pipeline: usize,
    pub(crate) requests: usize,
    /// `__rand_int__` is drawn from below this.
    pub(crate) numbers: usize,
}

impl Load<'_> {
    pub(crate) fn command(&self, addr: SocketAddr) -> Command {
        let mut command = Command::new("redis-benchmark");
        command.args(["--csv", "-h", &addr.ip().to_string(), "-p", &addr.port().to_string()]);
        for (flag, number) in
            [("-c", self.clients), ("-P", self.pipeline), ("-n", self.requests), ("-r", self.numbers)]
        {
            command.args([flag, &number.to_string()]);
        }
        command.args(self.command.split(' '));
        command
    }

    /// Gives the requests per second. `redis-benchmark` fails at the first error reply.
    pub(crate) fn run(&self, addr: SocketAddr) -> f64 {
        let output = self.command(addr).output().expect("cannot run redis-benchmark");
        let rate = String::from_utf8_lossy(&output.stdout)
            .lines()
            .last()
            .and_then(|line| line.split("\",\"").nth(1)?.parse().ok());
        rate.filter(|_| output.status.success()).unwrap_or_else(|| panic!("redis-benchmark: {output:?}"))
    }
}
