//! What a protocol works with that outlasts an epoch.

use std::time::Duration;

use crate::archive::Archive;
use crate::journal::Journal;
use crate::{Action, Audience, Config, Message, PeerId, RequestId, Signer};

pub(crate) struct Env {
    pub config: Config,
    pub signer: Option<Box<dyn Signer>>,
    pub now: Duration,
    pub journal: Journal,
    pub archive: Archive,
    /// The height up to which commits are on disk.
    pub durable_height: u64,
    pub actions: Vec<Action>,
    pub requests: u64,
    pub pairing_checks: u64,
    pub timeouts: u64,
}

impl Env {
    pub(crate) fn next_request(&mut self) -> RequestId {
        self.requests += 1;
        RequestId(self.requests)
    }

    pub(crate) fn send(&mut self, to: Audience, message: Message) {
        self.actions.push(Action::Send { to, message });
    }

    pub(crate) fn reply(&mut self, peer: PeerId, message: Message) {
        self.send(Audience::Peer(peer), message);
    }
}
