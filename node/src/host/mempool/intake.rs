//! The ways in which transactions reach the node, and the bounded queue behind them.

use std::sync::{Arc, mpsc};

use anyhow::Result;
use bytes::Bytes;
use quorate_consensus::{Evidence, Member};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, broadcast, oneshot};

use super::{Fate, MAX_GOSSIP_BYTES, Rejection, Transaction};
use crate::application::{Refusal, require};
use crate::host::{Host, payload};
use crate::lock;

/// Clients and peers each have this much of the queue, so that neither can shut the other out.
const QUEUE_BYTES: usize = 8 << 20;
/// What a queued transaction costs beyond its bytes.
const OVERHEAD_BYTES: usize = 64;

pub(super) type Verdicts = Vec<Result<(), Rejection>>;

pub(super) enum Origin {
    Client(oneshot::Sender<Verdicts>),
    /// With what to do if the peer sent a transaction that no correct node would pass on.
    Peer(Box<dyn FnOnce() + Send>),
    /// The node itself, reporting an offence.
    Own,
}

pub(in crate::host) struct Arrival {
    pub(super) transactions: Vec<Bytes>,
    pub(super) origin: Origin,
    _room: Option<OwnedSemaphorePermit>,
}

pub(in crate::host) struct Intake {
    queue: mpsc::Sender<Arrival>,
    client_room: Arc<Semaphore>,
    peer_room: Arc<Semaphore>,
}

impl Intake {
    pub fn new() -> (Self, mpsc::Receiver<Arrival>) {
        let (queue, arrivals) = mpsc::channel();
        let intake = Self {
            queue,
            client_room: Arc::new(Semaphore::new(QUEUE_BYTES)),
            peer_room: Arc::new(Semaphore::new(QUEUE_BYTES)),
        };
        (intake, arrivals)
    }

    /// Queues transactions, or drops them if their origin has used up its room.
    pub(super) fn offer(&self, transactions: Vec<Bytes>, origin: Origin) {
        let room = match origin {
            Origin::Client(_) => Some(&self.client_room),
            Origin::Peer(_) => Some(&self.peer_room),
            Origin::Own => None,
        };
        let bytes: usize = transactions.iter().map(Bytes::len).sum();
        let cost = bytes + OVERHEAD_BYTES * (transactions.len() + 4);
        let cost = cost.try_into().unwrap_or(u32::MAX);
        let taken = room.map(|room| room.clone().try_acquire_many_owned(cost));
        if let Ok(_room) = taken.transpose() {
            let arrival = Arrival {
                transactions,
                origin,
                _room,
            };
            self.queue.send(arrival).ok();
        }
    }
}

impl Host {
    /// Offers a client's transactions to the pool, and gives a verdict on each.
    pub async fn submit(&self, transactions: Vec<Bytes>) -> Vec<Result<(), Rejection>> {
        let count = transactions.len();
        let (reply, verdicts) = oneshot::channel();
        self.intake.offer(transactions, Origin::Client(reply));
        (verdicts.await).unwrap_or_else(|_| vec![Err(Rejection::Full); count])
    }

    /// Offers a client's transactions, and waits until each is committed or out of the pool.
    pub async fn submit_and_wait(&self, transactions: Vec<Bytes>) -> Vec<Fate> {
        // Watching first leaves no moment at which a commit could be missed.
        let watch = |bytes: &Bytes| {
            let id = Transaction::id_of(bytes);
            lock(&self.pool).watch(id)
        };
        let watches: Vec<_> = transactions.iter().map(watch).collect();
        let mut fates = Vec::with_capacity(watches.len());
        for (verdict, mut watch) in self.submit(transactions).await.into_iter().zip(watches) {
            fates.push(match verdict {
                Ok(()) => watch.await.unwrap_or(Err(Rejection::Full)),
                Err(rejection) => watch.try_recv().unwrap_or(Err(rejection)),
            });
        }
        fates
    }

    /// Messages to send to every peer. One that is lost is made up for later.
    pub fn gossip(&self) -> broadcast::Receiver<Bytes> {
        self.gossip.subscribe()
    }

    /// Takes a peer's gossip without blocking. The peer is at fault if this fails, or if
    /// `on_forged` is called later.
    pub fn receive_gossip(
        &self,
        message: Bytes,
        on_forged: impl FnOnce() + Send + 'static,
    ) -> Result<(), Refusal> {
        require!(
            message.len() <= MAX_GOSSIP_BYTES,
            "the gossip is larger than {MAX_GOSSIP_BYTES} bytes"
        );
        let origin = Origin::Peer(Box::new(on_forged));
        self.intake.offer(payload::split(&message)?, origin);
        Ok(())
    }

    /// Reports an offence to the application, to be gossiped and committed like a transaction.
    pub fn add_evidence(&self, evidence: &Evidence, offender: &Member) {
        if let Some(transaction) = self.app.report(evidence, offender) {
            self.intake.offer(vec![transaction], Origin::Own);
        }
    }

    pub fn mempool_len(&self) -> usize {
        lock(&self.pool).len()
    }

    pub fn mempool_bytes(&self) -> usize {
        lock(&self.pool).bytes()
    }

    /// The sender's next nonce to commit, and the next that is free for a new transaction.
    pub fn nonces(&self, sender: &[u8; 32]) -> Result<(u64, u64)> {
        let pool = lock(&self.pool);
        let next = self.read(|state| state.next_nonce(sender))?;
        Ok((next, pool.first_free_nonce(sender, next)))
    }
}
