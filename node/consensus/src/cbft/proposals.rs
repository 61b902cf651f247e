//! Taking in blocks: their form, their signatures and their execution.

use super::requests::Job;
use super::tree::{Key, Node, Offered, Root, Step, key_of, parent_key, start_of};
use super::{Fault, Replica};
use crate::env::Env;
use crate::types::evidence::{Conflict, Pair};
use crate::types::statement::Statement;
use crate::{Action, Block, Hash, Outcome, Proposal, Scheme, SignatureCheck};

/// A second block is evidence, and may be the one that is certified. A third adds nothing.
const MAX_PROPOSALS_PER_ROUND: usize = 2;
/// Bytes of uncertified blocks kept for one view: up to the next view, and beyond it.
const NEAR_VIEW_BYTES: usize = 48 << 20;
const FAR_VIEW_BYTES: usize = 8 << 20;

impl Replica {
    pub(super) fn on_proposal(
        &mut self,
        env: &mut Env,
        seat: u32,
        proposal: Proposal,
    ) -> Result<(), Fault> {
        let Proposal {
            block,
            signature,
            parent_qc,
            view_change_qc,
        } = proposal;
        let from = self.committee.member(seat).identity;
        let key @ (round, hash) = key_of(&block);
        let header = block.header();
        if self.committee.proposer(self.rules.view_of(round)) != seat || header.proposer != seat {
            return Err("proposed out of turn");
        }
        if header.parent_round >= Some(round) {
            return Err("proposed a block whose parent is not of an earlier round");
        }
        let has_view_end = view_change_qc.is_some();
        if let Some(qc) = parent_qc {
            if parent_key(header) != Some((qc.round, qc.block)) {
                return Err("proposed a block with the QC of another block than its parent");
            }
            self.offer_qc(from, *qc)?;
        }
        if let Some(end) = view_change_qc {
            self.offer_view_end(from, *end, Some(header.parent_round))?;
        }
        if !self.is_open(round) {
            return Ok(());
        }

        let earlier: Vec<(Hash, [u8; 64])> = (self.tree.in_round(round))
            .filter_map(|(key, node)| Some((key.1, node.offered.as_ref()?.signature)))
            .collect();
        if earlier.iter().any(|(other, _)| *other == hash) {
            return Ok(());
        }
        if let Some(first) = earlier.first() {
            self.accuse(
                env,
                seat,
                round,
                Conflict::Proposals(Pair::new(*first, (hash, signature))),
            );
        }
        if earlier.len() < MAX_PROPOSALS_PER_ROUND
            && (self.has_room_for(&block) || self.tree.needs(&key))
            && let Some(node) = self.tree.insert(block)
        {
            let (signature_check, seed_check) = (Step::Waiting, Step::Waiting);
            node.offered = Some(Offered {
                signature,
                signature_check,
                seed_check,
                has_view_end,
            });
            self.awake = true;
        }
        Ok(())
    }

    /// A block that finds no room is sent again when this node's heartbeat asks for it.
    fn has_room_for(&self, block: &Block) -> bool {
        let round = block.header().round;
        let view = self.rules.view_of(round);
        let keys =
            start_of(self.rules.first_round(view))..start_of(self.rules.first_round(view + 1));
        let uncertified = self.tree.nodes.range(keys).filter(|(_, node)| !node.needed);
        let held: usize = uncertified.map(|(_, node)| node.block.encoded_size()).sum();
        let limit = if view <= self.view() + 1 {
            NEAR_VIEW_BYTES
        } else {
            FAR_VIEW_BYTES
        };
        round == self.next_round() || held + block.encoded_size() <= limit
    }

    /// The round of the current view that is next to be certified.
    pub(super) fn next_round(&self) -> u64 {
        let after_highest = self.highest_round().map_or(0, |round| round + 1);
        after_highest.max(self.rules.first_round(self.view()))
    }

    /// Starts every execution and signature check whose turn has come. They run side by side.
    pub(super) fn check_blocks(&mut self, env: &mut Env) {
        let horizon = self.rules.first_round(self.view() + 2);
        let is_unchecked = |node: &Node| {
            node.execution == Step::Waiting
                || (node.offered.as_ref().filter(|_| !node.needed))
                    .is_some_and(|at| [at.signature_check, at.seed_check].contains(&Step::Waiting))
        };
        let unchecked: Vec<(Key, Block)> = (self.tree.nodes.range(..start_of(horizon)))
            .filter(|(_, node)| is_unchecked(node))
            .map(|(key, node)| (*key, node.block.clone()))
            .collect();
        for (key, block) in unchecked {
            let header = block.header();
            if let Some(parent) = self.tree.executed(header.parent_round, header.parent) {
                self.execute(env, key, &block, &parent);
                self.check_proposal(env, key, &block, &parent);
            }
        }
    }

    fn execute(&mut self, env: &mut Env, key: Key, block: &Block, parent: &Root) {
        let step = if !self.fits(block, parent) {
            Step::Refused
        } else if block.header().is_tail() {
            Step::Passed
        } else if self.disk_keeps_up(env) {
            Step::Running
        } else {
            return;
        };
        if let Some(node) = self.tree.nodes.get_mut(&key)
            && node.execution == Step::Waiting
        {
            node.execution = step;
            if step == Step::Running {
                let block = block.clone();
                self.request(env, Job::Execute(key), |id| Action::Execute { id, block });
            }
        }
    }

    /// Whether the header's height, kind and seed follow from its parent.
    fn fits(&self, block: &Block, parent: &Root) -> bool {
        let header = block.header();
        let kind_fits = match parent.tail_state {
            Some(state) => {
                header.is_tail() && header.state_root == state && block.payload().is_empty()
            }
            None => !header.is_tail(),
        };
        let draws_seed = self.rules.is_first_slot(header.round) && !header.is_tail();
        kind_fits
            && header.height == parent.height + 1
            && header.seed_proof.is_some() == draws_seed
            && header.seed == parent.next_seed(header.seed_proof)
            && !header.impeachment
    }

    /// A certified block needs neither check: a quorum has made them.
    fn check_proposal(
        &mut self,
        env: &mut Env,
        key @ (round, hash): Key,
        block: &Block,
        parent: &Root,
    ) {
        let node = self.tree.nodes.get_mut(&key).filter(|node| !node.needed);
        let Some(offered) = node.and_then(|node| node.offered.as_mut()) else {
            return;
        };
        let start = |step: &mut Step| {
            let starts = *step == Step::Waiting;
            if starts {
                *step = Step::Running;
            }
            starts
        };
        let signature = start(&mut offered.signature_check).then_some(offered.signature);
        let seed_proof = block.header().seed_proof;
        if seed_proof.is_none() {
            offered.seed_check = Step::Passed;
        }
        let seed_proof = seed_proof.filter(|_| start(&mut offered.seed_check));

        let committee = self.committee.clone();
        let proposer = committee.member(block.header().proposer);
        if let Some(proof) = seed_proof {
            let view = self.rules.view_of(round);
            let message = self.signed_bytes(Statement::Seed {
                view,
                parent_seed: parent.seed,
            });
            let check = SignatureCheck::new(Scheme::Seed, proposer, message, &proof);
            self.request_signature_check(env, Job::Seed(key), check);
        }
        if let Some(signature) = signature {
            let message = self.signed_bytes(Statement::Proposal { round, block: hash });
            let check = SignatureCheck::new(Scheme::Identity, proposer, message, &signature);
            self.request_signature_check(env, Job::ProposalSignature(key), check);
        }
    }

    pub(super) fn on_proposal_checked(
        &mut self,
        env: &mut Env,
        key: &Key,
        scheme: Scheme,
        valid: bool,
    ) {
        let Some(Node {
            offered: Some(offered),
            block,
            ..
        }) = self.tree.nodes.get_mut(key)
        else {
            return;
        };
        let (step, fault) = match scheme {
            Scheme::Seed => (
                &mut offered.seed_check,
                "proposed a block with a bad VRF proof",
            ),
            _ => (
                &mut offered.signature_check,
                "proposed a block with a bad signature",
            ),
        };
        *step = if valid { Step::Passed } else { Step::Refused };
        if !valid {
            let proposer = self.committee.member(block.header().proposer).identity;
            self.blame(env, proposer, fault);
        }
    }

    pub(super) fn on_executed(&mut self, key: &Key, outcome: Option<Outcome>) {
        if let Some(node) = self.tree.nodes.get_mut(key) {
            let agrees = outcome.is_some_and(|outcome| outcome.matches(node.block.header()));
            node.execution = if agrees { Step::Passed } else { Step::Refused };
        }
    }
}
