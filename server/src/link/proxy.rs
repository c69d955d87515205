//! What a proxy needs to make several groups look like one server.

use codis_command::Command;
use codis_link::data::Audience;
use codis_resp::{Args, Reply, parse_i64};

use super::{LinkState, session::hang_up};
use crate::{
    admission::Objection,
    commands::{Error, Outcome, ServerFamily},
    net::ClientId,
    pubsub::Topic,
    server::Server,
};

pub(crate) const COMMANDS: ServerFamily = &[("codis.expect", expect), ("codis.listen", listen)];

fn expect(server: &mut Server, id: ClientId, args: Args, _: &mut Reply) -> Outcome {
    let slots = str::from_utf8(&args[1]).ok().and_then(|slots| slots.parse().ok());
    let link = &mut server.clients[id].link;
    match (&link, slots) {
        (LinkState::Open, Some(slots)) => *link = LinkState::Expecting(slots),
        (LinkState::Skipping, _) => {}
        _ => return hang_up(server, id, "ERR CODIS.EXPECT takes ranges of slots, on a link"),
    }
    Ok(())
}

impl Server {
    /// Admits the request that follows a `CODIS.EXPECT`.
    #[cold]
    pub(crate) fn admit_as_expected(
        &mut self,
        id: ClientId,
        command: &'static Command,
        args: Args,
    ) -> Result<(), Objection> {
        let expectation = std::mem::replace(&mut self.clients[id].link, LinkState::Open);
        if !matches!(&expectation, LinkState::Expecting(slots) if self.db.owned.as_ref() == Some(slots)) {
            return Err(Objection::NotOwner(None));
        }
        let verdict = self.admit(id, command, args);
        if matches!(verdict, Err(Objection::Postpone)) {
            self.clients[id].link = expectation;
        }
        verdict
    }
}

fn listen(server: &mut Server, id: ClientId, args: Args, reply: &mut Reply) -> Outcome {
    if !server.clients[id].link.is_open() {
        return Err(Error::new("ERR CODIS.LISTEN is only for links"));
    }
    let topic = match Audience::ALL.into_iter().find(|audience| audience.word().as_bytes() == &args[1]) {
        Some(Audience::Channel) => Topic::Channel,
        Some(Audience::Pattern) => Topic::Pattern,
        Some(Audience::ShardChannel) => Topic::Shard,
        None => return Err(Error::SYNTAX),
    };
    let subscribers = parse_i64(&args[3]).and_then(|count| u32::try_from(count).ok()).ok_or(Error::SYNTAX)?;
    server.set_subscribers(id, topic, &args[2], subscribers as usize);
    reply.ok();
    Ok(())
}
