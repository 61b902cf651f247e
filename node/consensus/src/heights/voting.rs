//! Casting votes, and counting those of others.
//!
//! A vote counts only from its signer's own connection, so votes wait unverified until a block has
//! a quorum, and then take one check between them. Votes for nil only move rounds on, and take none.

use std::mem::discriminant;

use super::guard::Phase;
use super::round::{height_of, number_of};
use super::{Replica, round_of};
use crate::env::Env;
use crate::types::evidence::Conflict;
use crate::types::phases::Stage;
use crate::{Evidence, Hash, Message, Protocol, Vote};

impl Replica {
    pub(super) fn locked_block(&self) -> Option<Hash> {
        self.guard.lock_at(self.at.round).map(|(_, block)| block)
    }

    pub(super) fn prepare(&mut self, env: &mut Env, block: Hash, certified_in: Option<u64>) {
        let held = self.at.blocks.get_mut(&block).filter(|held| !held.recorded);
        let body = held.as_ref().map(|held| held.block.clone());
        if self
            .guard
            .prepare(env, self.at.round, block, certified_in, body)
            && let Some(held) = held
        {
            held.recorded = true;
        }
    }

    /// Follows an instruction once its certificate is verified, unless a later lock forbids it.
    /// The block itself is not needed: f+1 honest validators have checked it, and keep it.
    pub(super) fn obey(&mut self, env: &mut Env, named @ (certified_in, block): (u64, Hash)) {
        let verified = self.at.prepared.get(&certified_in);
        if verified.is_none_or(|prepared| prepared.subject() != named) {
            return;
        }
        if self
            .guard
            .lock_allows(env, self.at.round, block, Some(certified_in))
        {
            self.prepare(env, block, Some(certified_in));
        } else if let Some(locked) = self.locked_block() {
            self.prepare(env, locked, None);
        }
    }

    /// Whether this round has a prepare certificate. If so, this node locks and votes.
    pub(super) fn commit_if_prepared(&mut self, env: &mut Env) -> bool {
        let prepared = self.at.prepared.get(&self.at.round);
        if prepared.is_some() {
            let carries_it = self.protocol != Protocol::Lbft;
            self.guard.commit(env, self.at.round, prepared, carries_it);
        }
        prepared.is_some()
    }

    /// A signature counts here, as anywhere, only once it is on disk.
    pub(super) fn count_own(&mut self, message: Message) {
        if round_of(&message).map(height_of) != Some(self.height()) {
            return;
        }
        let vote = match &message {
            Message::Prepare(vote) => Some((Phase::Prepare, vote)),
            Message::Commit(commit) => Some((Phase::Commit, &commit.vote)),
            _ => None,
        };
        if let Some((seat, (phase, vote))) = self.seat.zip(vote) {
            self.count_vote(seat, phase, vote);
            if vote.round == self.at.round {
                self.reach(Stage::after(phase));
            }
        }
        self.at
            .sent
            .retain(|sent| discriminant(sent) != discriminant(&message));
        self.at.sent.push(message);
        self.awake = true;
    }

    pub(super) fn on_vote(&mut self, env: &mut Env, seat: u32, phase: Phase, vote: &Vote) {
        let tally = self.at.tallies.get(&(vote.round, phase));
        let Some(pair) = tally.and_then(|tally| tally.conflict(seat, vote)) else {
            return self.count_vote(seat, phase, vote);
        };
        let conflict = match phase {
            Phase::Prepare => Conflict::Prepares(pair),
            Phase::Commit => Conflict::Votes(pair),
        };
        let evidence = Evidence::new(self.epoch, seat, vote.round, conflict);
        self.conduct.accuse(env, evidence);
    }

    fn count_vote(&mut self, seat: u32, phase: Phase, vote: &Vote) {
        self.note_reached(seat, (vote.round, Stage::after(phase)));
        // In a healthy round 0, nothing changes with the first f votes.
        let mut matters = number_of(vote.round.max(self.at.round)) > 0;
        if self.open_rounds().contains(&vote.round) {
            let tally = self.at.tallies.entry((vote.round, phase)).or_default();
            tally.add(seat, vote);
            matters |= tally.len() > self.committee.max_faulty();
        }
        self.awake |= matters;
    }
}
