//! What a client has asked for its own connection, and the withholding of replies.

use codis_command::{Command, Flags, LookupError};
use codis_resp::{Args, Reply};

use super::{ClientId, Clients, State};
use crate::server::Server;

/// `RESET` puts these back.
#[derive(Default)]
pub(crate) struct Options {
    pub(crate) replies: Replies,
    pub(crate) no_evict: bool,
    pub(crate) no_touch: bool,
    pub(crate) monitoring: bool,
    /// It waits in a command whose reply it does not want.
    awaits_unwanted_reply: bool,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Replies {
    #[default]
    On,
    Off,
    SkipNext,
}

#[derive(Default)]
pub(crate) struct Library {
    pub(crate) name: Box<[u8]>,
    pub(crate) version: Box<[u8]>,
}

impl Clients {
    /// Gives a client that has waited the reply to its command.
    pub(crate) fn answer(&mut self, id: ClientId, write: impl FnOnce(&mut Reply)) {
        if !std::mem::take(&mut self[id].options.awaits_unwanted_reply) {
            self.push_to(id, write);
        }
    }
}

impl Server {
    /// [`dispatch`](Self::dispatch) after `CLIENT REPLY OFF` or `SKIP`.
    #[cold]
    pub(crate) fn dispatch_unanswered(
        &mut self,
        id: ClientId,
        command: Result<&'static Command, LookupError>,
        args: Args,
        out: &mut Vec<u8>,
    ) -> bool {
        let (before, mut reply) = (std::mem::take(&mut self.clients[id].options.replies), Vec::new());
        let taken = self.dispatch(id, command, args, &mut reply);
        let client = &mut self.clients[id];
        let ran = command.ok().filter(|_| taken && client.transaction.is_none() && !reply.starts_with(b"-"));
        let turns_on = ran.is_some_and(|command| matches!(command.name, "client|reply" | "reset"))
            && client.options.replies == Replies::On;
        // The confirmation of a subscription is a message rather than a reply.
        if turns_on
            || ran.is_some_and(|command| command.flags.contains(Flags::PUBSUB | Flags::WHILE_SUBSCRIBED))
        {
            out.extend(reply);
        }
        if !taken || (before == Replies::Off && !turns_on) {
            client.options.replies = before;
        }
        client.options.awaits_unwanted_reply = matches!(client.state, State::Blocked(_) | State::Suspended);
        taken
    }
}
