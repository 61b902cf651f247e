//! The peers that claim to be ahead, and requests to them.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::anyhow;
use quorate_consensus::PeerId;
use tokio::sync::{Notify, oneshot};

use super::Failure;
use crate::net::wire::{Frame, Reply, Request};
use crate::net::{Network, Peer};
use crate::node::Shared;

const REPLY_TIMEOUT: Duration = Duration::from_secs(if cfg!(test) { 3 } else { 15 });
const MAX_REMEMBERED: usize = 4096;

#[derive(Default)]
pub(crate) struct Sources {
    state: Mutex<State>,
    claimed: Notify,
}

#[derive(Default)]
struct State {
    peers: HashMap<PeerId, Source>,
    requests: u64,
    /// One request is open at a time.
    open: Option<(PeerId, u64, oneshot::Sender<Reply>)>,
}

#[derive(Default)]
struct Source {
    /// Nothing backs this.
    height: u64,
    failures: u32,
    last_request: u64,
}

impl Sources {
    pub fn claim(&self, peer: PeerId, height: u64) {
        let peers = &mut crate::lock(&self.state).peers;
        if peers.len() >= MAX_REMEMBERED {
            peers.clear();
        }
        peers.entry(peer).or_default().height = height;
        self.claimed.notify_one();
    }

    /// The height that the peer last asked for a download claims to have. Nothing backs it.
    pub fn target(&self) -> Option<u64> {
        let state = crate::lock(&self.state);
        let sources = state.peers.values();
        let latest = sources.max_by_key(|source| source.last_request)?;
        Some(latest.height).filter(|height| *height < u64::MAX)
    }

    /// Hands a reply to the request that waits for it, if one still does.
    pub fn deliver(&self, from: PeerId, id: u64, reply: Reply) {
        let open = crate::lock(&self.state)
            .open
            .take_if(|(peer, open, _)| (*peer, *open) == (from, id));
        if let Some((_, _, waiting)) = open {
            let _ = waiting.send(reply);
        }
    }

    /// Forgets the peer's claim and puts it behind the others. Returns how often it has failed.
    pub(super) fn demote(&self, peer: PeerId) -> u32 {
        let mut state = crate::lock(&self.state);
        let source = state.peers.entry(peer).or_default();
        source.height = 0;
        source.failures = source.failures.saturating_add(1);
        source.failures
    }

    /// A peer that claims more than `height`. Equally reliable ones take turns. A guest counts as
    /// having failed a few times, since a new identity costs nothing.
    pub fn pick(&self, network: &Network, height: u64) -> Option<Arc<Peer>> {
        const GUEST_HANDICAP: u32 = 3;
        let state = crate::lock(&self.state);
        let ahead = state
            .peers
            .iter()
            .filter(|(_, source)| source.height > height);
        let connected = ahead.filter_map(|(id, source)| Some((network.peer(id)?, source)));
        let best = connected.min_by_key(|(peer, source)| {
            let handicap = if peer.is_member() { 0 } else { GUEST_HANDICAP };
            (
                source.failures.saturating_add(handicap),
                source.last_request,
            )
        });
        best.map(|(peer, _)| peer)
    }

    pub(super) async fn wait_for_one(&self, node: &Shared) -> Arc<Peer> {
        loop {
            if let Some(peer) = self.pick(&node.network, node.committed_height()) {
                return peer;
            }
            self.claimed.notified().await;
        }
    }

    pub(super) async fn ask(&self, peer: &Peer, request: Request) -> Result<Reply, Failure> {
        let (sender, answer) = oneshot::channel();
        let id = {
            let mut state = crate::lock(&self.state);
            state.requests += 1;
            let id = state.requests;
            state.peers.entry(peer.id).or_default().last_request = id;
            state.open = Some((peer.id, id, sender));
            id
        };
        let _awaited = peer.ask(Frame::Request { id, request }.encode());
        let reply = tokio::select! {
            biased;
            Ok(reply) = answer => reply,
            () = peer.closed() => return Err(Failure::Unhelpful(peer.id, "it has disconnected")),
            () = tokio::time::sleep(REPLY_TIMEOUT) => {
                return Err(Failure::Faulty(peer.id, anyhow!("it left a request unanswered for {REPLY_TIMEOUT:?}")));
            }
        };
        crate::lock(&self.state)
            .peers
            .entry(peer.id)
            .or_default()
            .height = reply.height;
        Ok(reply)
    }
}
