//! CBFT within one epoch.
//!
//! A view's proposer sends its blocks without waiting for their QCs. A validator executes each as it
//! comes, holds its vote until the parent is certified, and sends it to all; each validator forms the
//! QC itself. The last slot's QC starts the next view. A view that stalls ends by a quorum of view
//! changes.
//!
//! The published protocol can fork or stall with no faulty node. Here blocks rank by round and not
//! by height, a view's first block must be justified by the end of the view before, and a commit
//! needs a link between consecutive rounds: see [`rules`].

mod catch_up;
mod certificates;
mod clock;
mod commit;
mod conduct;
mod guard;
mod limits;
mod pacemaker;
mod proposals;
mod proposer;
#[cfg(test)]
mod published;
mod recovery;
mod requests;
pub(crate) mod rules;
mod tree;
mod view_change;
mod voting;

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;

use self::catch_up::CatchUp;
use self::certificates::Offer;
use self::clock::Windows;
use self::guard::Guard;
use self::pacemaker::Pacemaker;
use self::requests::Job;
use self::rules::Rules;
use self::tree::{Step, Tree};
use self::view_change::Departure;
use crate::conduct::{Conduct, Fault};
use crate::env::Env;
use crate::replica;
use crate::tally::Tally;
use crate::types::statement::Statement;
use crate::{
    Audience, CommitProof, Committee, Fetch, Fetched, Hash, Input, Message, PeerId, Proposal,
    RequestId, Status, ViewChange, ViewChangeQc, Vote,
};

/// This node's signed messages that are on disk, and so may be sent again.
#[derive(Default)]
struct Released {
    vote: Option<Vote>,
    view_change: Option<Box<ViewChange>>,
    /// Of one view, each with the time when it first left.
    proposals: Vec<(Duration, Proposal)>,
}

pub(crate) struct Replica {
    genesis: Hash,
    epoch: u64,
    committee: Committee,
    rules: Rules,
    /// `None` in an observer.
    seat: Option<u32>,
    guard: Guard,
    released: Released,
    tree: Tree,
    /// The latest verified view change certificate; of several for a view, the least demanding.
    view_end: Option<ViewChangeQc>,
    tallies: BTreeMap<u64, Tally>,
    /// Each seat's latest view change.
    departures: Vec<Option<Departure>>,
    offers: Vec<Offer>,
    jobs: BTreeMap<RequestId, Job>,
    failed_jobs: Vec<RequestId>,
    pacemaker: Pacemaker,
    /// Set under the clock schedule, where they and not the pacemaker end a view.
    windows: Option<Windows>,
    catch_up: CatchUp,
    conduct: Conduct,
    /// Set once the epoch's last block is committed. Nothing more happens here after that.
    closing_proof: Option<CommitProof>,
    /// Whether `settle` may have work. Most inputs are votes that change nothing else.
    awake: bool,
}

impl replica::Replica for Replica {
    fn settle(&mut self, env: &mut Env) {
        while std::mem::take(&mut self.awake) && self.closing_proof.is_none() {
            self.follow_view_changes(env);
            if self
                .pacemaker
                .follow(self.view(), self.highest_round(), env.now)
            {
                self.forget_old_views(env);
            }
            self.request_certificates(env);
            self.check_blocks(env);
            self.commit(env);
            if self.closing_proof.is_none() {
                self.propose(env);
                self.vote(env);
                self.plan_fetch(env);
            }
        }
    }

    fn on_message(&mut self, env: &mut Env, from: PeerId, message: Message) {
        let seat = self.committee.seat_of(&from);
        if self.closing_proof.is_some() || self.conduct.ignores(&from, env.now) {
            return;
        }
        // A second process with this node's key must not take its place in any tally.
        let other = seat.filter(|_| seat != self.seat);
        let handled = match (message, other) {
            (Message::Vote(vote), Some(seat)) => {
                self.on_vote(env, seat, vote);
                Ok(())
            }
            (Message::Proposal(proposal), Some(seat)) => self.on_proposal(env, seat, proposal),
            (Message::ViewChange(change), Some(seat)) => self.on_view_change(env, seat, *change),
            (Message::Heartbeat(heartbeat), _) => self.on_heartbeat(env, from, *heartbeat),
            (Message::Fetched(blocks), _) => self.on_fetched(env, from, blocks),
            (Message::EpochProof(proof), _) => self.on_epoch_proof(env, from, *proof),
            _ => Ok(()),
        };
        if let Err(fault) = handled {
            self.blame(env, from, fault);
        }
    }

    fn on_tick(&mut self, env: &mut Env) {
        if self.closing_proof.is_some() {
            return;
        }
        self.awake = true;
        if self
            .progress_deadline()
            .is_some_and(|deadline| env.now >= deadline)
        {
            let view = match &self.windows {
                Some(windows) => {
                    windows.view_to_leave(self.guard.standing(), &self.tree.root, env.now)
                }
                None => self.view(),
            };
            self.time_out(env, view);
        }
        self.sign_ahead(env);
        self.beat(env);
        self.fetch(env);
    }

    fn release(&mut self, env: &mut Env, message: Message) {
        self.count_own(env.now, message.clone());
        env.send(Audience::Members(self.committee.clone()), message);
    }

    fn deadline(&self) -> Duration {
        let at_once = (self.awake || self.vote_to_sign_ahead().is_some()).then_some(Duration::ZERO);
        [
            at_once,
            self.progress_deadline(),
            self.pacemaker.proposal_due,
            self.pacemaker.vote_due,
            self.catch_up.fetch_due,
        ]
        .into_iter()
        .flatten()
        .fold(self.catch_up.heartbeat_due, Duration::min)
    }

    fn status(&self, env: &Env) -> Status {
        let committed_height = self.committed_height();
        let certified_height = self.tree.certified_height();
        Status {
            epoch: self.epoch,
            view: self.view(),
            proposer: self.committee.proposer(self.view()),
            seat: self.seat,
            timed_out: self.guard.standing().timed_out,
            paused: false,
            proposed_height: self.tree.proposed_height(),
            certified_height,
            locked_height: certified_height.saturating_sub(1).max(committed_height),
            committed_height,
            timeout: self
                .windows
                .as_ref()
                .map_or(self.pacemaker.timeout(), Windows::length),
            timeouts: env.timeouts,
            pairing_checks: env.pairing_checks,
        }
    }

    fn wake(&mut self) {
        self.awake = true;
    }

    fn epoch(&self) -> u64 {
        self.epoch
    }

    fn committee(&self) -> &Committee {
        &self.committee
    }

    fn committed_height(&self) -> u64 {
        self.tree.root.height
    }

    fn closing_proof(&self) -> Option<&CommitProof> {
        self.closing_proof.as_ref()
    }

    fn may_sit_next(&self, peer: &PeerId) -> bool {
        let executed = self
            .tree
            .nodes
            .values()
            .filter(|node| node.execution == Step::Passed);
        (executed.map(|node| node.block.header()))
            .chain(self.closing_proof.iter().map(|proof| &proof.subject.header))
            .filter_map(|header| header.next_committee())
            .any(|committee| committee.involves(peer))
    }

    #[cfg(test)]
    fn items_held(&self) -> usize {
        self.tree.nodes.len()
            + self.tree.qcs.len()
            + self.tallies.len()
            + self.offers.len()
            + self.jobs.len()
    }

    fn on_answer(&mut self, env: &mut Env, answer: Input) {
        self.take_answer(env, answer);
    }

    fn discard_all(&mut self, env: &mut Env) {
        let all = self.tree.nodes.keys().copied().collect();
        self.drop_blocks(env, all);
    }

    fn serve<'a>(&'a self, env: &'a Env, fetch: &Fetch) -> Box<dyn Iterator<Item = Fetched> + 'a> {
        Box::new(self.ancestry(env, fetch))
    }
}

impl Replica {
    /// A signature counts here, as anywhere, only once it is on disk.
    fn count_own(&mut self, now: Duration, message: Message) {
        let Some(seat) = self.seat else { return };
        match message {
            Message::Vote(vote) => {
                self.count_vote(seat, &vote);
                self.released.vote = Some(vote);
            }
            Message::ViewChange(change) => {
                self.count_departure(seat, &change);
                // Rule 3 covers repeats too: after a crash, a repeat may be the first copy to leave.
                self.released
                    .vote
                    .take_if(|vote| self.rules.view_of(vote.round) <= change.view);
                self.released.view_change = Some(change);
            }
            Message::Proposal(proposal) => {
                let view = |own: &Proposal| self.rules.view_of(own.block.header().round);
                self.released
                    .proposals
                    .retain(|(_, earlier)| view(earlier) == view(&proposal));
                self.released.proposals.push((now, proposal));
            }
            _ => {}
        }
    }

    fn progress_deadline(&self) -> Option<Duration> {
        match &self.windows {
            Some(windows) => self
                .seat
                .and(windows.deadline(self.guard.standing(), &self.tree.root)),
            None => self.is_voting().then(|| self.pacemaker.deadline()),
        }
    }

    fn is_voting(&self) -> bool {
        self.seat.is_some() && !self.guard.standing().timed_out
    }

    fn view(&self) -> u64 {
        self.guard.standing().view
    }

    fn highest_round(&self) -> Option<u64> {
        self.guard.standing().highest_qc
    }

    fn signed_bytes(&self, statement: Statement) -> Bytes {
        statement.bytes(&self.genesis, self.epoch)
    }
}
