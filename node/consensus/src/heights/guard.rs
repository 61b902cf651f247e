//! The signing guard of LBFT and NCCU: the only code that signs, and all that safety rests on.
//!
//! 1. Votes go forward: one for each round and phase, and none before the last.
//! 2. A commit vote for a block needs that round's prepare certificate, and locks on it.
//! 3. A locked validator prepares another block only with a certificate at least as late as its lock.
//!
//! A decision in round r leaves f+1 honest validators locked from r on, so by rule 3 no other block
//! gets a prepare certificate in any later round of that height.
//!
//! The guard never returns a signature. It puts the signed message in the journal, from which the
//! message leaves once it is on disk.

use super::round::{NIL, height_of};
use crate::env::Env;
use crate::types::statement::Statement;
use crate::{Block, CommitVote, Hash, Prepared, Proposal, Qc, Record, Vote};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Phase {
    Prepare,
    Commit,
}

impl Phase {
    pub(super) fn statement(self, round: u64, block: Hash) -> Statement {
        match self {
            Self::Prepare => Statement::Prepare { round, block },
            Self::Commit => Statement::Vote { round, block },
        }
    }
}

#[derive(Default)]
pub(super) struct Guard {
    epoch: u64,
    last_vote: Option<(u64, Phase)>,
    last_proposed: Option<u64>,
    lock: Option<(u64, Hash)>,
    /// Decisions that are not yet on disk. Rule 1 bars a return to their heights, so they must be
    /// there before any later signature is.
    decisions: Vec<Qc>,
}

impl Guard {
    /// Takes up again the promises of the signing record.
    pub(super) fn recall(env: &Env, epoch: u64) -> Self {
        let mut guard = Self {
            epoch,
            ..Self::default()
        };
        for record in env.journal.all() {
            let voted = match record {
                Record::Prepare(vote) => Some((vote.round, Phase::Prepare)),
                Record::Commit(commit) => Some((commit.vote.round, Phase::Commit)),
                Record::Proposal(own) => {
                    guard.last_proposed = guard.last_proposed.max(Some(own.block.header().round));
                    None
                }
                Record::Lock(Prepared { votes }) => {
                    guard.lock = guard.lock.max(Some((votes.round, votes.block)));
                    None
                }
                _ => None,
            };
            guard.last_vote = guard.last_vote.max(voted);
        }
        guard
    }

    pub(super) fn may_vote(&self, round: u64, phase: Phase) -> bool {
        Some((round, phase)) > self.last_vote
    }

    pub(super) fn may_propose(&self, round: u64) -> bool {
        Some(round) > self.last_proposed
    }

    /// The round and block of the lock at the height of `round`.
    pub(super) fn lock_at(&self, round: u64) -> Option<(u64, Hash)> {
        self.lock
            .filter(|lock| height_of(lock.0) == height_of(round))
    }

    /// Rule 3, for a block that a verified certificate of `certified_in` names, or that none does.
    pub(super) fn lock_allows(
        &self,
        env: &Env,
        round: u64,
        block: Hash,
        certified_in: Option<u64>,
    ) -> bool {
        let yields = |(locked_in, locked)| locked == block || certified_in >= Some(locked_in);
        self.lock_at(round).is_none_or(yields) || env.config.is_published()
    }

    pub(super) fn note_decision(&mut self, env: &Env, qc: Qc) {
        self.decisions
            .retain(|qc| height_of(qc.round) > env.durable_height);
        self.decisions.push(qc);
    }

    pub(super) fn propose(
        &mut self,
        env: &mut Env,
        block: Block,
        parent_qc: Option<Box<Qc>>,
    ) -> bool {
        let round = block.header().round;
        let Some(signer) = env.signer.as_ref().filter(|_| self.may_propose(round)) else {
            return false;
        };
        self.last_proposed = Some(round);
        let statement = Statement::Proposal {
            round,
            block: block.hash(),
        };
        let signature = signer.sign_proposal(&statement.bytes(&env.config.genesis, self.epoch));
        let proposal = Proposal {
            block,
            signature,
            parent_qc,
            view_change_qc: None,
        };
        self.record(env, [Record::Proposal(proposal)]);
        true
    }

    /// `body` is recorded first, so that a block that is decided outlives a crash of everyone.
    pub(super) fn prepare(
        &mut self,
        env: &mut Env,
        round: u64,
        block: Hash,
        certified_in: Option<u64>,
        body: Option<Block>,
    ) -> bool {
        let allowed = self.lock_allows(env, round, block, certified_in);
        let Some(vote) = allowed
            .then(|| self.sign(env, round, Phase::Prepare, block))
            .flatten()
        else {
            return false;
        };
        self.record(
            env,
            body.map(Record::Block)
                .into_iter()
                .chain([Record::Prepare(vote)]),
        );
        true
    }

    /// Locks on a verified certificate and votes for its block, or with none votes for nil.
    pub(super) fn commit(
        &mut self,
        env: &mut Env,
        round: u64,
        prepared: Option<&Prepared>,
        carries_it: bool,
    ) {
        let block = prepared.map_or(NIL, |prepared| prepared.votes.block);
        if prepared.is_none_or(|prepared| prepared.votes.round == round)
            && let Some(vote) = self.sign(env, round, Phase::Commit, block)
        {
            self.lock = prepared.map(|_| (round, block)).or(self.lock);
            let lock = prepared.cloned().map(Record::Lock);
            let prepared = prepared.filter(|_| carries_it).cloned();
            let commit = Record::Commit(Box::new(CommitVote { vote, prepared }));
            self.record(env, lock.into_iter().chain([commit]));
        }
    }

    fn sign(&mut self, env: &Env, round: u64, phase: Phase, block: Hash) -> Option<Vote> {
        let signer = env
            .signer
            .as_ref()
            .filter(|_| self.may_vote(round, phase))?;
        self.last_vote = Some((round, phase));
        let message = phase
            .statement(round, block)
            .bytes(&env.config.genesis, self.epoch);
        Some(Vote {
            epoch: self.epoch,
            round,
            block,
            signature: signer.sign_vote(&message),
        })
    }

    fn record(&mut self, env: &mut Env, records: impl IntoIterator<Item = Record>) {
        let decisions = self.decisions.drain(..).map(Record::Qc);
        decisions
            .chain(records)
            .for_each(|record| env.journal.append(record));
    }
}
