//! The way of a message from one node to others.

use std::rc::Rc;

use super::{Event, World};
use crate::{Audience, Codec, Message};

impl World<'_> {
    pub(super) fn send(&mut self, node: usize, to: &Audience, mut message: Message) {
        if self.plan.encodes {
            message =
                Message::decode(&message.encode()).expect("a message decodes from its encoding");
        }
        let Some(adversary) = &mut self.nodes[node].adversary else {
            if let (Some(log), Message::Vote(vote)) = (&mut self.log, &message) {
                log.votes
                    .entry(vote.round)
                    .or_default()
                    .entry(node)
                    .or_insert(self.now);
            }
            return self.broadcast(node, to, u64::MAX, message);
        };
        let split = adversary.rewrite(&self.chain, &mut self.oracle, &mut self.rng, message);
        for (side, messages) in [split.sides, !split.sides].into_iter().zip(split.messages) {
            messages
                .into_iter()
                .for_each(|message| self.broadcast(node, to, side, message));
        }
    }

    /// Sends to those of the audience whose bit is set in `side`, starting after the sender.
    pub(super) fn broadcast(&mut self, from: usize, to: &Audience, side: u64, message: Message) {
        let (sender, message) = (self.nodes[from].process.key, Rc::new(message));
        for node in (from + 1..self.nodes.len()).chain(0..from) {
            let key = self.nodes[node].process.key;
            if key == sender
                || side >> (key % 64) & 1 == 0
                || !to.includes(&self.chain.population[key].identity)
                || !self.connected(from, node)
                || self.rng.chance(self.weather.loss)
            {
                continue;
            }
            for _ in 0..=u8::from(self.rng.chance(self.weather.duplication)) {
                let delay = self.transit(from, node);
                self.log.iter_mut().for_each(|log| log.messages += 1);
                self.schedule(node, delay, Event::Deliver(sender, message.clone()));
            }
        }
    }

    fn transit(&mut self, from: usize, to: usize) -> u64 {
        let weather = &self.weather;
        let sent = &mut self.nodes[from].uplink_free;
        *sent = self.now.max(*sent) + weather.per_message;
        let link = weather.links.map_or(0, |links| links.delay(from, to));
        *sent - self.now + link + weather.lag(&mut self.rng, weather.delay)
    }

    pub(super) fn connected(&self, one: usize, other: usize) -> bool {
        self.nodes[one].partition == self.nodes[other].partition
    }
}
