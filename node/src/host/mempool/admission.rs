//! The thread that judges new transactions. Whatever has queued up is verified as one batch.

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use bytes::Bytes;

use super::intake::{Arrival, Origin, Verdicts};
use super::{MAX_GOSSIP_BYTES, Rejection, Transaction, nonce_used};
use crate::application::{BlockInfo, Hash, Refusal, State, Unavailable};
use crate::host::Host;
use crate::host::payload::Payload;
use crate::lock;

/// A batch takes no further arrival once it has this many transactions.
const BATCH_TARGET: usize = 1024;
const SWEEP_PERIOD: Duration = Duration::from_secs(1);

/// The thread ends when the host is dropped.
pub(in crate::host) fn spawn_admission(
    host: &Arc<Host>,
    arrivals: Receiver<Arrival>,
) -> Result<()> {
    let host = Arc::downgrade(host);
    let thread = std::thread::Builder::new().name("mempool".into());
    thread.spawn(move || run(&host, &arrivals))?;
    Ok(())
}

fn run(host: &Weak<Host>, arrivals: &Receiver<Arrival>) {
    let mut next_sweep = Instant::now() + SWEEP_PERIOD;
    let mut unjudged_reports = Vec::new();
    loop {
        let first = arrivals.recv_timeout(next_sweep.saturating_duration_since(Instant::now()));
        let Some(host) = host.upgrade() else { return };
        match first {
            Ok(first) => {
                let mut count = first.transactions.len();
                let mut batch = vec![first];
                while count < BATCH_TARGET
                    && let Ok(arrival) = arrivals.try_recv()
                {
                    count += arrival.transactions.len();
                    batch.push(arrival);
                }
                unjudged_reports.extend(host.admit(batch));
            }
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return,
        }
        let now = Instant::now();
        if now >= next_sweep {
            if let Err(cause) = shielded(|| host.sweep(now)) {
                tracing::error!("cannot sweep the mempool: {cause:#}");
            }
            for report in unjudged_reports.drain(..) {
                host.intake.offer(vec![report], Origin::Own);
            }
            next_sweep = Instant::now() + SWEEP_PERIOD;
        }
    }
}

/// An application that panics on a stranger's bytes must not close the mempool for good.
fn shielded<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| bail!("the application panicked"))
}

impl Host {
    /// Judges a batch and answers its senders. Returns the node's own reports that met an outage.
    fn admit(&self, batch: Vec<Arrival>) -> Vec<Bytes> {
        let offered: Vec<_> = batch.iter().flat_map(|one| &one.transactions).collect();
        let verdicts = shielded(|| self.judge(&offered)).unwrap_or_else(|cause| {
            tracing::error!("cannot judge transactions: {cause:#}");
            vec![Err(Unavailable::new("the node has failed; see its log").into()); offered.len()]
        });
        let mut verdicts = verdicts.into_iter();
        let (mut to_spread, mut unjudged) = (Vec::new(), Vec::new());
        for arrival in batch {
            let verdicts: Verdicts = verdicts.by_ref().take(arrival.transactions.len()).collect();
            let mut forged = false;
            for (bytes, verdict) in arrival.transactions.into_iter().zip(&verdicts) {
                match (verdict, &arrival.origin) {
                    (Ok(()), Origin::Client(_) | Origin::Own) => to_spread.push(bytes),
                    (Err(Rejection::Unavailable(_)), Origin::Own) => unjudged.push(bytes),
                    (Err(Rejection::Malformed(_)), _) => forged = true,
                    _ => {}
                }
            }
            match arrival.origin {
                Origin::Client(reply) => drop(reply.send(verdicts)),
                Origin::Peer(blame) if forged => blame(),
                Origin::Peer(_) | Origin::Own => {}
            }
        }
        self.spread(&to_spread);
        unjudged
    }

    fn judge(&self, offered: &[&Bytes]) -> Result<Verdicts> {
        let mut verdicts = vec![Ok(()); offered.len()];
        // For each transaction left to verify: its sender's next nonce, and where it was offered.
        let mut pending: HashMap<_, (u64, Vec<usize>)> = HashMap::new();
        let mut fresh = Vec::new();
        let head = self.head();
        let next_block = BlockInfo::new(&self.chain, head.height + 1, head.seed);
        head.read(|state| {
            for (place, bytes) in offered.iter().enumerate() {
                let id = Transaction::id_of(bytes);
                if let Some((_, places)) = pending.get_mut(&id) {
                    places.push(place);
                } else if lock(&self.pool).get(&id).is_none() {
                    match self.screen(&next_block, id, bytes, state) {
                        Ok((transaction, next_nonce)) => {
                            pending.insert(id, (next_nonce, vec![place]));
                            fresh.push(transaction);
                        }
                        Err(rejection) => verdicts[place] = Err(rejection),
                    }
                }
            }
        })?;

        let verified = self.verify_despite_outage(&fresh);
        let mut pool = lock(&self.pool);
        for (transaction, verified) in fresh.iter().zip(verified) {
            let (next_nonce, places) = &pending[&transaction.id];
            let verdict = verified.and_then(|()| pool.insert(transaction, *next_nonce));
            for &place in places {
                verdicts[place] = verdict.clone();
            }
        }
        Ok(verdicts)
    }

    /// Every check but the signatures. It comes first, so that a peer can make the node verify only
    /// what could commit or what proves the peer a forger. Also returns the sender's next nonce.
    fn screen(
        &self,
        next_block: &BlockInfo,
        id: Hash,
        bytes: &[u8],
        state: &mut State,
    ) -> Result<(Arc<Transaction>, u64), Rejection> {
        let transaction = Transaction::read(&*self.app, id, bytes).map_err(Rejection::Malformed)?;
        let next = self.rehearse(next_block, &transaction, state)?;
        lock(&self.pool).check(&transaction, next)?;
        Ok((transaction, next))
    }

    fn verify_despite_outage(&self, transactions: &[Arc<Transaction>]) -> Verdicts {
        match self.verify(transactions) {
            Ok(verdicts) => (verdicts.into_iter())
                .map(|verdict| verdict.map_err(Rejection::Malformed))
                .collect(),
            Err(outage) => vec![Err(outage.into()); transactions.len()],
        }
    }

    pub(in crate::host) fn verify(
        &self,
        transactions: &[Arc<Transaction>],
    ) -> Result<Vec<Result<(), Refusal>>, Unavailable> {
        if transactions.is_empty() {
            return Ok(Vec::new());
        }
        let bytes: Vec<_> = transactions.iter().map(|one| one.bytes.clone()).collect();
        let verdicts = self.app.verify(&self.chain, &bytes, &self.bls)?;
        match verdicts.len() == bytes.len() {
            true => Ok(verdicts),
            false => Err(Unavailable::new("the application left out verdicts")),
        }
    }

    /// Tries a transaction on the committed state. Returns its sender's next nonce.
    pub(super) fn rehearse(
        &self,
        next_block: &BlockInfo,
        transaction: &Transaction,
        state: &mut State,
    ) -> Result<u64, Refusal> {
        let next = state.next_nonce(&transaction.ticket.sender);
        if transaction.ticket.nonce < next {
            return Err(nonce_used(&transaction.ticket));
        }
        state.rehearse(|state| self.app.apply(next_block, &transaction.bytes, state))?;
        Ok(next)
    }

    /// Puts the verified transactions of a block in the pool, as far as they fit.
    pub(in crate::host) fn readmit(&self, transactions: &[Arc<Transaction>]) {
        if transactions.is_empty() {
            return;
        }
        let mut pool = lock(&self.pool);
        let admitted = self.read(|state| {
            for transaction in transactions {
                let next = state.next_nonce(&transaction.ticket.sender);
                if transaction.ticket.nonce >= next {
                    pool.insert(transaction, next).ok();
                }
            }
        });
        if let Err(cause) = admitted {
            tracing::error!("cannot read the state: {cause:#}");
        }
    }

    pub(super) fn spread(&self, transactions: &[Bytes]) {
        let mut rest = transactions.iter().peekable();
        while rest.peek().is_some() {
            let mut message = Payload::new(MAX_GOSSIP_BYTES);
            while let Some(transaction) = rest.next_if(|next| message.has_room_for(next)) {
                message.push(transaction);
            }
            self.gossip.send(message.finish()).ok();
        }
    }
}
