//! LBFT 2.0: when to vote for what.
//!
//! The paper's PREPARE, COMMIT and VALIDATE are round 0, and its impeachment is round 1. As
//! published, a block and its impeachment can both be inserted, with no faulty node. So here every
//! quorum is N−f votes of one round, a COMMIT locks, and further rounds settle a split.

use std::time::Duration;

use super::Replica;
use super::blocks::Verdict;
use super::guard::Phase;
use super::round::{grown, number_of};
use crate::env::Env;
use crate::types::phases::Stage;
use crate::{Config, Header};

const GROWTH_PERCENT: u32 = 150;

pub(super) fn timeout(config: &Config, round: u64) -> Duration {
    match number_of(round) {
        0 => config.block_interval + config.progress_timeout,
        _ => grown(config.progress_timeout, GROWTH_PERCENT, round),
    }
}

impl Replica {
    pub(super) fn run_lbft(&mut self, env: &mut Env) {
        self.synchronise(env);
        let round = self.at.round;
        if number_of(round) == 0 {
            self.propose_on_period(env);
        }
        if self.seat.is_none() || self.at.stage == Stage::TimedOut {
            return;
        }
        if self.commit_if_prepared(env) || !self.guard.may_vote(round, Phase::Prepare) {
            return;
        }
        match number_of(round) {
            0 => match self.verdict(round) {
                Verdict::Awaited => {}
                Verdict::Valid(block) => self.prepare(env, block, None),
                Verdict::Invalid => self.time_out(env),
            },
            1 => self.prepare_lock_or_impeachment(env),
            _ => self.follow_relay(env),
        }
    }

    /// TIMEOUT on the timer or after f+1 others, and the next round after N−f.
    fn synchronise(&mut self, env: &mut Env) {
        if self.seat.is_none() {
            return;
        }
        if let Some(round) = self.left_by(self.committee.max_faulty() + 1) {
            self.enter(env, round);
            self.time_out(env);
        }
        if self.is_due(env, self.at.entered + timeout(&env.config, self.at.round)) {
            self.time_out(env);
        }
        if let Some(round) = self.left_by(self.committee.quorum()) {
            self.enter(env, round + 1);
        }
    }

    /// The latest round, from the current one on, that this many validators have left.
    fn left_by(&self, count: usize) -> Option<u64> {
        let (round, stage) = self.reached_by(count);
        let left = round.checked_sub(u64::from(stage < Stage::TimedOut))?;
        (left >= self.at.round).then_some(left)
    }

    fn time_out(&mut self, env: &mut Env) {
        if env.config.is_published() && number_of(self.at.round) == 0 {
            // In the paper a validator impeaches as soon as its own timer has run out.
            return self.enter(env, self.at.round + 1);
        }
        if self.at.stage < Stage::TimedOut {
            env.timeouts += 1;
            self.reach(Stage::TimedOut);
            self.announce(env);
        }
    }

    /// An impeachment's timestamp may lie ahead. Blocks wait a little longer until time catches up.
    fn propose_on_period(&mut self, env: &mut Env) {
        let earliest = self.tip.timestamp() + env.config.block_interval;
        let latest = self.at.entered + env.config.block_interval + env.config.progress_timeout / 4;
        if self.is_to_propose() && self.is_due(env, earliest.min(latest)) {
            self.build(env, env.now.max(earliest));
        }
    }

    /// Whether a proposal is at least a period after its parent, and not ahead of time beyond that.
    pub(super) fn is_timely(&self, env: &Env, header: &Header) -> bool {
        let period = Duration::from_micros(env.config.block_interval.as_micros() as u64);
        let earliest = self.tip.timestamp() + period;
        let latest = earliest.max(env.now + env.config.progress_timeout);
        (earliest..=latest).contains(&Duration::from_micros(header.timestamp_micros))
    }

    fn prepare_lock_or_impeachment(&mut self, env: &mut Env) {
        let lock = self.locked_block().filter(|_| !env.config.is_published());
        if let Some(block) = lock.or_else(|| self.impeachment(env)) {
            self.prepare(env, block, None);
        }
    }

    /// From round 2 one validator relays its highest P-certificate, once it has heard the others'.
    /// Without that, a faulty validator could show a hidden one to one node each round, for ever.
    fn follow_relay(&mut self, env: &mut Env) {
        let round = self.at.round;
        let patience = timeout(&env.config, round) / 4;
        if self.seat == Some(self.leader(round))
            && !self.at.instructions.contains_key(&round)
            && self.is_due(env, self.at.entered + patience)
        {
            self.instruct(env, self.highest_prepared().cloned());
        }
        match self.at.instructions.get(&round).copied() {
            None => {}
            Some(None) => self.prepare_lock_or_impeachment(env),
            Some(Some(named)) => self.obey(env, named),
        }
    }
}
