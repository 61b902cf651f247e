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
use crate::types::evidence::{Conflict, Pair};
use crate::types::statement::Statement;
use crate::{Hash, Qc, Record, Signers, Vote, VoteGroup};

/// The first vote of each seat in one round.
#[derive(Default)]
pub(super) struct Tally {
    /// Sorted by seat.
    votes: Vec<(u32, Hash, [u8; 192])>,
    counts: Vec<(Hash, usize)>,
}

impl Tally {
    fn find(&self, seat: u32) -> Result<usize, usize> {
        self.votes.binary_search_by_key(&seat, |vote| vote.0)
    }

    /// Gives the number of votes for the block, or 0 if the seat has voted before.
    fn add(&mut self, seat: u32, vote: &Vote) -> usize {
        let Err(position) = self.find(seat) else {
            return 0;
        };
        self.votes
            .insert(position, (seat, vote.block, vote.signature));
        let known = self
            .counts
            .iter()
            .position(|(block, _)| *block == vote.block);
        let position = known.unwrap_or_else(|| {
            self.counts.push((vote.block, 0));
            self.counts.len() - 1
        });
        self.counts[position].1 += 1;
        self.counts[position].1
    }

    pub(super) fn remove(&mut self, seat: u32) {
        if let Ok(position) = self.find(seat) {
            let (_, voted, _) = self.votes.remove(position);
            self.counts.retain_mut(|(block, count)| {
                *count -= usize::from(*block == voted);
                *count > 0
            });
        }
    }
}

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
        if self.seat.is_none() {
            return;
        }
        let first = self.highest_round().map_or(0, |round| round + 1);
        let mut voted = Vec::new();
        for (key, node) in self.tree.nodes.range(start_of(first)..) {
            if node.voted || !node.is_checked() {
                continue;
            }
            let header = node.block.header();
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
        match tally.and_then(|tally| Some(&tally.votes[tally.find(seat).ok()?])) {
            None => self.count_vote(seat, &vote),
            Some(&(_, block, signature)) if block != vote.block => {
                let pair = Pair::new((block, signature), (vote.block, vote.signature));
                self.accuse(env, seat, vote.round, Conflict::Votes(pair));
            }
            Some(_) => {}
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
            .filter_map(|(round, tally)| {
                let winner = tally
                    .counts
                    .iter()
                    .find(|(_, count)| *count >= self.committee.quorum());
                Some((*round, winner?.0))
            })
            .filter(|key| self.lacks_qc(key) && !self.is_being_checked(Subject::Block(*key)))
            .collect();
        for key @ (round, block) in ready {
            let for_block = self.tallies[&round]
                .votes
                .iter()
                .filter(|vote| vote.1 == block);
            let votes: Vec<_> = for_block
                .map(|(seat, _, signature)| (*seat, *signature))
                .collect();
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
        let (bad, good): (Vec<u32>, Vec<u32>) =
            seats.into_iter().partition(|seat| rejected.contains(seat));
        // At most f voters are faulty. Past that, keys have cancelled or the verdict is wrong.
        if bad.len() > self.committee.max_faulty() {
            return self.retry_later(env, Job::Votes(key, good));
        }
        for seat in &bad {
            let voter = self.committee.member(*seat).identity;
            self.blame(env, voter, "sent a vote with a bad signature");
        }
        match signature.filter(|_| good.len() >= self.committee.quorum()) {
            Some(signature) => {
                let signers = Signers::new(self.committee.size(), good);
                self.hold_qc(Qc {
                    epoch: self.epoch,
                    round,
                    block,
                    signers,
                    signature,
                });
            }
            None if bad.is_empty() => self.retry_later(env, Job::Votes(key, good)),
            None => {}
        }
    }
}
