//! Casting votes, and collecting those of others into QCs.
//!
//! A vote counts only from its signer's own connection, so votes wait unverified until there is a
//! quorum, and then take one check between them.

use super::Replica;
use super::certificates::Subject;
use super::requests::Job;
use super::rules::{Ballot, ViewEnd, consecutive};
use super::tree::{Key, Node, Step, parent_key, start_of};
use crate::env::Env;
use crate::tally::Summed;
use crate::types::evidence::Conflict;
use crate::types::statement::Statement;
use crate::{Record, Vote, VoteGroup};

impl Node {
    fn is_checked(&self) -> bool {
        let passed = |step| step == Step::Passed;
        passed(self.execution)
            && (self.offered.as_ref())
                .is_some_and(|at| passed(at.signature_check) && passed(at.seed_check))
    }
}

impl Replica {
    /// Puts each checked block that still lacks a QC to the guard.
    pub(super) fn vote(&mut self, env: &mut Env) {
        #[cfg(test)]
        if env.config.published {
            return self.vote_as_published(env);
        }
        if self.seat.is_none() {
            return;
        }
        let first = self.highest_round().map_or(0, |round| round + 1);
        let mut voted = Vec::new();
        self.pacemaker.vote_due = None;
        for (key, node) in self.tree.nodes.range(start_of(first)..) {
            if node.voted || !node.is_checked() {
                continue;
            }
            let header = node.block.header();
            if let Some(windows) = &self.windows {
                let parent = self.tree.executed(header.parent_round, header.parent);
                match parent.and_then(|parent| windows.voting_opens(header, &parent)) {
                    Some(opens) if opens <= env.now => {}
                    opens => {
                        let due = &mut self.pacemaker.vote_due;
                        *due = opens.into_iter().chain(*due).min();
                        continue;
                    }
                }
            }
            let parent_qc = parent_key(header).and_then(|parent| self.tree.qc(&parent));
            let has_view_end = node
                .offered
                .as_ref()
                .is_some_and(|offered| offered.has_view_end);
            let view_end = (self.view_end.as_ref())
                .filter(|_| has_view_end && !consecutive(header.parent_round, header.round));
            let ballot = Ballot {
                round: header.round,
                parent_round: header.parent_round,
                // An executed block with no parent round is a child of the epoch's genesis.
                parent_certified: parent_qc.is_some() || header.parent_round.is_none(),
                view_end: view_end.map(|end| ViewEnd {
                    view: end.view,
                    highest_claim: end.highest_claim(),
                }),
            };
            let grounds = || {
                let highest = self
                    .tree
                    .highest_qc()
                    .filter(|qc| Some(qc.round) > header.parent_round);
                (parent_qc
                    .into_iter()
                    .chain(highest)
                    .cloned()
                    .map(Record::Qc))
                .chain(view_end.cloned().map(Record::ViewChangeQc))
                .chain((!node.recorded).then(|| Record::Block(node.block.clone())))
                .collect()
            };
            if self.guard.vote(env, key.1, &ballot, grounds) {
                voted.push(*key);
            }
        }
        for key in voted {
            self.tree
                .nodes
                .entry(key)
                .and_modify(|node| (node.voted, node.recorded) = (true, true));
        }
    }

    /// The block that this node will vote for as soon as its last vote has become a QC. Signing it
    /// meanwhile takes the signature off the critical path.
    pub(super) fn vote_to_sign_ahead(&self) -> Option<Key> {
        let last = self.guard.standing().last_voted?;
        if !self.is_voting() || last != self.next_round() || self.rules.is_first_slot(last + 1) {
            return None;
        }
        let (key, _) = self
            .tree
            .in_round(last + 1)
            .find(|(_, node)| node.is_checked())?;
        (!self.guard.is_prepared(key)).then_some(*key)
    }

    pub(super) fn sign_ahead(&mut self, env: &Env) {
        if let Some(key) = self.vote_to_sign_ahead() {
            self.guard.prepare(env, key);
        }
    }

    pub(super) fn on_vote(&mut self, env: &mut Env, seat: u32, vote: Vote) {
        let tally = self.tallies.get(&vote.round);
        match tally.and_then(|tally| tally.conflict(seat, &vote)) {
            Some(pair) => self.accuse(env, seat, vote.round, Conflict::Votes(pair)),
            None => self.count_vote(seat, &vote),
        }
    }

    /// Votes are kept after their QC has formed, but only in order to notice a second one.
    pub(super) fn count_vote(&mut self, seat: u32, vote: &Vote) {
        if self.open_views().contains(&self.rules.view_of(vote.round)) {
            let count = self.tallies.entry(vote.round).or_default().add(seat, vote);
            self.awake |= count == self.committee.quorum();
        }
    }

    pub(super) fn aggregate_votes(&mut self, env: &mut Env) {
        let uncommitted = self.tree.root.round.map_or(0, |round| round + 1);
        let ready: Vec<Key> = (self.tallies.range(uncommitted..))
            .filter_map(|(round, tally)| Some((*round, tally.winner(self.committee.quorum())?)))
            .filter(|key| self.lacks_qc(key) && !self.is_being_checked(Subject::Block(*key)))
            .collect();
        for key @ (round, block) in ready {
            let votes = self.tallies[&round].votes_for(block);
            let job = Job::Votes(key, votes.iter().map(|(seat, _)| *seat).collect());
            let message = self.signed_bytes(Statement::Vote { round, block });
            self.request_aggregate(env, job, vec![VoteGroup { message, votes }]);
        }
    }

    pub(super) fn on_votes_aggregated(
        &mut self,
        env: &mut Env,
        key @ (round, block): Key,
        seats: Vec<u32>,
        signature: Option<[u8; 96]>,
        rejected: &[u32],
    ) {
        let subject = (self.epoch, round, block);
        let Some(summed) = Summed::of(&self.committee, subject, &seats, signature, rejected) else {
            return self.retry_later(env, Job::Votes(key, seats));
        };
        for forger in summed.forgers {
            self.blame(env, forger, "sent a vote with a bad signature");
        }
        summed.qc.into_iter().for_each(|qc| self.hold_qc(qc));
    }
}
