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
//!
//! Handlers only record what they learn. [`Replica::settle`] then does whatever has become possible.

mod catch_up;
mod certificates;
mod commit;
mod conduct;
mod guard;
mod pacemaker;
mod proposals;
mod proposer;
mod requests;
pub(crate) mod rules;
mod tree;
mod view_change;
mod voting;

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::time::Duration;

use bytes::Bytes;

use self::catch_up::CatchUp;
use self::certificates::Offer;
use self::conduct::Conduct;
use self::guard::Guard;
use self::pacemaker::Pacemaker;
use self::requests::Job;
use self::rules::Rules;
use self::tree::{Key, Root, Step, Tree};
use self::view_change::Departure;
use self::voting::Tally;
use crate::env::Env;
use crate::journal::signed_message;
use crate::types::statement::Statement;
use crate::{
    Action, Anchor, Audience, CommitProof, Committee, Fetched, Hash, Message, PeerId, Proposal,
    Record, RequestId, Status, ViewChange, ViewChangeQc, Vote,
};

/// Views before the current one whose votes and uncertified blocks are still kept.
const VIEWS_BEHIND: u64 = 2;
/// Execution waits when this many commits have yet to reach the disk.
const MAX_UNSYNCED_BLOCKS: u64 = 256;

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
    catch_up: CatchUp,
    conduct: Conduct,
    /// Set once the epoch's last block is committed. Nothing more happens here after that.
    closing_proof: Option<CommitProof>,
    /// Whether `settle` may have work. Most inputs are votes that change nothing else.
    awake: bool,
}

impl Replica {
    pub(crate) fn new(env: &Env, anchor: &Anchor) -> Self {
        let genesis = env.config.genesis;
        let subject = anchor.proof.as_ref().map(|proof| &proof.subject);
        let next_committee = subject.and_then(|subject| subject.header.next_committee());
        let epoch = subject.map_or(0, |at| {
            at.header.epoch + u64::from(next_committee.is_some())
        });
        let committee = next_committee.unwrap_or(&anchor.committee).clone();
        let mut root = subject.map_or(Root::genesis(genesis), |at| {
            Root::of(&at.header, at.qc.block)
        });
        root.round = root.round.filter(|_| next_committee.is_none());

        // A record of a later epoch means that the store has been set back, and that the record has
        // forgotten what was signed in this one.
        let remembers = env.journal.all().all(|record| record.epoch() <= epoch);
        let seat = env
            .signer
            .as_ref()
            .filter(|_| remembers)
            .and_then(|signer| {
                let seat = committee.seat_of(&signer.identity())?;
                (committee.member(seat).bls_key == signer.bls_key()).then_some(seat)
            });
        let rules = env.config.rules();
        let mut replica = Self {
            genesis,
            epoch,
            rules,
            seat,
            guard: Guard::new(genesis, epoch, rules),
            released: Released::default(),
            tree: Tree::new(root),
            view_end: None,
            tallies: BTreeMap::new(),
            departures: vec![None; committee.size()],
            offers: Vec::new(),
            jobs: BTreeMap::new(),
            failed_jobs: Vec::new(),
            pacemaker: Pacemaker::new(&env.config, committee.max_faulty(), env.now),
            catch_up: CatchUp::new(committee.size(), env.now),
            conduct: Conduct::new(committee.size()),
            closing_proof: None,
            awake: true,
            committee,
        };
        replica.recover(env, anchor);
        replica
    }

    fn recover(&mut self, env: &Env, anchor: &Anchor) {
        let epoch = self.epoch;
        for link in anchor.proof.iter().flat_map(CommitProof::chain) {
            if link.qc.epoch == epoch {
                self.hold_qc(link.qc.clone());
            }
        }
        for record in env.journal.all().filter(|record| record.epoch() == epoch) {
            self.guard.recall(record);
            let (block, qc, view_end) = match record {
                Record::Block(block) => (Some(block), None, None),
                Record::Qc(qc) => (None, Some(qc), None),
                Record::ViewChangeQc(end) => (None, None, Some(end)),
                Record::Vote(_) => (None, None, None),
                Record::ViewChange(own) => (None, own.highest_qc.as_ref(), own.admission.as_ref()),
                Record::Proposal(own) => (
                    Some(&own.block),
                    own.parent_qc.as_deref(),
                    own.view_change_qc.as_deref(),
                ),
            };
            if let Some(node) = block.and_then(|block| self.tree.insert(block.clone())) {
                node.recorded = true;
                if let Record::Proposal(own) = record {
                    node.accept_own_block(own.view_change_qc.is_some());
                }
            }
            qc.into_iter().for_each(|qc| self.hold_qc(qc.clone()));
            view_end
                .into_iter()
                .for_each(|end| self.hold_view_end(end.clone()));
        }
        for record in env
            .journal
            .synced()
            .iter()
            .filter(|record| record.epoch() == epoch)
        {
            if let Some(message) = signed_message(record) {
                self.count_own(Duration::ZERO, message);
            }
        }
        self.pacemaker.start_at(self.view());
    }

    /// Does everything that the state now allows.
    pub(crate) fn settle(&mut self, env: &mut Env) {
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

    pub(crate) fn on_message(&mut self, env: &mut Env, from: PeerId, message: Message) {
        let seat = self.committee.seat_of(&from);
        if self.closing_proof.is_some() || self.conduct.ignores(seat, env.now) {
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

    pub(crate) fn on_tick(&mut self, env: &mut Env) {
        if self.closing_proof.is_some() {
            return;
        }
        self.awake = true;
        if self
            .progress_deadline()
            .is_some_and(|deadline| env.now >= deadline)
        {
            self.time_out(env, self.view());
        }
        self.sign_ahead(env);
        self.beat(env);
        self.fetch(env);
    }

    /// Sends a message whose record has reached the disk.
    pub(crate) fn release(&mut self, env: &mut Env, message: Message) {
        let epoch = match &message {
            Message::Proposal(proposal) => proposal.block.header().epoch,
            Message::ViewChange(change) => change.epoch,
            Message::Vote(vote) => vote.epoch,
            _ => return,
        };
        if epoch == self.epoch {
            self.catch_up.spoke |= matches!(message, Message::Vote(_));
            self.count_own(env.now, message.clone());
            env.send(Audience::Members(self.committee.clone()), message);
        }
    }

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

    pub(crate) fn deadline(&self) -> Duration {
        let at_once = (self.awake || self.vote_to_sign_ahead().is_some()).then_some(Duration::ZERO);
        [
            at_once,
            self.progress_deadline(),
            self.pacemaker.proposal_due,
            self.catch_up.fetch_due,
        ]
        .into_iter()
        .flatten()
        .fold(self.catch_up.heartbeat_due, Duration::min)
    }

    fn progress_deadline(&self) -> Option<Duration> {
        self.is_voting().then(|| self.pacemaker.deadline())
    }

    pub(crate) fn status(&self, env: &Env) -> Status {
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
            timeout: self.pacemaker.timeout(),
            timeouts: env.timeouts,
            pairing_checks: env.pairing_checks,
        }
    }

    /// Releases the application's state for every uncommitted block.
    pub(crate) fn discard_all(&mut self, env: &mut Env) {
        let all = self.tree.nodes.keys().copied().collect();
        self.drop_blocks(env, all);
    }

    fn drop_blocks(&mut self, env: &mut Env, keys: Vec<Key>) {
        if keys.is_empty() {
            return;
        }
        self.jobs
            .retain(|_, job| job.block().is_none_or(|key| !keys.contains(&key)));
        let dropped = keys.iter().filter_map(|key| self.tree.nodes.remove(key));
        let executed: Vec<Hash> = dropped
            .filter(|node| node.execution != Step::Waiting && !node.block.header().is_tail())
            .map(|node| node.block.hash())
            .collect();
        if !executed.is_empty() {
            env.actions.push(Action::Discard(executed));
        }
    }

    fn forget_old_views(&mut self, env: &mut Env) {
        let oldest = self.rules.first_round(*self.open_views().start());
        self.tallies = self.tallies.split_off(&oldest);
        let stale = self.tree.stale_before(oldest, self.catch_up.stranded);
        self.drop_blocks(env, stale);
    }

    /// The views whose proposals and votes are kept. Peers' messages come unevenly, so a busy node
    /// can see one peer's some rounds early.
    fn open_views(&self) -> RangeInclusive<u64> {
        let ahead = (64 / self.rules.slots).clamp(2, 8);
        self.view().saturating_sub(VIEWS_BEHIND)..=self.view() + ahead
    }

    fn is_open(&self, round: u64) -> bool {
        Some(round) > self.tree.root.round && self.open_views().contains(&self.rules.view_of(round))
    }

    fn disk_keeps_up(&self, env: &Env) -> bool {
        self.committed_height() - env.durable_height < MAX_UNSYNCED_BLOCKS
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

    pub(crate) fn wake(&mut self) {
        self.awake = true;
    }

    pub(crate) fn epoch(&self) -> u64 {
        self.epoch
    }

    pub(crate) fn committee(&self) -> &Committee {
        &self.committee
    }

    pub(crate) fn committed_height(&self) -> u64 {
        self.tree.root.height
    }

    pub(crate) fn committed_round(&self) -> Option<u64> {
        self.tree.root.round
    }

    pub(crate) fn closing_proof(&self) -> Option<&CommitProof> {
        self.closing_proof.as_ref()
    }

    /// Whether an executed block names `peer` for the next epoch.
    pub(crate) fn may_sit_next(&self, peer: &PeerId) -> bool {
        let executed = self
            .tree
            .nodes
            .values()
            .filter(|node| node.execution == Step::Passed);
        (executed.map(|node| node.block.header()))
            .chain(self.closing_proof.iter().map(|proof| &proof.subject.header))
            .filter_map(|header| header.next_committee())
            .any(|committee| committee.seat_of(peer).is_some())
    }

    pub(crate) fn lookup(&self, key: &Key) -> Option<Fetched> {
        let block = self.tree.nodes.get(key)?.block.clone();
        Some(Fetched {
            block,
            qc: self.tree.qc(key).cloned(),
        })
    }
}

/// What a peer did that no correct node does.
type Fault = &'static str;
