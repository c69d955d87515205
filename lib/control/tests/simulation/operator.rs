//! A model of the loop around the real decisions: it probes, reads a copy of the record, and pushes.

use std::sync::Arc;

use codis_control::{
    Answer, Decision, Duty, Host, Instance, Memory, NoAnswer, Record, Roster, Seen, Spec, Status, View,
    decide,
};
use codis_topology::Topology;

use crate::{
    network::{Message, Network, Node, STORE, time},
    server::{Server, node_of},
};

/// The record, and how many times it had been lost before it was written.
pub(crate) type Stored = Option<(u32, Arc<Record>, Arc<Topology>)>;

#[derive(Default)]
pub(crate) struct Operator {
    pub(crate) copy: Stored,
    memory: Memory,
    seen: Vec<Seen>,
}

impl Operator {
    fn view<'a>(&'a self, spec: &'a Spec, network: &Network) -> View<'a> {
        let (record, unix_time) = (self.copy.as_ref().map(|(_, record, _)| &**record), time(network.now));
        View { spec, record, seen: &self.seen, memory: &self.memory, unix_time }
    }

    pub(crate) fn probe(&mut self, node: Node, servers: &[Server], running: &[Node], network: &mut Network) {
        if !self.seen.iter().map(|seen| node_of(&seen.instance.endpoint)).eq(running.iter().copied()) {
            let mut old = std::mem::take(&mut self.seen);
            for Server { endpoint, group, .. } in running.iter().map(|&server| &servers[server]) {
                let known = old.extract_if(.., |seen| seen.instance.endpoint == *endpoint).next();
                let (duty, endpoint) = (Duty::Server(*group), endpoint.clone());
                let instance = Instance { duty, endpoint, host: Host::Pid(0), should_not_lead: false };
                self.seen.push(known.unwrap_or(Seen { instance, answer: Err(NoAnswer::Untried) }));
            }
        }
        for (seen, &server) in self.seen.iter_mut().zip(running) {
            seen.instance.should_not_lead = servers[server].should_not_lead;
            network.send(node, server, Message::Probe { at: network.now });
        }
    }

    pub(crate) fn hear(&mut self, from: Node, answer: Result<Answer, NoAnswer>) {
        let Some(seen) = self.seen.iter_mut().find(|seen| node_of(&seen.instance.endpoint) == from) else {
            return;
        };
        if !matches!((&seen.answer, &answer), (Ok(last), Ok(answer)) if last.at > answer.at) {
            seen.answer = answer;
        }
    }

    pub(crate) fn turn(&mut self, node: Node, spec: &Spec, network: &mut Network) {
        let record = self.copy.as_ref().map(|(_, record, _)| &**record);
        self.memory.observe(spec, record, &self.seen, time(network.now));
        if let Decision::Commit(commit) = decide(self.view(spec, network)) {
            let expected = self.copy.as_ref().map(|(losses, _, topology)| (*losses, topology.epoch));
            network.send(node, STORE, Message::Swap { expected, commit });
        }
    }

    pub(crate) fn push(&self, node: Node, spec: &Spec, network: &mut Network) {
        let Some((_, _, topology)) = &self.copy else { return };
        for seen in &self.seen {
            if let Ok(Answer { report, .. }) = &seen.answer
                && report.epoch < topology.epoch
                && self.view(spec, network).admits(seen)
            {
                let push = Message::Push { run: report.run_id.parse().unwrap(), topology: topology.clone() };
                network.send(node, node_of(&seen.instance.endpoint), push);
            }
        }
    }

    pub(crate) fn roster(&self, spec: &Spec, network: &Network) -> Roster {
        self.view(spec, network).roster()
    }

    pub(crate) fn status(&self, spec: &Spec, network: &Network) -> Status {
        let view = self.view(spec, network);
        Status::of(view, if let Decision::Wait(obstacle) = decide(view) { Some(obstacle) } else { None }).0
    }
}
