//! `CLIENT LIST` and `CLIENT KILL`, which cover all of this proxy's workers.

use std::net::SocketAddr;

use codis_command::Command;
use codis_link::data::Audience;
use codis_resp::{Args, Protocol, parse_i64};

use super::{Failure, quoted};
use crate::{
    access::DEFAULT_USER,
    client::{Client, ClientId},
    errors,
    route::{Flow, Purpose, Ticket},
    shared::Mail,
    task::{Job, Kind},
    wire::{error_reply, integer, is_word, written},
    worker::{SECOND, Worker},
};

/// Which clients are meant, and whether they are to be listed or closed.
#[derive(Clone, Default)]
pub(crate) struct Question {
    kills: bool,
    asker: u64,
    spares_asker: bool,
    numbers: Option<Vec<u64>>,
    addr: Option<Vec<u8>>,
    local_addr: Option<Vec<u8>>,
    kind: Option<&'static str>,
    user: Option<Vec<u8>>,
}

fn parse_kind(name: &[u8]) -> Result<&'static str, Failure> {
    let known =
        ["normal", "pubsub", "master", "replica", "slave"].into_iter().find(|kind| is_word(name, kind));
    Ok(known.ok_or_else(|| format!("ERR Unknown client type '{}'", quoted(name)))?)
}

fn parse_number(arg: &[u8]) -> Option<u64> {
    parse_i64(arg).and_then(|number| u64::try_from(number).ok()).filter(|&number| number > 0)
}

impl Question {
    fn list(options: Args) -> Result<Self, Failure> {
        let mut question = Self::default();
        match options.get(0) {
            None => {}
            Some(option) if is_word(option, "type") && options.len() == 2 => {
                question.kind = Some(parse_kind(&options[1])?)
            }
            Some(option) if is_word(option, "id") && options.len() > 1 => {
                let numbers = options.skip(1).iter().map(parse_number).collect::<Option<_>>();
                question.numbers = Some(numbers.ok_or("ERR Invalid client ID")?);
            }
            Some(_) => return Err(errors::SYNTAX.into()),
        }
        Ok(question)
    }

    fn kill(options: Args, is_user: impl Fn(&[u8]) -> bool) -> Result<Self, Failure> {
        if options.len() == 1 {
            return Ok(Self { kills: true, addr: Some(options[0].to_vec()), ..Self::default() });
        }
        if !options.len().is_multiple_of(2) {
            return Err(errors::SYNTAX.into());
        }
        let mut question = Self { kills: true, spares_asker: true, ..Self::default() };
        for (option, value) in options.pairs() {
            match &*quoted(option).to_ascii_lowercase() {
                "id" => {
                    question.numbers =
                        Some(vec![parse_number(value).ok_or("ERR client-id should be greater than 0")?])
                }
                "addr" => question.addr = Some(value.to_vec()),
                "laddr" => question.local_addr = Some(value.to_vec()),
                "type" => question.kind = Some(parse_kind(value)?),
                "user" if is_user(value) => question.user = Some(value.to_vec()),
                "user" => return Err(format!("ERR No such user '{}'", quoted(value)).into()),
                "skipme" if is_word(value, "yes") || is_word(value, "no") => {
                    question.spares_asker = is_word(value, "yes")
                }
                _ => return Err(errors::SYNTAX.into()),
            }
        }
        Ok(question)
    }

    fn means(&self, client: &Client) -> bool {
        let kind = if client.session.subscriptions.is_some() { "pubsub" } else { "normal" };
        !client.is_closed()
            && (client.number != self.asker || !self.spares_asker)
            && self.numbers.as_ref().is_none_or(|numbers| numbers.contains(&client.number))
            && self.addr.as_ref().is_none_or(|addr| addr == client.peer.to_string().as_bytes())
            && self.local_addr.as_ref().is_none_or(|addr| addr == local_addr(client).as_bytes())
            && self.user.as_ref().is_none_or(|user| user == client.session.user_name().as_bytes())
            && self.kind.is_none_or(|wanted| wanted == kind)
    }
}

fn local_addr(client: &Client) -> String {
    let addr = client.socket.as_ref().and_then(|socket| socket.stream().local_addr().ok());
    addr.as_ref().map(SocketAddr::to_string).unwrap_or_default()
}

/// A worker answers `CLIENT LIST` with lines of text, and `CLIENT KILL` with an integer.
pub(crate) fn merge_worker_answers(job: &Job) -> Vec<u8> {
    let killed: i64 = job.replies().filter_map(integer).sum();
    written(job.ticket.context.protocol, |reply| match (job.ticket.command.name, job.request.args().len()) {
        ("client|list", _) => reply.verbatim(b"txt", job.replies().collect::<Vec<_>>().concat()),
        (_, 3) if killed == 0 => reply.error("ERR No such client"),
        (_, 3) => reply.ok(),
        _ => reply.int(killed),
    })
}

impl Worker {
    pub(super) fn ask_workers(&mut self, id: ClientId, command: &'static Command, args: Args) -> Flow {
        let is_user = |name: &[u8]| {
            str::from_utf8(name).is_ok_and(|name| name == DEFAULT_USER || self.users.contains_key(name))
        };
        let options = args.skip(2);
        let parsed = if command.name == "client|kill" {
            Question::kill(options, is_user)
        } else {
            Question::list(options)
        };
        let question = match parsed {
            Ok(_) if self.is_busy(id) => return Flow::AfterEarlierRequests,
            Ok(question) => Question { asker: self.clients[id].number, ..question },
            Err(error) => return self.answer(id, command, &error_reply(&*error)),
        };
        let ticket = self.install_task(id, command, args, Kind::Question);
        self.clients[id].in_flight += self.shared.workers.len();
        self.shared.tell_workers(|| Mail::Question {
            worker: self.index,
            ticket,
            question: question.clone(),
        });
        Flow::Taken
    }

    pub(crate) fn take_worker_answer(&mut self, ticket: Ticket, reply: &[u8]) {
        self.land(ticket.awaiting(Purpose::Task { source: 0 }), 0);
        self.take_answer(ticket.client(), 0, reply);
    }

    pub(crate) fn answer_question(&mut self, question: &Question) -> Vec<u8> {
        let meant = self.clients.iter().filter(|(_, client)| question.means(client));
        if !question.kills {
            return meant.map(|(_, client)| self.describe_client(client)).collect::<String>().into_bytes();
        }
        let victims: Vec<_> = meant.map(|(id, _)| id).collect();
        for &id in &victims {
            if self.clients[id].number == question.asker {
                self.clients[id].close_after_replies()
            } else {
                self.close(id)
            }
        }
        written(Protocol::Resp2, |reply| reply.count(victims.len()))
    }

    /// A line of `CLIENT LIST`.
    pub(super) fn describe_client(&self, client: &Client) -> String {
        let session = &client.session;
        let states = [
            (session.subscriptions.is_some(), 'P'),
            (session.transaction.is_some(), 'x'),
            (client.is_blocked(), 'b'),
        ];
        let flags: String = states.iter().filter(|(holds, _)| *holds).map(|(_, flag)| flag).collect();
        let [sub, psub, ssub] =
            Audience::ALL.map(|audience| session.subscriptions.as_ref().map_or(0, |all| all.count(audience)));
        let fields = [
            ("id", client.number.to_string()),
            ("addr", client.peer.to_string()),
            ("laddr", local_addr(client)),
            ("name", session.name.to_string()),
            ("age", ((self.now - client.connected_at) / SECOND).to_string()),
            ("idle", ((self.now - client.heard_at) / SECOND).to_string()),
            ("flags", if flags.is_empty() { "N".into() } else { flags }),
            ("db", session.context.db.to_string()),
            ("sub", sub.to_string()),
            ("psub", psub.to_string()),
            ("ssub", ssub.to_string()),
            (
                "multi",
                session.transaction.as_ref().map_or(-1, |queued| queued.command_count() as i64).to_string(),
            ),
            ("qbuf", client.unread_input_bytes().to_string()),
            ("omem", client.replies.buffered_bytes().to_string()),
            ("tot-mem", (size_of::<Client>() + client.reserved_bytes()).to_string()),
            ("cmd", client.last_command.map_or("NULL", |command| command.name).into()),
            ("user", session.user_name().into()),
            ("resp", session.context.protocol.version().to_string()),
            ("lib-name", client.library_name.to_string()),
            ("lib-ver", client.library_version.to_string()),
        ];
        fields.map(|(name, value)| format!("{name}={value}")).join(" ") + "\n"
    }
}
