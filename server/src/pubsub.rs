//! Who subscribes to what, and the delivery of messages and keyspace events.

use std::collections::{BTreeMap, BTreeSet};

use codis_command::glob_matches;
use codis_resp::Reply;

use crate::{
    db::{Class, Event},
    net::ClientId,
    server::Server,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Topic {
    Channel,
    Pattern,
    Shard,
}

impl Topic {
    pub(crate) const ALL: [Self; 3] = [Self::Channel, Self::Pattern, Self::Shard];
}

/// One client's subscriptions.
#[derive(Default)]
pub(crate) struct Subscriptions([BTreeSet<Box<[u8]>>; 3]);

impl Subscriptions {
    pub(crate) fn of(&self, topic: Topic) -> &BTreeSet<Box<[u8]>> {
        &self.0[topic as usize]
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.0.iter().all(BTreeSet::is_empty)
    }
}

/// The clients behind one name, each with the number of subscribers it stands for: a proxy has many.
type Audience = BTreeMap<ClientId, usize>;

#[derive(Default)]
pub(crate) struct PubSub([BTreeMap<Box<[u8]>, Audience>; 3]);

impl PubSub {
    pub(crate) fn names(&self, topic: Topic) -> impl ExactSizeIterator<Item = &[u8]> {
        self.0[topic as usize].keys().map(|name| &**name)
    }

    pub(crate) fn subscriber_count(&self, topic: Topic, name: &[u8]) -> usize {
        self.0[topic as usize].get(name).map_or(0, |audience| audience.values().sum())
    }
}

impl Server {
    /// Makes the client stand for this many subscribers of `name`. With none, it is unsubscribed.
    pub(crate) fn set_subscribers(&mut self, id: ClientId, topic: Topic, name: &[u8], subscribers: usize) {
        let (own, all) =
            (&mut self.clients[id].subscriptions.0[topic as usize], &mut self.pubsub.0[topic as usize]);
        if subscribers > 0 {
            own.insert(name.into());
            all.entry(name.into()).or_default().insert(id, subscribers);
        } else if own.remove(name) {
            let audience = all.get_mut(name).expect("the client is in the audience");
            audience.remove(&id);
            if audience.is_empty() {
                all.remove(name);
            }
        }
    }

    pub(crate) fn unsubscribe_all(&mut self, id: ClientId) {
        for topic in Topic::ALL {
            while let Some(name) = self.clients[id].subscriptions.of(topic).first().cloned() {
                self.set_subscribers(id, topic, &name, 0);
            }
        }
    }

    /// Publishes to a channel, and the patterns that match it, or to a shard channel. Returns the receivers.
    pub(crate) fn publish(&mut self, topic: Topic, channel: &[u8], message: &[u8]) -> usize {
        let mut receivers = 0;
        let mut deliver = |audience: &Audience, parts: &[&[u8]]| {
            for (&id, subscribers) in audience {
                receivers += subscribers;
                self.clients.push_to(id, |reply: &mut Reply| {
                    reply.push(parts.len());
                    parts.iter().for_each(|part| reply.bulk(part));
                });
            }
        };
        if let Some(audience) = self.pubsub.0[topic as usize].get(channel) {
            deliver(
                audience,
                &[if topic == Topic::Shard { b"smessage" } else { b"message" }, channel, message],
            );
        }
        if topic == Topic::Channel {
            for (pattern, audience) in &self.pubsub.0[Topic::Pattern as usize] {
                if glob_matches(pattern, channel) {
                    deliver(audience, &[b"pmessage", pattern, channel, message]);
                }
            }
        }
        receivers
    }

    pub(crate) fn publish_keyspace_events(&mut self) {
        let notify = self.db.settings.notify;
        for Event { db, key, name } in std::mem::take(&mut self.db.events) {
            let channel =
                |family: &str, subject: &[u8]| [format!("__{family}@{db}__:").as_bytes(), subject].concat();
            if notify.contains(Class::BY_KEY) {
                self.publish(Topic::Channel, &channel("keyspace", &key), name.as_bytes());
            }
            if notify.contains(Class::BY_EVENT) {
                self.publish(Topic::Channel, &channel("keyevent", name.as_bytes()), &key);
            }
        }
    }
}
