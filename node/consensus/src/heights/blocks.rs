//! Making blocks, and taking in those of others: their form, their signatures and their execution.

use std::time::Duration;

use super::requests::Job;
use super::round::{first_round, number_of};
use super::{Fault, Replica, discard};
use crate::env::Env;
use crate::root::Step;
use crate::types::evidence::{Conflict, Pair};
use crate::types::statement::Statement;
use crate::{
    Action, Block, Evidence, Hash, MAX_PAYLOAD_BYTES, PeerId, Proposal, Protocol, Scheme,
    SignatureCheck,
};

pub(super) struct Candidate {
    pub block: Block,
    pub execution: Step,
    /// Whether the signing record holds it.
    pub recorded: bool,
}

/// A round's first proposal. A second is only evidence.
pub(super) struct Offered {
    block: Hash,
    signature: [u8; 64],
    /// Of the signature, and of the VRF proof.
    pub checks: [Step; 2],
}

pub(super) enum Verdict {
    Awaited,
    Valid(Hash),
    Invalid,
}

impl Replica {
    pub(super) fn hold_block(&mut self, block: Block) -> &mut Candidate {
        self.awake = true;
        self.at.blocks.entry(block.hash()).or_insert(Candidate {
            block,
            execution: Step::Waiting,
            recorded: false,
        })
    }

    pub(super) fn hold_own_proposal(&mut self, block: Block) -> &mut Candidate {
        let offered = Offered {
            block: block.hash(),
            signature: [0; 64],
            checks: [Step::Passed; 2],
        };
        self.at.proposals.insert(block.header().round, offered);
        let held = self.hold_block(block);
        held.recorded = true;
        held
    }

    /// Whether `peer` is the one to propose a new block in `round`.
    pub(super) fn is_proposer(&self, peer: &PeerId, round: u64) -> bool {
        self.committee.proposers()[self.proposer(round) as usize].identity == *peer
            && (self.protocol != Protocol::Lbft || number_of(round) == 0)
    }

    pub(super) fn on_proposal(
        &mut self,
        env: &mut Env,
        from: PeerId,
        proposal: Proposal,
    ) -> Result<(), Fault> {
        let Proposal {
            block, signature, ..
        } = proposal;
        let (round, offender) = (block.header().round, block.header().proposer);
        if !self.is_proposer(&from, round) || offender != self.proposer(round) {
            return Err("proposed out of turn");
        }
        // A second process with this node's key must not propose in its place.
        if !self.open_rounds().contains(&round) || self.proposer_seat == Some(offender) {
            return Ok(());
        }
        if let Some(first) = self.at.proposals.get(&round) {
            if first.block != block.hash() {
                let pair = Pair::new((first.block, first.signature), (block.hash(), signature));
                let evidence =
                    Evidence::new(self.epoch, offender, round, Conflict::Proposals(pair));
                self.conduct.accuse(env, evidence);
            }
            return Ok(());
        }
        let fits = self.fits(env, &block);
        let offered = Offered {
            block: block.hash(),
            signature,
            checks: [if fits { Step::Waiting } else { Step::Refused }; 2],
        };
        self.at.proposals.insert(round, offered);
        if fits {
            self.hold_block(block);
        }
        self.awake = true;
        Ok(())
    }

    /// Seeds are drawn about as often as under CBFT: in an epoch's first block, and then at a stride
    /// that reaches every proposer, so that no few of them draw all.
    fn draws_seed(&self, env: &Env) -> bool {
        let proposers = self.committee.proposers().len() as u64;
        let is_coprime = |stride: &u64| {
            (2..=*stride)
                .all(|factor| !stride.is_multiple_of(factor) || !proposers.is_multiple_of(factor))
        };
        let stride = (env.config.slots..).find(is_coprime).unwrap_or(1);
        self.tip.round.is_none() || self.height().is_multiple_of(stride)
    }

    fn seed_message(&self, env: &Env) -> bytes::Bytes {
        let statement = Statement::Seed {
            view: self.height(),
            parent_seed: self.tip.seed,
        };
        statement.bytes(&env.config.genesis, self.epoch)
    }

    /// Whether a proposed header follows from the last block.
    fn fits(&self, env: &Env, block: &Block) -> bool {
        let (header, tip) = (block.header(), &self.tip);
        (header.height, header.parent, header.parent_round) == (self.height(), tip.hash, tip.round)
            && !header.is_tail()
            && !header.impeachment
            && header.seed_proof.is_some() == self.draws_seed(env)
            && header.seed == tip.next_seed(header.seed_proof)
            && (self.protocol != Protocol::Lbft || self.is_timely(env, header))
    }

    pub(super) fn verdict(&self, round: u64) -> Verdict {
        let Some(Offered {
            block,
            checks: [signature, seed],
            ..
        }) = self.at.proposals.get(&round)
        else {
            return Verdict::Awaited;
        };
        let execution = self
            .at
            .blocks
            .get(block)
            .map_or(Step::Waiting, |held| held.execution);
        match [*signature, *seed, execution] {
            [Step::Passed, Step::Passed, Step::Passed] => Verdict::Valid(*block),
            steps if steps.contains(&Step::Refused) => Verdict::Invalid,
            _ => Verdict::Awaited,
        }
    }

    /// Starts the execution and checks of this round's proposal, side by side, or only the
    /// execution of the decided block: a quorum has made its checks.
    pub(super) fn check_blocks(&mut self, env: &mut Env) {
        let proposed = self
            .at
            .proposals
            .get(&self.at.round)
            .map(|offered| offered.block);
        let hash = self.at.decision.as_ref().map(|qc| qc.block).or(proposed);
        let Some(held) = hash.and_then(|hash| self.at.blocks.get_mut(&hash)) else {
            return;
        };
        let block = held.block.clone();
        if held.execution == Step::Waiting && env.disk_keeps_up(self.tip.height) {
            held.execution = Step::Running;
            let id = env.request(|id| Action::Execute {
                id,
                block: block.clone(),
            });
            self.at.jobs.insert(id, Job::Execute(block.hash()));
        }
        if self.at.decision.is_none() && self.seat.is_some() {
            self.check_signatures(env, &block);
        }
    }

    fn check_signatures(&mut self, env: &mut Env, block: &Block) {
        let (header, round) = (block.header(), self.at.round);
        let waiting = |offered: &&Offered| offered.checks.contains(&Step::Waiting);
        let Some(offered) = self.at.proposals.get(&round).filter(waiting) else {
            return;
        };
        let proposer = &self.committee.proposers()[header.proposer as usize];
        let statement = Statement::Proposal {
            round,
            block: block.hash(),
        };
        let message = statement.bytes(&env.config.genesis, self.epoch);
        let seed_check = |proof: [u8; 96]| {
            SignatureCheck::new(Scheme::Seed, proposer, self.seed_message(env), &proof)
        };
        let checks = [
            Some(SignatureCheck::new(
                Scheme::Identity,
                proposer,
                message,
                &offered.signature,
            )),
            header.seed_proof.map(seed_check),
        ];
        let mut steps = offered.checks;
        for (which, check) in checks.into_iter().enumerate() {
            steps[which] = match (steps[which], check) {
                (Step::Waiting, None) => Step::Passed,
                (Step::Waiting, Some(check)) => {
                    self.at
                        .jobs
                        .insert(env.verify_signature(check), Job::Signature { round, which });
                    Step::Running
                }
                (step, _) => step,
            };
        }
        self.at
            .proposals
            .entry(round)
            .and_modify(|offered| offered.checks = steps);
    }

    pub(super) fn on_signature_checked(
        &mut self,
        env: &mut Env,
        round: u64,
        which: usize,
        valid: bool,
    ) {
        if let Some(offered) = self.at.proposals.get_mut(&round) {
            offered.checks[which] = if valid { Step::Passed } else { Step::Refused };
        }
        if !valid {
            let proposer = self.committee.proposers()[self.proposer(round) as usize].identity;
            self.blame(
                env,
                proposer,
                "proposed a block with a bad signature or VRF proof",
            );
        }
    }

    fn is_building(&self, round: u64) -> bool {
        self.at
            .jobs
            .values()
            .any(|job| matches!(job, Job::Build(of) if *of == round))
    }

    /// Whether this round's proposal is this node's to make, and still to come.
    pub(super) fn is_to_propose(&self) -> bool {
        let round = self.at.round;
        self.proposer_seat == Some(self.proposer(round))
            && self.guard.may_propose(round)
            && !self.at.instructions.contains_key(&round)
            && !self.is_building(round)
    }

    pub(super) fn build(&mut self, env: &mut Env, time: Duration) {
        let round = self.at.round;
        if env.disk_keeps_up(self.tip.height) {
            let signer = env.signer.as_ref().filter(|_| self.draws_seed(env));
            let seed_proof = signer.map(|signer| signer.sign_seed(&self.seed_message(env)));
            let draft = self
                .tip
                .draft(self.epoch, round, self.proposer(round), time, seed_proof);
            self.at.jobs.insert(
                env.request(|id| Action::Build { id, draft }),
                Job::Build(round),
            );
        }
    }

    /// LBFT's impeach block, once it is built. It depends on nothing but the last block.
    pub(super) fn impeachment(&mut self, env: &mut Env) -> Option<Hash> {
        let round = first_round(self.height()) + 1;
        if self.at.impeachment.is_none()
            && !self.is_building(round)
            && env.disk_keeps_up(self.tip.height)
        {
            let time =
                self.tip.timestamp() + env.config.block_interval + env.config.progress_timeout;
            let mut draft = self
                .tip
                .draft(self.epoch, round, self.proposer(round), time, None);
            draft.0.impeachment = true;
            self.at.jobs.insert(
                env.request(|id| Action::Build { id, draft }),
                Job::Build(round),
            );
        }
        self.at.impeachment
    }

    /// False if the block is too large.
    pub(super) fn on_built(&mut self, env: &mut Env, block: Block) -> bool {
        let (round, fits) = (
            block.header().round,
            block.payload().len() <= MAX_PAYLOAD_BYTES,
        );
        let carries_parent = self.protocol != Protocol::Lbft && number_of(round) == 0;
        let parent_qc = (self.tip_qc.clone()).filter(|qc| carries_parent && qc.epoch == self.epoch);
        if fits && block.header().impeachment {
            self.at.impeachment = Some(block.hash());
            self.hold_block(block).execution = Step::Passed;
        } else if fits
            && round == self.at.round
            && self
                .guard
                .propose(env, block.clone(), parent_qc.map(Box::new))
        {
            self.hold_own_proposal(block).execution = Step::Passed;
        } else {
            self.abandon(env, block);
        }
        fits
    }

    /// An impeach block may have been built twice, and the other build may still be of use.
    pub(super) fn abandon(&mut self, env: &mut Env, block: Block) {
        if block.header().impeachment && block.height() == self.height() {
            self.hold_block(block);
        } else if block.hash() != self.tip.hash {
            discard(env, vec![block.hash()]);
        }
    }
}
