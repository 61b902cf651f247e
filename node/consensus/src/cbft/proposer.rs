//! Proposing a view's blocks, one after another, without waiting for their QCs.

use std::time::Duration;

use bytes::Bytes;

use super::Replica;
use super::requests::Job;
use super::rules::consecutive;
use super::tree::{Root, Step, key_of};
use crate::env::Env;
use crate::types::statement::Statement;
use crate::{Action, Block, BlockKind, MAX_PAYLOAD_BYTES, Qc, ViewChangeQc};

/// What a view's first block carries for rule 6.
#[derive(Default)]
pub(super) struct Justification {
    parent_qc: Option<Box<Qc>>,
    view_end: Option<Box<ViewChangeQc>>,
}

impl Replica {
    pub(super) fn propose(&mut self, env: &mut Env) {
        self.pacemaker.proposal_due = None;
        let seat = self.committee.proposer(self.view());
        if self.seat != Some(seat)
            || !self.is_voting()
            || !self.disk_keeps_up(env)
            || self.jobs.values().any(|job| matches!(job, Job::Build(_)))
        {
            return;
        }
        let Some((round, parent, justification)) = self.next_slot() else {
            return;
        };

        let due = self.slot_opens(env, round, &parent);
        if env.now < due {
            self.pacemaker.proposal_due = Some(due);
            return;
        }
        let time = match &self.windows {
            Some(windows) => windows.timestamp(round, &parent, env.now),
            None => Some(env.now),
        };
        let Some(time) = time else { return };
        let seed_proof = self.seed_proof(env, round, &parent);
        let draft = parent.draft(self.epoch, round, seat, time, seed_proof);
        if let Some(state_root) = parent.tail_state {
            let block = draft.seal_as(BlockKind::Tail, Bytes::new(), state_root);
            self.on_built(env, block, justification);
        } else {
            self.request(env, Job::Build(justification), |id| Action::Build {
                id,
                draft,
            });
        }
    }

    /// Tail blocks only serve to end the epoch, so they do not wait for the block interval.
    fn slot_opens(&self, env: &Env, round: u64, parent: &Root) -> Duration {
        if let Some(windows) = &self.windows {
            return windows.slot_opens(round, parent);
        }
        if parent.tail_state.is_some() {
            return Duration::ZERO;
        }
        // Another proposer's clock may bring a block forward, but never holds one back.
        let mut last = parent.timestamp();
        if self.rules.is_first_slot(round) || last > env.now {
            last = last.min(self.pacemaker.view_entered);
        }
        last + env.config.block_interval
    }

    /// The round to fill next, if this node has all that it takes.
    fn next_slot(&self) -> Option<(u64, Root, Justification)> {
        let first = self.rules.first_round(self.view());
        if let Some((round, hash)) = self
            .guard
            .last_proposed()
            .filter(|(round, _)| *round >= first)
        {
            let parent = self.tree.executed(Some(round), hash)?;
            let is_in_view = self.rules.view_of(round + 1) == self.view();
            return is_in_view.then(|| (round + 1, parent, Justification::default()));
        }
        let highest = self.tree.highest_qc();
        let parent = match highest {
            Some(qc) if qc.round >= first => return None,
            Some(qc) => self.tree.executed(Some(qc.round), qc.block)?,
            None => self.tree.root,
        };
        let view_end = if consecutive(parent.round, first) {
            None
        } else {
            Some(Box::new(
                self.view_end
                    .clone()
                    .filter(|end| end.view + 1 == self.view())?,
            ))
        };
        Some((
            first,
            parent,
            Justification {
                parent_qc: highest.cloned().map(Box::new),
                view_end,
            },
        ))
    }

    fn seed_proof(&self, env: &Env, round: u64, parent: &Root) -> Option<[u8; 96]> {
        let draws_seed = self.rules.is_first_slot(round) && parent.tail_state.is_none();
        let statement = Statement::Seed {
            view: self.view(),
            parent_seed: parent.seed,
        };
        let signer = env.signer.as_ref().filter(|_| draws_seed)?;
        Some(signer.sign_seed(&self.signed_bytes(statement)))
    }

    pub(super) fn on_built(&mut self, env: &mut Env, block: Block, justification: Justification) {
        if block.payload().len() > MAX_PAYLOAD_BYTES {
            self.abandon(env, &block);
            return self.retry_later(env, Job::Build(justification));
        }
        let Justification {
            parent_qc,
            view_end,
        } = justification;
        let has_view_end = view_end.is_some();
        let header = block.header();
        // The view may have ended, or the parent been abandoned, while the block was built.
        if self
            .tree
            .executed(header.parent_round, header.parent)
            .is_some()
            && self.guard.propose(env, block.clone(), parent_qc, view_end)
            && let Some(node) = self.tree.insert(block.clone())
        {
            node.execution = Step::Passed;
            node.accept_own_block(has_view_end);
            self.awake = true;
        } else {
            self.abandon(env, &block);
        }
    }

    pub(super) fn abandon(&self, env: &mut Env, block: &Block) {
        if !block.header().is_tail() && !self.tree.nodes.contains_key(&key_of(block)) {
            env.actions.push(Action::Discard(vec![block.hash()]));
        }
    }
}
