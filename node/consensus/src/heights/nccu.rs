//! NCCU BFT: when to vote for what. A prevote is the first phase, and a precommit the second.
//!
//! As published, any voting instruction overrides a lock, so an old quorum can undo a commit with no
//! faulty node. Here an instruction does so only if its quorum is at least as late as the lock, and
//! the proposer names the highest quorum that it knows.

use std::time::Duration;

use super::Replica;
use super::blocks::Verdict;
use super::guard::Phase;
use super::round::{NIL, grown, number_of};
use crate::env::Env;
use crate::types::phases::Stage;
use crate::{Config, NccuTimeouts};

pub(super) fn proposal_timeout(config: &Config, timeouts: &NccuTimeouts, round: u64) -> Duration {
    let interval = config.block_interval * u32::from(number_of(round) == 0);
    interval + grown(timeouts.proposal, timeouts.growth_percent, round)
}

impl Replica {
    pub(super) fn run_nccu(&mut self, env: &mut Env, timeouts: &NccuTimeouts) {
        if self.seat.is_none() {
            return;
        }
        // Of f+1 validators in a later round, one is honest.
        self.enter(env, self.reached_by(self.committee.max_faulty() + 1).0);
        let round = self.at.round;
        let wait = |first| grown(first, timeouts.growth_percent, round);

        self.propose_or_instruct(env, wait(timeouts.proposal) / 3);
        if !self.commit_if_prepared(env) {
            if self.guard.may_vote(round, Phase::Prepare) {
                self.prevote(env, proposal_timeout(&env.config, timeouts, round));
            } else if self.lockset_has_failed(env, Phase::Prepare, wait(timeouts.prevote)) {
                self.guard.commit(env, round, None, false);
            }
        }
        if self.lockset_has_failed(env, Phase::Commit, wait(timeouts.precommit)) {
            env.timeouts += 1;
            self.enter(env, round + 1);
        }
    }

    /// Step 1. After round 0 the proposer first waits for precommits, which carry their quorums.
    fn propose_or_instruct(&mut self, env: &mut Env, patience: Duration) {
        let due = match number_of(self.at.round) {
            // Another proposer's clock may bring a block forward, but never holds one back.
            0 => self.tip.timestamp().min(self.at.entered) + env.config.block_interval,
            _ => self.at.entered + patience,
        };
        if !self.is_to_propose() || !self.is_due(env, due) {
            return;
        }
        let quorum = match env.config.is_published() {
            true => {
                (self.guard.lock_at(self.at.round)).and_then(|lock| self.at.prepared.get(&lock.0))
            }
            false => self.highest_prepared(),
        };
        match quorum.cloned() {
            None => self.build(env, env.now),
            quorum => self.instruct(env, quorum),
        }
    }

    /// Step 2. A locked validator waits for the proposal too, which may free it.
    fn prevote(&mut self, env: &mut Env, timeout: Duration) {
        let round = self.at.round;
        if let Some(&Some(named)) = self.at.instructions.get(&round) {
            self.obey(env, named);
        }
        let otherwise = match self.verdict(round) {
            Verdict::Valid(block) => block,
            Verdict::Awaited if !self.is_due(env, self.at.entered + timeout) => return,
            Verdict::Awaited | Verdict::Invalid => NIL,
        };
        self.prepare(env, self.locked_block().unwrap_or(otherwise), None);
    }

    /// Steps 3 and 4: whether N−f validators have voted in this phase, and more votes have not made
    /// a quorum in time, or cannot. One that has gone further counts as having voted.
    fn lockset_has_failed(&mut self, env: &Env, phase: Phase, timeout: Duration) -> bool {
        let round = self.at.round;
        if self.reached_by(self.committee.quorum()) < (round, Stage::after(phase)) {
            return false;
        }
        let since = *self.at.locksets[phase as usize].get_or_insert(env.now);
        let nils = self
            .at
            .tallies
            .get(&(round, phase))
            .map_or(0, |tally| tally.count(NIL));
        nils > self.committee.max_faulty() || self.is_due(env, since + timeout)
    }
}
