//! The receiving end of a feed: it connects, proves itself, asks, and then reads frames. It tries again by itself.

use std::time::Duration;

use codis_link::{Credentials, handshake::Dial};
use codis_net::{Buffer, Received, Socket};
use codis_resp::{OwnedArgs, ReplyFramer, Value};
use codis_topology::Endpoint;
use mio::{Token, event::Event};

use super::{
    feed::SILENCE,
    wire::{HEADER_BYTES, Kind, MAX_PAYLOAD_BYTES, read_frame},
};
use crate::{clock, net::Network};

/// The first retries are quick: the other side has usually just not heard of its new role yet.
const FIRST_RETRY: Duration = Duration::from_millis(2);
const LAST_RETRY: Duration = Duration::from_millis(500);
const OPENING_TIMEOUT: Duration = Duration::from_secs(2);

pub(crate) struct Upstream {
    pub(crate) peer: Endpoint,
    credentials: Credentials,
    link: Option<Link>,
    retry_at: Duration,
    retry_after: Duration,
}

struct Link {
    socket: Socket,
    token: Token,
    input: Buffer,
    output: Buffer,
    stage: Stage,
    /// The `Part` frames that are waiting for their `Units`.
    parts: Vec<u8>,
    heard_at: Duration,
}

enum Stage {
    Greeting(Dial),
    Proving,
    Asking,
    Feeding,
}

/// What the owner of an upstream does with it.
pub(crate) trait Consumer {
    fn network(&mut self) -> &mut Network;

    /// The request for the feed. Each connection starts with one.
    fn request(&mut self) -> OwnedArgs;

    /// Takes the text of the reply.
    fn begin(&mut self, reply: &str) -> Result<(), String>;

    /// Whether it can take a frame now. When it can again, something must wake the command thread.
    fn has_room(&mut self) -> bool;

    /// `Units` come with their `Part`s joined to them.
    fn take(&mut self, kind: Kind, payload: &[u8]) -> Result<(), String>;
}

impl Upstream {
    pub(crate) fn new(peer: Endpoint, credentials: Credentials) -> Self {
        Self { peer, credentials, link: None, retry_at: Duration::ZERO, retry_after: FIRST_RETRY }
    }

    pub(crate) fn is_feeding(&self) -> bool {
        self.link.as_ref().is_some_and(|link| matches!(link.stage, Stage::Feeding))
    }

    pub(crate) fn note(&mut self, event: &Event) {
        if let Some(link) = self.link.as_mut().filter(|link| link.token == event.token()) {
            link.socket.note(event);
        }
    }

    /// Sends a request that has no reply, unless an earlier one has not left yet. Returns whether it did.
    pub(crate) fn tell(&mut self, request: [&[u8]; 2]) -> bool {
        let Some(link) = self.link.as_mut().filter(|link| link.output.is_empty()) else { return false };
        codis_resp::write_command(link.output.tail(), request);
        // A failure shows again when the link is next read.
        let _ = link.socket.flush(&mut link.output);
        true
    }

    /// Does a bounded amount of work. Returns how soon it has more, short of an event.
    pub(crate) fn tend(&mut self, consumer: &mut impl Consumer) -> Duration {
        let now = clock::monotonic();
        if self.link.is_none() && now < self.retry_at {
            return self.retry_at - now;
        }
        match self.advance(consumer, now) {
            Ok(has_more) => {
                if has_more {
                    Duration::ZERO
                } else {
                    Duration::MAX
                }
            }
            Err(reason) => self.fail(&reason),
        }
    }

    /// Hangs up, to try again later. Returns how much later.
    pub(crate) fn fail(&mut self, reason: &str) -> Duration {
        if self.is_feeding() {
            tracing::warn!(from = %self.peer.member, "lost the feed: {reason}");
        } else if self.retry_after * 2 > LAST_RETRY && self.retry_after < LAST_RETRY {
            tracing::warn!(from = %self.peer.member, "cannot get a feed, and will keep trying: {reason}");
        }
        let pause = self.retry_after;
        (self.link, self.retry_at, self.retry_after) =
            (None, clock::monotonic() + pause, (pause * 2).min(LAST_RETRY));
        pause
    }

    fn advance(&mut self, consumer: &mut impl Consumer, now: Duration) -> Result<bool, String> {
        let link = match &mut self.link {
            Some(link) => link,
            None => self.link.insert(Link::open(&self.peer, &self.credentials, consumer.network(), now)?),
        };
        let is_feeding = matches!(link.stage, Stage::Feeding);
        if is_feeding && !consumer.has_room() {
            link.heard_at = now;
            return Ok(false);
        }
        let ended = link.input.len() <= 2 * MAX_PAYLOAD_BYTES && link.receive(now)?;
        while !matches!(link.stage, Stage::Feeding)
            && let Some(len) = ReplyFramer::default().frame(&link.input).map_err(|error| error.to_string())?
        {
            let reply = Value::decode(&link.input[..len]).map_err(|error| error.to_string())?;
            link.input.consume(len);
            link.take_reply(&reply, consumer)?;
        }
        link.socket.flush(&mut link.output).map_err(|error| error.to_string())?;
        let mut is_starved = true;
        while matches!(link.stage, Stage::Feeding)
            && let Some((kind, payload)) = read_frame(&link.input)?
        {
            is_starved = consumer.has_room();
            match kind {
                _ if !is_starved => break,
                Kind::Pulse => self.retry_after = FIRST_RETRY,
                Kind::Part => link.parts.extend_from_slice(payload),
                Kind::Units if !link.parts.is_empty() => {
                    link.parts.extend_from_slice(payload);
                    consumer.take(kind, &std::mem::take(&mut link.parts))?;
                }
                _ => consumer.take(kind, payload)?,
            }
            link.input.consume(HEADER_BYTES + payload.len());
        }
        match is_starved {
            true if ended => Err("the connection was closed".into()),
            true if now > link.heard_at + if is_feeding { SILENCE } else { OPENING_TIMEOUT } => {
                Err("no answer in time".into())
            }
            _ => Ok(is_starved && link.socket.is_readable()),
        }
    }
}

impl Link {
    fn open(
        peer: &Endpoint,
        credentials: &Credentials,
        network: &mut Network,
        now: Duration,
    ) -> Result<Self, String> {
        let mut socket =
            Socket::connect(peer.addr, credentials.tls.as_ref()).map_err(|error| error.to_string())?;
        let token = network.watch_upstream(&mut socket).map_err(|error| error.to_string())?;
        let (dial, mut input, mut output) =
            (Dial::new(credentials, Some(&peer.member)), Buffer::default(), Buffer::default());
        input.tail().reserve(3 * MAX_PAYLOAD_BYTES);
        output.tail().extend_from_slice(dial.hello());
        Ok(Self {
            socket,
            token,
            input,
            output,
            stage: Stage::Greeting(dial),
            parts: Vec::new(),
            heard_at: now,
        })
    }

    /// Returns whether the peer has closed the connection.
    fn receive(&mut self, now: Duration) -> Result<bool, String> {
        let received = self.socket.receive(&mut self.input).map_err(|error| error.to_string())?;
        if let Received::Bytes(_) = received {
            self.heard_at = now;
        }
        Ok(received == Received::End)
    }

    fn take_reply(&mut self, reply: &Value, consumer: &mut impl Consumer) -> Result<(), String> {
        let (request, stage) = match (&self.stage, reply) {
            (_, Value::Error(reason)) => return Err(reason.clone()),
            (Stage::Greeting(dial), _) => {
                (dial.prove(reply).map_err(|error| error.to_string())?, Stage::Proving)
            }
            (Stage::Proving, _) => (consumer.request(), Stage::Asking),
            _ => {
                consumer.begin(reply.as_str().unwrap_or_default())?;
                (OwnedArgs::default(), Stage::Feeding)
            }
        };
        self.output.tail().extend_from_slice(request.args().request());
        self.stage = stage;
        Ok(())
    }
}
