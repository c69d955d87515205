//! The model's feeds: from a primary to its replicas, and from a move's source to its target.

use codis_link::{ImportReport, ImportState};
use codis_topology::{Group, MoveId, Topology};

use crate::{
    checker::{KEYS, slot_of},
    network::{Effect, GROUP_SIZE, Message, Network, Node, Tick},
    server::{Server, listed, node_of},
};

/// After this long with no answer, a receiver connects again.
const RETRY: Tick = 8;

/// A receiver's request that has not been answered, and when it was made.
#[derive(Default)]
pub(crate) struct Call(Option<(u32, Tick)>);

pub(crate) struct Import {
    id: MoveId,
    source: Node,
    keys: Vec<usize>,
    call: Call,
    /// The source's run, and how far into its stream the copy goes.
    copied: Option<(u32, usize)>,
    state: ImportState,
    /// The state that it reaches when the replicas have this much of its own stream.
    next: Option<(ImportState, usize)>,
    is_sealed: bool,
}

impl Call {
    fn begin(&mut self, network: &mut Network) -> Option<u32> {
        let is_free = self.0.is_none_or(|(_, at)| network.now >= at + RETRY);
        is_free.then(|| self.0.insert((network.random.u32(..), network.now)).0)
    }

    fn end(&mut self, answered: u32) -> bool {
        self.0.take_if(|(call, _)| *call == answered).is_some()
    }
}

impl From<&Import> for ImportReport {
    fn from(import: &Import) -> Self {
        let keys = import.copied.map_or(0, |_| import.keys.len() as u64);
        Self { id: import.id, state: import.state.clone(), keys, bytes: keys }
    }
}

fn keys_of(is_in: impl Fn(codis_topology::Slot) -> bool) -> Vec<usize> {
    (0..KEYS).filter(|&key| is_in(slot_of(key))).collect()
}

impl Server {
    pub(crate) fn follow_moves(&mut self, topology: &Topology, group: &Group) {
        let imports = &mut self.primary_mut().unwrap().imports;
        let arriving = || topology.moves.iter().filter(|batch| batch.to == group.id);
        imports.retain(|import| arriving().any(|batch| batch.id() == import.id));
        for batch in arriving() {
            let source = node_of(topology.group(batch.from).unwrap().primary.as_ref().unwrap());
            if imports.iter().all(|import| import.id != batch.id()) {
                let (id, keys) = (batch.id(), keys_of(|slot| batch.slots.contains(slot)));
                let (call, copied, state, next, is_sealed) = Default::default();
                imports.push(Import { id, source, keys, call, copied, state, next, is_sealed });
            }
        }
        for key in
            keys_of(|slot| !group.slots.contains(slot) && !arriving().any(|it| it.slots.contains(slot)))
        {
            if !self.data[key].is_empty() && !group.is_pausing() {
                self.apply(Effect::Drop { key });
            }
        }
    }

    /// Asks for more of each stream that it receives.
    pub(crate) fn pull(&mut self, network: &mut Network) {
        let Some(process) = &mut self.process else { return };
        if let Some((term, primary)) = process.upstream
            && let Some(call) = process.call.begin(network)
        {
            let (incarnation, history) = (self.disk.incarnation.clone(), self.disk.history.id.clone());
            let sync = Message::Sync { call, term, incarnation, history, offset: self.disk.log.len() };
            network.send(self.node, primary, sync);
        }
        let Some(primary) = &mut process.primary else { return };
        for import in &mut primary.imports {
            if let Some((state, offset)) =
                import.next.take_if(|it| primary.backing.replicated_offset() >= it.1 as u64)
            {
                (import.state, self.disk.synced) = (state, self.disk.synced.max(offset));
            }
            if !import.is_sealed
                && let Some(call) = import.call.begin(network)
            {
                network.send(
                    self.node,
                    import.source,
                    Message::Export { call, id: import.id, after: import.copied },
                );
            }
        }
    }

    pub(crate) fn stream(&mut self, from: Node, message: Message, network: &mut Network) {
        let (process, disk) = (self.process.as_mut().unwrap(), &mut self.disk);
        match message {
            Message::Sync { call, term, incarnation, history, offset } => {
                let Some(primary) = process.primary.as_mut().filter(|primary| primary.term == term) else {
                    return;
                };
                let Some(member) = listed(disk, self.group, from) else { return };
                let continues = offset >= process.backlog_from
                    && disk.history.includes(disk.log.len() as u64, &history, offset as u64);
                let (peer, is_ack) =
                    (&mut primary.peers[from % GROUP_SIZE], continues && history == disk.history.id);
                peer.feed = Some(is_ack.then_some(offset));
                if is_ack {
                    peer.acknowledged_at = network.now;
                    primary.backing.acknowledge(member, &incarnation, offset as u64);
                }
                let effects = disk.log[if continues { offset } else { 0 }..].to_vec();
                let history = (!is_ack).then(|| disk.history.clone());
                network.send(
                    self.node,
                    from,
                    Message::Feed { call, history, is_snapshot: !continues, effects },
                );
            }
            Message::Feed { call, history, is_snapshot, effects } if process.call.end(call) => {
                let has_news = history.is_some() || !effects.is_empty();
                history.into_iter().for_each(|history| disk.history = history);
                if is_snapshot {
                    (process.backlog_from, disk.synced, disk.log) = (effects.len(), effects.len(), effects);
                    self.replay();
                } else {
                    effects.into_iter().for_each(|effect| self.apply(effect));
                }
                if has_news {
                    self.pull(network);
                }
            }
            Message::Export { call, id, after } if process.primary.is_some() => {
                let Some(batch) = disk.topology.iter().flat_map(|it| &it.moves).find(|it| it.id() == id)
                else {
                    return;
                };
                let keys = keys_of(|slot| batch.slots.contains(slot));
                let after = after.filter(|(run, _)| *run == self.run);
                let is_moving =
                    |&(Effect::Append { key, .. } | Effect::Drop { key }): &Effect| keys.contains(&key);
                let rebuild =
                    |&key: &usize| self.data[key].iter().map(move |&write| Effect::Append { key, write });
                let effects = match after {
                    Some((_, offset)) => disk.log[offset..].iter().copied().filter(is_moving).collect(),
                    None => keys.iter().flat_map(rebuild).collect(),
                };
                let (end, is_snapshot) = ((self.run, disk.log.len()), after.is_none());
                network.send(
                    self.node,
                    from,
                    Message::Slots { call, is_snapshot, effects, end, is_sealed: batch.sealed },
                );
            }
            Message::Slots { call, is_snapshot, effects, end, is_sealed } => {
                let mut imports = process.primary.iter_mut().flat_map(|primary| &mut primary.imports);
                let Some(import) = imports.find_map(|import| import.call.end(call).then_some(import)) else {
                    return;
                };
                let drops = import.keys.iter().filter(|_| is_snapshot).map(|&key| Effect::Drop { key });
                let effects: Vec<_> = drops.chain(effects).collect();
                (import.copied, import.is_sealed) = (Some(end), is_sealed);
                if is_sealed || is_snapshot {
                    let state = if is_sealed { ImportState::Complete } else { ImportState::CaughtUp };
                    import.next = Some((state, disk.log.len() + effects.len()));
                }
                effects.into_iter().for_each(|effect| self.apply(effect));
            }
            _ => {}
        }
    }
}
