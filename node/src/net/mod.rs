//! The peer network: one authenticated connection to each peer, carrying length-prefixed frames.
//!
//! A *member* is a peer that this node wants: a validator, a candidate or one named in the settings.
//! Anyone else with the same genesis is a *guest*, and gets one of a few seats and smaller limits.

mod connect;
mod hello;
mod peer;
#[cfg(test)]
mod tests;
mod tls;
pub(crate) mod wire;

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use prometheus_client::metrics::counter::Counter;
use quorate_consensus::PeerId;
use tokio::sync::Semaphore;
use tokio::time::Instant;
use tokio_util::sync::{CancellationToken, DropGuard};

use crate::keys::Ed25519Key;

pub(crate) use hello::Chain;
pub(crate) use peer::{MAX_FRAME, Peer, Ticket};

const MAX_GUESTS: usize = 64;
/// A member is shunned briefly, because the chain may need its vote.
const MEMBER_BAN: Duration = Duration::from_secs(5);
const GUEST_BAN: Duration = Duration::from_secs(60);
const MAX_BANS: usize = 4096;

/// Receives what the network hears. It runs on the connection's task, and must not block.
pub(crate) trait Handler: Send + Sync + 'static {
    /// Takes one frame. The peer is read no further once its credit is tied up in live tickets.
    /// An error bans the peer.
    fn receive(&self, peer: &Arc<Peer>, frame: Bytes, ticket: Ticket) -> Result<()>;
}

#[derive(Clone, Default)]
pub(crate) struct Traffic {
    pub bytes_received: Counter,
    pub bytes_sent: Counter,
    pub bans: Counter,
}

pub(crate) struct Network {
    me: PeerId,
    chain: Chain,
    tls: tls::Tls,
    traffic: Traffic,
    guest_seats: Arc<Semaphore>,
    stop: CancellationToken,
    table: Mutex<Table>,
}

#[derive(Default)]
struct Table {
    peers: HashMap<PeerId, Arc<Peer>>,
    members: HashMap<PeerId, Member>,
    banned_until: HashMap<PeerId, Instant>,
}

struct Member {
    addresses: Vec<String>,
    /// Outlives each connection, so that reconnecting buys no more room in the node's queues.
    credit: Arc<peer::Credit>,
    dialer: Option<DropGuard>,
}

impl Table {
    fn is_banned(&self, id: &PeerId) -> bool {
        self.banned_until
            .get(id)
            .is_some_and(|until| Instant::now() < *until)
    }
}

impl Network {
    pub fn new(
        identity: &Ed25519Key,
        chain: Chain,
        traffic: Traffic,
        stop: CancellationToken,
    ) -> Result<Arc<Self>> {
        Ok(Arc::new(Self {
            me: PeerId(identity.public_key()),
            chain,
            tls: tls::Tls::new(identity).context("cannot set up TLS with the identity key")?,
            traffic,
            guest_seats: Arc::new(Semaphore::new(MAX_GUESTS)),
            stop,
            table: Mutex::default(),
        }))
    }

    pub fn me(&self) -> PeerId {
        self.me
    }

    pub fn peer(&self, id: &PeerId) -> Option<Arc<Peer>> {
        self.table().peers.get(id).cloned()
    }

    pub fn peers(&self) -> Vec<Arc<Peer>> {
        self.table().peers.values().cloned().collect()
    }

    /// Queues `frame` for each connected peer that `is_for` picks, and says how many they are.
    pub fn send(&self, frame: &Bytes, is_for: impl Fn(&PeerId) -> bool) -> usize {
        let mut count = 0;
        for peer in self.table().peers.values().filter(|peer| is_for(&peer.id)) {
            peer.send(frame.clone());
            count += 1;
        }
        count
    }

    /// Queues `frame` for every peer that is keeping up with its queue.
    pub fn gossip(&self, frame: &Bytes) {
        for peer in self.table().peers.values() {
            peer.offer(frame.clone());
        }
    }

    /// Replaces the members, and keeps dialling each at its addresses.
    pub fn set_members(
        self: &Arc<Self>,
        members: impl IntoIterator<Item = (PeerId, String)>,
        handler: &Arc<dyn Handler>,
    ) {
        let mut wanted = HashMap::<_, Vec<_>>::new();
        for (id, address) in members.into_iter().filter(|(id, _)| *id != self.me) {
            let addresses = wanted.entry(id).or_default();
            if !address.is_empty() && !addresses.contains(&address) {
                addresses.push(address);
            }
        }
        let table = &mut *self.table();
        table.members.retain(|id, _| wanted.contains_key(id));
        for (id, addresses) in wanted {
            if !table.members.contains_key(&id) {
                // What it did as a guest must not cost the chain its vote.
                table.banned_until.remove(&id);
            }
            let member = table.members.entry(id).or_insert_with(|| Member {
                addresses: Vec::new(),
                credit: peer::Credit::member(),
                dialer: None,
            });
            if member.addresses != addresses {
                let stop = self.stop.child_token();
                let dial = self
                    .clone()
                    .keep_dialling(id, addresses.clone(), handler.clone());
                tokio::spawn(stop.clone().run_until_cancelled_owned(dial));
                member.dialer = Some(stop.drop_guard());
                member.addresses = addresses;
            }
        }
        for peer in table.peers.values() {
            match self.credit_for(table, &peer.id, Some(peer)) {
                Ok(credit) => peer.set_credit(credit),
                Err(_) => peer.close("it is no longer a member, and the guest seats are taken"),
            }
        }
    }

    /// Drops a peer that broke the protocol, and refuses it for a while.
    pub fn ban(&self, id: PeerId, reason: &anyhow::Error) {
        tracing::warn!(peer = %id, "dropped a peer: {reason:#}");
        self.traffic.bans.inc();
        let (mut table, now) = (self.table(), Instant::now());
        let length = if table.members.contains_key(&id) {
            MEMBER_BAN
        } else {
            GUEST_BAN
        };
        table.banned_until.retain(|_, until| now < *until);
        if table.banned_until.len() < MAX_BANS {
            table.banned_until.insert(id, now + length);
        }
        if let Some(peer) = table.peers.remove(&id) {
            peer.close("it is banned");
        }
    }

    fn credit_for(
        &self,
        table: &Table,
        id: &PeerId,
        current: Option<&Arc<Peer>>,
    ) -> Result<Arc<peer::Credit>> {
        if let Some(member) = table.members.get(id) {
            return Ok(member.credit.clone());
        }
        if let Some(guest) = current.filter(|peer| !peer.is_member()) {
            return Ok(guest.credit());
        }
        let seat = self.guest_seats.clone().try_acquire_owned();
        Ok(peer::Credit::guest(
            seat.context("every guest seat is taken")?,
        ))
    }

    /// Enters a new connection in the table, and starts its task.
    fn admit(
        self: &Arc<Self>,
        id: PeerId,
        dialled: bool,
        stream: tls::Stream,
        handler: &Arc<dyn Handler>,
    ) -> Result<()> {
        let mut table = self.table();
        ensure!(id != self.me, "it has this node's own identity key");
        ensure!(!table.is_banned(&id), "it is banned");
        let current = table.peers.get(&id);
        // When both sides dial at once, both keep the connection that the lower identity opened.
        let preferred = dialled == (self.me < id);
        if !preferred && current.is_some_and(|peer| peer.dialled != dialled && !peer.is_closed()) {
            return Ok(());
        }
        let credit = self.credit_for(&table, &id, current)?;
        let address = stream.get_ref().0.peer_addr()?;
        let (peer, outbox) = Peer::new(id, address, dialled, credit, self.stop.child_token());
        if let Some(replaced) = table.peers.insert(id, peer.clone()) {
            replaced.close("a new connection replaced it");
        }
        drop(table);

        tracing::info!(peer = %id, %address, "connected");
        let (network, handler) = (self.clone(), handler.clone());
        tokio::spawn(async move {
            match peer.run(stream, outbox, &*handler, &network.traffic).await {
                peer::End::Offence(reason) => network.ban(id, &reason),
                peer::End::Closed(reason) => tracing::info!(peer = %id, "disconnected: {reason}"),
            }
            let mut table = network.table();
            if table
                .peers
                .get(&id)
                .is_some_and(|current| Arc::ptr_eq(current, &peer))
            {
                table.peers.remove(&id);
            }
        });
        Ok(())
    }

    fn table(&self) -> MutexGuard<'_, Table> {
        crate::lock(&self.table)
    }
}
