//! Proposing a view's blocks, one after another, without waiting for their QCs.

use std::time::Duration;

use bytes::Bytes;

use super::Replica;
use super::requests::Job;
use super::rules::consecutive;
use super::tree::{Root, Step, key_of};
use crate::env::Env;
use crate::types::statement::Statement;
use crate::{Action, Block, BlockKind, Draft, Hash, Header, MAX_PAYLOAD_BYTES, Qc, ViewChangeQc};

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

        // Tail blocks only serve to end the epoch, so they do not wait for the block interval.
        if let Some(state_root) = parent.tail_state {
            let block = self.draft(env, seat, round, &parent).seal_as(
                BlockKind::Tail,
                Bytes::new(),
                state_root,
            );
            return self.on_built(env, block, justification);
        }

        // Another proposer's clock may bring a block forward, but never holds one back.
        let mut last = Duration::from_micros(parent.timestamp_micros);
        if self.rules.is_first_slot(round) || last > env.now {
            last = last.min(self.pacemaker.view_entered);
        }
        let due = last + env.config.block_interval;
        if env.now < due {
            self.pacemaker.proposal_due = Some(due);
        } else {
            let draft = self.draft(env, seat, round, &parent);
            self.request(env, Job::Build(justification), |id| Action::Build {
                id,
                draft,
            });
        }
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

    fn draft(&self, env: &Env, proposer: u32, round: u64, parent: &Root) -> Draft {
        let draws_seed = self.rules.is_first_slot(round) && parent.tail_state.is_none();
        let seed_proof = env.signer.as_ref().filter(|_| draws_seed).map(|signer| {
            let statement = Statement::Seed {
                view: self.view(),
                parent_seed: parent.seed,
            };
            signer.sign_seed(&self.signed_bytes(statement))
        });
        Draft(Box::new(Header {
            epoch: self.epoch,
            round,
            height: parent.height + 1,
            parent: parent.hash,
            parent_round: parent.round,
            proposer,
            timestamp_micros: env.now.as_micros() as u64,
            seed_proof,
            seed: seed_proof.map_or(parent.seed, |proof| Hash::of(&proof)),
            payload_hash: Hash::default(),
            state_root: Hash::default(),
            kind: BlockKind::Ordinary,
        }))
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
