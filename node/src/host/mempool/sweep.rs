//! Looks again at transactions that blocks have passed over.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;

use super::{MAX_GOSSIP_BYTES, Transaction};
use crate::application::{BlockInfo, Refusal, State, require};
use crate::host::Host;
use crate::lock;

/// A transaction is left alone for this long.
const PATIENCE: Duration = Duration::from_secs(2);
/// How long a transaction may wait for a missing nonce before it.
const GAP_LIFETIME: Duration = Duration::from_secs(60);
/// Keeps a sweep short while there is a backlog.
const SENDERS_PER_SWEEP: usize = 2048;

impl Host {
    /// Drops what can no longer commit, and gossips the oldest of the rest again: a proposer may
    /// have missed them.
    pub(in crate::host) fn sweep(&self, now: Instant) -> Result<()> {
        let Some(overdue) = now.checked_sub(PATIENCE) else {
            return Ok(());
        };
        let head = self.head();
        let next_block = BlockInfo::new(&self.chain, head.height + 1, head.seed);
        let fronts = lock(&self.pool).fronts_before(overdue, SENDERS_PER_SWEEP);
        let doomed = head.read(|state| {
            let mut recheck = |(transaction, arrived): &(Arc<Transaction>, Instant)| {
                let waited = now.saturating_duration_since(*arrived);
                let verdict = self.recheck(&next_block, transaction, waited, state);
                verdict.err().map(|refusal| (transaction.id, refusal))
            };
            let mut doomed = Vec::new();
            for front in &fronts {
                if recheck(front).is_some() {
                    let queue = lock(&self.pool).of_sender(&front.0.ticket.sender);
                    doomed.extend(queue.iter().map_while(&mut recheck));
                }
            }
            doomed
        })?;

        let mut pool = lock(&self.pool);
        for (id, refusal) in doomed {
            pool.remove(&id, Err(refusal.into()));
        }
        pool.forget_departed_waiters();
        let mut size = 0;
        let oldest: Vec<_> = (pool.arrived_before(overdue))
            .map(|transaction| transaction.bytes.clone())
            .take_while(|bytes| {
                size += 4 + bytes.len();
                size <= MAX_GOSSIP_BYTES
            })
            .collect();
        drop(pool);
        self.spread(&oldest);
        Ok(())
    }

    /// Judges a transaction that has none of its sender's before it in the pool.
    fn recheck(
        &self,
        next_block: &BlockInfo,
        transaction: &Transaction,
        waited: Duration,
        state: &mut State,
    ) -> Result<(), Refusal> {
        let next = self.rehearse(next_block, transaction, state)?;
        require!(
            transaction.ticket.nonce == next || waited < GAP_LIFETIME,
            "no transaction with the sender's next nonce, {next}, came within {} s",
            GAP_LIFETIME.as_secs()
        );
        Ok(())
    }
}
