//! Pub/Sub. A message can start on any server (from a script, or as a keyspace event), so each worker
//! subscribes on every group, over one *feed* link each, to all that its clients are subscribed to.

use std::collections::{BTreeSet, HashMap, HashSet};

use codis_command::{Command, Flags};
use codis_link::data::{self, Audience};
use codis_resp::{Args, Protocol, Reply};

use crate::{
    backend::{Context, LinkId, Role},
    client::ClientId,
    route::{Awaited, Flow, Purpose},
    task::Kind,
    wire::{items, text},
    worker::Worker,
};

/// RESP3 tells messages from replies.
const FEED_CONTEXT: Context = Context { db: 0, protocol: Protocol::Resp3 };
/// Roughly what a subscription costs besides two copies of its name.
const SUBSCRIPTION_BYTES: usize = 192;

/// One client's, by [`Audience`].
#[derive(Default)]
pub(crate) struct Subscriptions([BTreeSet<Box<[u8]>>; 3]);

/// A worker's subscribed clients, by [`Audience`] and name.
#[derive(Default)]
pub(crate) struct Subscribers([HashMap<Box<[u8]>, HashSet<ClientId>>; 3]);

impl Subscriptions {
    pub(crate) fn count(&self, audience: Audience) -> usize {
        self.0[audience as usize].len()
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (Audience, &[u8])> {
        Audience::ALL
            .into_iter()
            .zip(&self.0)
            .flat_map(|(audience, names)| names.iter().map(move |name| (audience, &**name)))
    }

    /// The number in a confirmation, where shard channels are counted apart.
    fn confirmed_count(&self, audience: Audience) -> usize {
        match audience {
            Audience::ShardChannel => self.count(audience),
            Audience::Channel | Audience::Pattern => {
                self.count(Audience::Channel) + self.count(Audience::Pattern)
            }
        }
    }
}

impl Worker {
    pub(crate) fn run_pubsub_command(&mut self, id: ClientId, command: &'static Command, args: Args) -> Flow {
        if command.flags.contains(Flags::WHILE_SUBSCRIBED) {
            return self.change_subscriptions(id, command, args);
        }
        // A subscriber that acts on a message must find the writes that its publisher made first.
        let group = self.group_for_pubsub(id, self.clients[id].session.context.db, command, args);
        let client = &mut self.clients[id];
        let number = client.replies.next_number();
        if client.in_flight > 0 && client.last_publish != Some((number.wrapping_sub(1), group)) {
            return Flow::AfterEarlierRequests;
        }
        client.last_publish = Some((number, group));
        self.pipeline(id, command, args)
    }

    /// Any group would do. Keeping a channel to one gives all its subscribers the same order of messages.
    pub(crate) fn group_for_pubsub(&self, id: ClientId, db: u8, command: &Command, args: Args) -> usize {
        if !command.flags.contains(Flags::MAY_REPLICATE) {
            return self.any_group(id);
        }
        let routes = &self.groups.routes;
        self.groups.any(routes.owner_index(routes.slot_map().slot_of(db, &args[1])))
    }

    fn change_subscriptions(&mut self, id: ClientId, command: &'static Command, args: Args) -> Flow {
        if self.is_busy(id) {
            return Flow::AfterEarlierRequests;
        }
        let audience = match command.name {
            "subscribe" | "unsubscribe" => Audience::Channel,
            "psubscribe" | "punsubscribe" => Audience::Pattern,
            _ => Audience::ShardChannel,
        };
        let joins = !command.name.ends_with("unsubscribe");
        let names = match args.len() {
            1 => self.subscribed_names(id, audience),
            _ => args.skip(1).iter().map(Box::from).collect(),
        };
        let mut confirmation = Vec::new();
        let mut reply = Reply::new(&mut confirmation, self.clients[id].session.context.protocol);
        for name in names.iter().map(Some).chain(names.is_empty().then_some(None)) {
            if let Some(name) = name {
                self.set_subscribed(id, audience, name, joins);
            }
            let subscriptions = self.clients[id].session.subscriptions.as_ref();
            reply.push(3);
            reply.bulk(command.name);
            reply.bulk_or_null(name);
            reply.count(subscriptions.map_or(0, |subscriptions| subscriptions.confirmed_count(audience)));
        }
        // The confirmation waits for the groups, so that whatever is published after it is received.
        let ticket = self.install_task(id, command, args, Kind::Subscription(confirmation));
        for (nth, name) in names.iter().enumerate() {
            let is_last = nth + 1 == names.len();
            self.announce(audience, name, is_last.then(|| ticket.awaiting(Purpose::Task { source: 0 })));
        }
        Flow::Taken
    }

    fn subscribed_names(&self, id: ClientId, audience: Audience) -> Vec<Box<[u8]>> {
        let subscriptions = self.clients[id].session.subscriptions.iter();
        subscriptions.flat_map(|subscriptions| subscriptions.0[audience as usize].iter().cloned()).collect()
    }

    fn set_subscribed(&mut self, id: ClientId, audience: Audience, name: &[u8], subscribed: bool) {
        let (client, subscribers) = (&mut self.clients[id], &mut self.subscribers.0[audience as usize]);
        self.stats.subscribed_clients.add(client.session.subscriptions.is_none().into());
        let subscriptions = client.session.subscriptions.get_or_insert_default();
        let (names, bytes) = (&mut subscriptions.0[audience as usize], SUBSCRIPTION_BYTES + 2 * name.len());
        if subscribed && names.insert(name.into()) {
            client.held_bytes += bytes;
            subscribers.entry(name.into()).or_default().insert(id);
        } else if !subscribed && names.remove(name) {
            client.held_bytes -= bytes;
            if subscribers.get_mut(name).is_some_and(|clients| clients.remove(&id) && clients.is_empty()) {
                subscribers.remove(name);
            }
        }
        if subscriptions.0.iter().all(BTreeSet::is_empty) {
            client.session.subscriptions = None;
            self.stats.subscribed_clients.subtract(1);
        }
    }

    pub(crate) fn unsubscribe_from_everything(&mut self, id: ClientId) {
        for audience in Audience::ALL {
            for name in self.subscribed_names(id, audience) {
                self.set_subscribed(id, audience, &name, false);
                self.announce(audience, &name, None);
            }
        }
    }

    /// Tells every group how many of this worker's clients are subscribed to `name`.
    fn announce(&mut self, audience: Audience, name: &[u8], awaited: Option<Awaited>) {
        self.open_feeds();
        let count = self.subscribers.0[audience as usize].get(name).map_or(0, HashSet::len);
        for group in 0..self.groups.backends.len() {
            if let Some(feed) = self.groups.backends[group].feed {
                let awaited = awaited.filter(|_| group < self.groups.all().len() && self.groups.is_up(group));
                self.send(feed, FEED_CONTEXT, 1, awaited, |out| {
                    data::write_listen(out, audience, name, count)
                });
            }
        }
        // One may yet be revived.
        for feed in self.retired_feeds() {
            self.send(feed, FEED_CONTEXT, 1, None, |out| data::write_listen(out, audience, name, count));
        }
    }

    /// Subscribes on the groups that are new, or whose feed was lost.
    pub(crate) fn open_feeds(&mut self) {
        if self.subscribers.0.iter().all(HashMap::is_empty) {
            return;
        }
        for group in 0..self.groups.backends.len() {
            let backend = &self.groups.backends[group];
            if backend.listens
                && backend.feed.is_none()
                && self.groups.is_up(group)
                && !self.revive_feed(group)
            {
                match self.dial(group, Role::Feed) {
                    Ok(feed) => self.start_feed(group, feed),
                    Err(error) => tracing::debug!(%error, "cannot open a link for subscriptions"),
                }
            }
        }
    }

    fn start_feed(&mut self, group: usize, feed: LinkId) {
        self.groups.backends[group].feed = Some(feed);
        let subscribers = std::mem::take(&mut self.subscribers);
        for audience in Audience::ALL {
            for (name, clients) in &subscribers.0[audience as usize] {
                self.send(feed, FEED_CONTEXT, 1, None, |out| {
                    data::write_listen(out, audience, name, clients.len())
                });
            }
        }
        self.subscribers = subscribers;
    }

    /// Passes a push from a feed on to its subscribers, and says whether it was a message.
    pub(crate) fn deliver_message(&mut self, push: &[u8]) -> bool {
        let mut fields = items(push).into_iter().flatten().map_while(text);
        let (audience, name) = match (fields.next(), fields.next()) {
            (Some(b"message"), Some(name)) => (Audience::Channel, name),
            (Some(b"pmessage"), Some(name)) => (Audience::Pattern, name),
            (Some(b"smessage"), Some(name)) => (Audience::ShardChannel, name),
            _ => return false,
        };
        // A copy, since a subscriber may be closed along the way.
        let subscribers: Vec<_> =
            self.subscribers.0[audience as usize].get(name).into_iter().flatten().copied().collect();
        for id in subscribers {
            self.push_to_client(id, push);
            self.account_for_client(id);
            self.keep_within_budget();
        }
        true
    }

    fn push_to_client(&mut self, id: ClientId, push: &[u8]) {
        let client = &mut self.clients[id];
        if !client.takes_messages() {
            return;
        }
        let marker = if client.session.context.protocol == Protocol::Resp3 { b'>' } else { b'*' };
        let write = |out: &mut Vec<u8>| {
            out.push(marker);
            out.extend_from_slice(&push[1..]);
        };
        if client.task.as_ref().is_some_and(|task| task.is_subscription()) {
            // It must not come before the confirmation of its subscription.
            let number = client.replies.reserve();
            client.replies.fill(number, &mut self.pool, write);
        } else {
            self.pool.lend(&mut client.replies.output);
            write(client.replies.output.tail());
        }
        self.activate(id);
    }
}
