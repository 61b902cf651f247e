//! Whom the node connects to, and where each frame goes.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use bytes::Bytes;
use quorate_consensus::PeerId;
use tokio::net::TcpListener;
use tokio::sync::broadcast::error::RecvError;

use super::{Shared, Tasks};
use crate::driver::Event;
use crate::net::wire::Frame;
use crate::net::{Handler, Peer, Ticket};
use crate::sync::Server;

const PING_PERIOD: Duration = Duration::from_secs(5);
/// Candidates past this many connect as guests.
const MAX_STANDBY: usize = 256;

struct Router {
    node: Arc<Shared>,
    server: Server,
}

impl Handler for Router {
    fn receive(&self, peer: &Arc<Peer>, frame: Bytes, ticket: Ticket) -> Result<()> {
        let node = &self.node;
        let bytes = frame.len();
        let frame = Frame::decode(frame).context("it sent a malformed frame")?;
        peer.activity.frame.mark();
        if let Frame::Consensus(message) = &frame {
            (node.metrics.messages).received(message, bytes, &peer.activity);
        }
        match frame {
            Frame::Ping => {}
            // The paused core reads no heights, so every peer is worth asking.
            Frame::Consensus(message) if message.is_heartbeat() && node.awaits_checkpoint() => {
                node.sources.claim(peer.id, u64::MAX)
            }
            Frame::Consensus(message) => node.tell(Event::Message {
                from: peer.id,
                message,
                ticket,
            }),
            Frame::Transactions(batch) => {
                let (network, sender) = (node.network.clone(), peer.id);
                let on_forged =
                    move || network.ban(sender, &anyhow!("it gossiped a forged transaction"));
                node.host.receive_gossip(batch, on_forged)?;
            }
            Frame::Request { id, request } => {
                self.server
                    .accept(node.clone(), peer.clone(), id, request, ticket)?
            }
            Frame::Reply { id, reply } => node.sources.deliver(peer.id, id, reply),
        }
        Ok(())
    }
}

pub(super) fn spawn(node: &Arc<Shared>, listener: TcpListener, tasks: &mut Tasks) {
    let router: Arc<dyn Handler> = Arc::new(Router {
        node: node.clone(),
        server: Server::new(),
    });
    // Before the first connection is accepted, so that no validator is taken for a guest.
    node.network.set_members(members(node), &router);
    let listen = node.network.clone().listen(listener, router.clone());
    tasks.task(async {
        listen.await;
        Ok(())
    });
    tasks.task(keep_in_touch(node.clone(), router));
}

/// The settings' peers, the committee and its proposers, and the candidates from whom the next one will be drawn.
fn members(node: &Shared) -> Vec<(PeerId, String)> {
    let (committee, standby) = (
        node.committee.borrow().clone(),
        node.host.standby().borrow().clone(),
    );
    let named = node
        .settings
        .peers
        .iter()
        .map(|peer| (PeerId(peer.identity), peer.address.clone()));
    let seated = committee
        .members()
        .iter()
        .chain(committee.proposers())
        .map(|member| (member.identity, member.address.clone()));
    let waiting = standby
        .iter()
        .take(MAX_STANDBY)
        .map(|candidate| (candidate.identity, candidate.address.clone()));
    named.chain(seated).chain(waiting).collect()
}

async fn keep_in_touch(node: Arc<Shared>, router: Arc<dyn Handler>) -> Result<()> {
    let (mut committee, mut standby, mut gossip) = (
        node.committee.subscribe(),
        node.host.standby(),
        node.host.gossip(),
    );
    committee.mark_changed();
    let mut ping = tokio::time::interval(PING_PERIOD);
    ping.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
    loop {
        tokio::select! {
            Ok(()) = committee.changed() => node.network.set_members(members(&node), &router),
            Ok(()) = standby.changed() => node.network.set_members(members(&node), &router),
            _ = ping.tick() => node.network.gossip(&Frame::Ping.encode()),
            batch = gossip.recv() => match batch {
                Err(RecvError::Lagged(_)) => {}
                batch => node.network.gossip(&Frame::Transactions(batch?).encode()),
            },
        }
    }
}
