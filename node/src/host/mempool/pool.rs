//! The bounded set of verified transactions, and the clients that wait on them.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use foldhash::HashMap;
use quorate_consensus::Hash;
use tokio::sync::oneshot;

use super::{Fate, Rejection, Transaction};
use crate::application::{Refusal, require};
use crate::config::Settings;

/// How far a nonce may run ahead of its sender's next.
const MAX_NONCES_AHEAD: u64 = 16_384;

/// Urgent transactions sort first, then the earliest.
type Rank = (bool, u64);

struct Entry {
    transaction: Arc<Transaction>,
    rank: Rank,
    arrived: Instant,
}

pub(in crate::host) struct Pool {
    max_transactions: usize,
    max_bytes: usize,
    bytes: usize,
    arrivals: u64,
    entries: HashMap<Hash, Entry>,
    ranked: BTreeMap<Rank, Arc<Transaction>>,
    by_sender: HashMap<[u8; 32], BTreeMap<u64, Hash>>,
    waiters: HashMap<Hash, Vec<oneshot::Sender<Fate>>>,
}

impl Pool {
    pub fn new(settings: &Settings) -> Self {
        Self {
            max_transactions: settings.mempool_transactions,
            max_bytes: settings.mempool_bytes,
            bytes: 0,
            arrivals: 0,
            entries: HashMap::default(),
            ranked: BTreeMap::new(),
            by_sender: HashMap::default(),
            waiters: HashMap::default(),
        }
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn get(&self, id: &Hash) -> Option<Arc<Transaction>> {
        self.entries.get(id).map(|entry| entry.transaction.clone())
    }

    /// Every transaction, in the order in which blocks take them.
    pub fn in_order(&self) -> Vec<Arc<Transaction>> {
        self.ranked.values().cloned().collect()
    }

    /// The first `count` transactions that arrived before `time` and have their sender's lowest nonce.
    pub fn fronts_before(&self, time: Instant, count: usize) -> Vec<(Arc<Transaction>, Instant)> {
        let is_front = |waiting: &&Arc<Transaction>| {
            self.by_sender[&waiting.ticket.sender].keys().next() == Some(&waiting.ticket.nonce)
        };
        let fronts = self.arrived_before(time).filter(is_front).take(count);
        fronts
            .map(|front| (front.clone(), self.entries[&front.id].arrived))
            .collect()
    }

    /// The transactions that arrived before `time`, in the order in which blocks take them.
    pub fn arrived_before(&self, time: Instant) -> impl Iterator<Item = &Arc<Transaction>> {
        (self.ranked.values()).filter(move |waiting| self.entries[&waiting.id].arrived < time)
    }

    /// The first nonce from `next` on that no waiting transaction of `sender` has.
    pub fn first_free_nonce(&self, sender: &[u8; 32], next: u64) -> u64 {
        let Some(ids) = self.by_sender.get(sender) else {
            return next;
        };
        let end = next + ids.len() as u64;
        let (first, last) = (ids.keys().next(), ids.keys().next_back());
        if first == Some(&next) && last == Some(&(end - 1)) {
            return end;
        }
        let in_a_row = (ids.range(next..).zip(next..)).take_while(|((held, _), n)| *held == n);
        next + in_a_row.count() as u64
    }

    /// Whether it could be added, given that its sender's next nonce to commit is `next`.
    pub fn check(&self, transaction: &Transaction, next: u64) -> Result<(), Rejection> {
        let (ticket, nonce) = (&transaction.ticket, transaction.ticket.nonce);
        require!(
            nonce.saturating_sub(next) < MAX_NONCES_AHEAD,
            "nonce {nonce} is {MAX_NONCES_AHEAD} or more past the sender's next, {next}"
        );
        require!(
            self.holder(transaction)
                .is_none_or(|id| id == transaction.id),
            "another transaction with nonce {nonce} is already waiting"
        );
        let fits = |share: usize| {
            self.entries.len() < self.max_transactions.div_ceil(share)
                && self.bytes + transaction.bytes.len() <= self.max_bytes / share
        };
        // Transactions behind a gap may never commit, so they get only half of the pool.
        let follows_on = || nonce <= self.first_free_nonce(&ticket.sender, next);
        match fits(2) || ((ticket.urgent || fits(1)) && follows_on()) {
            true => Ok(()),
            false => Err(Rejection::Full),
        }
    }

    /// Adds a verified transaction, given that its sender's next nonce to commit is `next`.
    pub fn insert(&mut self, transaction: &Arc<Transaction>, next: u64) -> Result<(), Rejection> {
        let (id, ticket) = (transaction.id, transaction.ticket);
        if self.entries.contains_key(&id) {
            return Ok(());
        }
        self.check(transaction, next)?;

        self.arrivals += 1;
        self.bytes += transaction.bytes.len();
        let rank = (!ticket.urgent, self.arrivals);
        self.ranked.insert(rank, transaction.clone());
        let ids = self.by_sender.entry(ticket.sender).or_default();
        ids.insert(ticket.nonce, id);
        let entry = Entry {
            transaction: transaction.clone(),
            rank,
            arrived: Instant::now(),
        };
        self.entries.insert(id, entry);
        Ok(())
    }

    /// Removes the transactions committed at `height`, and their rivals for the same nonces.
    pub fn settle(&mut self, committed: &[Arc<Transaction>], height: u64) {
        for transaction in committed {
            self.remove(&transaction.id, Ok(height));
            if let Some(rival) = self.holder(transaction) {
                let refusal = Refusal::new("another transaction with this nonce was committed");
                self.remove(&rival, Err(refusal.into()));
            }
        }
    }

    /// Drops a transaction if it is here, and tells those who wait on it.
    pub fn remove(&mut self, id: &Hash, fate: Fate) {
        for waiter in self.waiters.remove(id).into_iter().flatten() {
            waiter.send(fate.clone()).ok();
        }
        let Some(entry) = self.entries.remove(id) else {
            return;
        };
        let ticket = entry.transaction.ticket;
        self.bytes -= entry.transaction.bytes.len();
        self.ranked.remove(&entry.rank);
        if let Some(ids) = self.by_sender.get_mut(&ticket.sender) {
            ids.remove(&ticket.nonce);
            if ids.is_empty() {
                self.by_sender.remove(&ticket.sender);
            }
        }
    }

    /// The waiting transactions of `sender`, by nonce.
    pub fn of_sender(&self, sender: &[u8; 32]) -> Vec<(Arc<Transaction>, Instant)> {
        let ids = self.by_sender.get(sender).into_iter().flatten();
        ids.map(|(_, id)| &self.entries[id])
            .map(|entry| (entry.transaction.clone(), entry.arrived))
            .collect()
    }

    pub fn watch(&mut self, id: Hash) -> oneshot::Receiver<Fate> {
        let (sender, receiver) = oneshot::channel();
        self.waiters.entry(id).or_default().push(sender);
        receiver
    }

    pub fn forget_departed_waiters(&mut self) {
        self.waiters.retain(|_, waiters| {
            waiters.retain(|waiter| !waiter.is_closed());
            !waiters.is_empty()
        });
    }

    fn holder(&self, transaction: &Transaction) -> Option<Hash> {
        let ids = self.by_sender.get(&transaction.ticket.sender)?;
        ids.get(&transaction.ticket.nonce).copied()
    }
}
