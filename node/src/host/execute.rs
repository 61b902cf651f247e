//! Building and executing blocks on top of uncommitted parents.

use std::collections::hash_map::Entry;
use std::sync::Arc;

use anyhow::{Context, anyhow, ensure};
use bytes::Bytes;
use foldhash::HashMap;
use quorate_consensus::{Block, Codec, Committee, Draft, Header, Outcome};

use super::branches::Executed;
use super::mempool::Transaction;
use super::payload::{self, Payload};
use super::tree::{Root, View};
use super::{Host, HostError};
use crate::application::{BlockInfo, Refusal, State, require};
use crate::config::Protocol;
use crate::lock;

/// A builder gives up filling its block after this many transactions that do not fit.
const MAX_MISFITS: usize = 16;

/// What is known of a block before it is executed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Trust {
    /// Nothing: its transactions' signatures must be checked.
    Proposed,
    /// A quorum has certified it, so correct nodes have checked them.
    Certified,
}

impl Host {
    /// Fills `draft` from the mempool, and keeps the result as if the block had been executed.
    pub fn build(&self, draft: Draft) -> Result<Block, HostError> {
        let header = draft.header().clone();
        self.build_with(&header, |payload, outcome| draft.seal(payload, outcome))
    }

    pub(super) fn build_with(
        &self,
        header: &Header,
        seal: impl FnOnce(Bytes, Outcome) -> Block,
    ) -> Result<Block, HostError> {
        let (payload, executed) = if header.impeachment {
            self.impeach(header)?
        } else {
            let waiting = lock(&self.pool).in_order();
            let mut payload = Payload::new(self.max_block_bytes());
            let executed = self.run(header, waiting, |info, waiting, state| {
                Ok(self.fill(info, waiting, &mut payload, state))
            })?;
            (payload.finish(), executed)
        };
        let block = seal(payload, executed.outcome.clone());
        self.keep(&block, executed);
        Ok(block)
    }

    /// Executes `block` on its parent's state. The caller compares the outcome with the header.
    pub fn execute(&self, block: &Block, trust: Trust) -> Result<Outcome, HostError> {
        if let Some(executed) = lock(&self.branches).blocks.get(&block.hash()) {
            return Ok(executed.outcome.clone());
        }
        let executed = if block.header().impeachment {
            let (payload, executed) = self.impeach(block.header())?;
            require!(
                payload == block.payload(),
                "an impeach block holds only its penalty"
            );
            executed
        } else {
            self.execute_transactions(block, trust)?
        };
        let outcome = executed.outcome.clone();
        self.keep(block, executed);
        Ok(outcome)
    }

    fn execute_transactions(&self, block: &Block, trust: Trust) -> Result<Executed, HostError> {
        let (transactions, unseen) = self.read_payload(block.payload())?;
        let executed = self.run(block.header(), transactions, |info, transactions, state| {
            for transaction in &transactions {
                self.apply(info, transaction, state)?;
            }
            Ok(transactions)
        })?;
        if trust == Trust::Proposed {
            // After execution, which leaves a faulty proposer few costly checks to ask for.
            self.verify(&unseen)?
                .into_iter()
                .collect::<Result<(), _>>()?;
            // Their gossip may still be on its way, and need not be verified again.
            self.readmit(&unseen);
        }
        Ok(executed)
    }

    fn max_block_bytes(&self) -> usize {
        self.chain.genesis.consensus.max_block_bytes as usize
    }

    fn keep(&self, block: &Block, executed: Executed) {
        let mut branches = lock(&self.branches);
        branches.blocks.insert(block.hash(), Arc::new(executed));
    }

    /// A payload's transactions, and those of them that the mempool has not verified.
    fn read_payload(&self, payload: &Bytes) -> Result<(Transactions, Transactions), Refusal> {
        let limit = self.max_block_bytes();
        require!(
            payload.len() <= limit,
            "the payload is larger than {limit} bytes"
        );
        let (mut all, mut unseen) = (Vec::new(), Vec::new());
        for bytes in payload::split(payload)? {
            let id = Transaction::id_of(&bytes);
            let pooled = lock(&self.pool).get(&id);
            all.push(match pooled {
                Some(transaction) => transaction,
                None => {
                    let transaction = Transaction::read(&*self.app, id, &bytes)?;
                    unseen.push(transaction.clone());
                    transaction
                }
            });
        }
        Ok((all, unseen))
    }

    /// Runs one block. `include` applies whichever of `offered` the block holds, and returns them.
    pub(super) fn run(
        &self,
        header: &Header,
        offered: Transactions,
        include: impl FnOnce(&BlockInfo, Transactions, &mut State) -> Result<Transactions, Refusal>,
    ) -> Result<Executed, HostError> {
        let info = BlockInfo::new(&self.chain, header.height, header.seed);
        let executed = |root: Root, delta, transactions, next_committee| Executed {
            parent: header.parent,
            height: header.height,
            root,
            delta,
            transactions,
            outcome: Outcome {
                state_root: root.hash,
                next_committee,
            },
        };
        if offered.is_empty() && !header.impeachment && !info.ends_epoch() {
            let root = lock(&self.branches).root_after(header.parent);
            let root = root.ok_or(HostError::UnknownParent)?;
            return Ok(executed(root, None, Vec::new(), None));
        }

        let view = lock(&self.branches).view_after(header.parent);
        let view: View = view.ok_or(HostError::UnknownParent)?;
        let mut state = State::new(&view);
        let included = include(&info, offered, &mut state);
        let ends_epoch = included.is_ok() && info.ends_epoch();
        let committee = ends_epoch.then(|| self.end_epoch(&info, &mut state));
        // A failed read comes first: it must never pass for an invalid block.
        let writes = state.finish()?;
        let (transactions, committee) = (included?, committee.transpose()?);
        let delta = view.extend(header.height, writes)?.map(Arc::new);
        let root = delta.as_ref().map_or(view.root, |delta| delta.root);
        Ok(executed(root, delta, transactions, committee))
    }

    pub(super) fn committee_in(state: &State) -> anyhow::Result<Committee> {
        let stored = (state.encoded_committee()).context("the state holds no committee")?;
        Ok(Committee::decode(&stored)?)
    }

    fn end_epoch(&self, info: &BlockInfo, state: &mut State) -> anyhow::Result<Committee> {
        let (sitting, epoch) = (Self::committee_in(state)?, info.epoch);
        let next = (self.app.end_epoch(info, sitting.clone(), state))
            .map_err(|cause| anyhow!("epoch {epoch} cannot end: {cause}"))?;
        ensure!(
            self.chain.genesis.consensus.protocol == Protocol::Lbft
                || next.proposers() == next.members(),
            "epoch {epoch} cannot end: only under lbft may a committee have proposers of its own"
        );
        if next != sitting {
            state.set_encoded_committee(&next.encode())?;
        }
        Ok(next)
    }

    fn apply(
        &self,
        info: &BlockInfo,
        transaction: &Transaction,
        state: &mut State,
    ) -> Result<(), Refusal> {
        let ticket = &transaction.ticket;
        let next = state.next_nonce(&ticket.sender);
        require!(
            ticket.nonce == next,
            "the nonce is {}, but the sender's next is {next}",
            ticket.nonce
        );
        state.atomically(|state| {
            state.set_next_nonce(&ticket.sender, next + 1);
            self.app.apply(info, &transaction.bytes, state)
        })
    }

    /// Takes transactions first come, first served, except that each sender's go by nonce. Those
    /// that an uncommitted ancestor holds are passed over, since their nonces are used.
    fn fill(
        &self,
        info: &BlockInfo,
        waiting: Transactions,
        payload: &mut Payload,
        state: &mut State,
    ) -> Transactions {
        let mut included = Vec::new();
        let mut next_nonces = HashMap::default();
        let mut early = HashMap::default();
        let mut misfits = 0;
        for transaction in waiting {
            let (sender, nonce) = (transaction.ticket.sender, transaction.ticket.nonce);
            let next = match next_nonces.entry(sender) {
                Entry::Occupied(known) => known.into_mut(),
                Entry::Vacant(unknown) => unknown.insert(state.next_nonce(&sender)),
            };
            if nonce > *next {
                early.insert((sender, nonce), transaction);
                continue;
            }
            let mut turn = (nonce == *next).then_some(transaction);
            while let Some(transaction) = turn.take() {
                if !payload.has_room_for(&transaction.bytes) {
                    misfits += 1;
                } else if self.apply(info, &transaction, state).is_ok() {
                    payload.push(&transaction.bytes);
                    included.push(transaction);
                    *next += 1;
                    turn = early.remove(&(sender, *next));
                }
            }
            if misfits >= MAX_MISFITS {
                break;
            }
        }
        included
    }
}

type Transactions = Vec<Arc<Transaction>>;
