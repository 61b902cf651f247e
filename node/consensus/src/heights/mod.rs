//! What LBFT and NCCU share: deciding one height at a time, in rounds of two phases.
//!
//! In a round, N−f first-phase votes for a block make a [`Prepared`] certificate, on which a
//! validator locks and casts its second-phase vote. N−f of those decide the height. [`guard`] holds
//! the rules that make this safe. [`lbft`] and [`nccu`] only say when to vote, and for what.

mod blocks;
mod catch_up;
mod certificates;
mod decision;
mod guard;
mod lbft;
mod nccu;
mod requests;
pub(crate) mod round;
mod rounds;
mod voting;

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::time::Duration;

use self::blocks::{Candidate, Offered};
use self::catch_up::CatchUp;
use self::certificates::Offer;
use self::guard::{Guard, Phase};
use self::requests::Job;
use self::round::{height_of, number_of};
use crate::conduct::{Conduct, Fault};
use crate::env::Env;
use crate::root::{Root, Step};
use crate::tally::Tally;
use crate::types::phases::Stage;
use crate::{
    Action, Anchor, Audience, CommitProof, Committee, Fetch, Fetched, Hash, Input, Message, PeerId,
    Prepared, Protocol, Qc, RequestId, Status, replica,
};

pub(crate) struct Replica {
    protocol: Protocol,
    epoch: u64,
    committee: Committee,
    /// This node's position among the validators, and among the proposers.
    seat: Option<u32>,
    proposer_seat: Option<u32>,
    guard: Guard,
    /// The last block decided, and its certificate.
    tip: Root,
    tip_qc: Option<Qc>,
    at: Height,
    catch_up: CatchUp,
    conduct: Conduct,
    closing_proof: Option<CommitProof>,
    /// Whether `settle` may have work.
    awake: bool,
    /// The first time that the protocol waits for.
    due: Option<Duration>,
}

/// Everything about the height being decided. Rounds are keys in their packed form.
#[derive(Default)]
struct Height {
    began: Duration,
    round: u64,
    entered: Duration,
    stage: Stage,
    /// How far each validator has said that it has come.
    reached: Vec<(u64, Stage)>,
    /// When N−f validators were first seen past each phase of this round.
    locksets: [Option<Duration>; 2],

    blocks: BTreeMap<Hash, Candidate>,
    proposals: BTreeMap<u64, Offered>,
    impeachment: Option<Hash>,
    /// The round and block of the certificate that each round's leader has named, if it named one.
    instructions: BTreeMap<u64, Option<(u64, Hash)>>,

    tallies: BTreeMap<(u64, Phase), Tally>,
    offers: Vec<Offer>,
    /// Verified.
    prepared: BTreeMap<u64, Prepared>,
    decision: Option<Qc>,

    /// This node's last message of each kind, to send again.
    sent: Vec<Message>,
    jobs: BTreeMap<RequestId, Job>,
    failed_jobs: Vec<RequestId>,
}

/// The round of a message that belongs to one.
fn round_of(message: &Message) -> Option<u64> {
    match message {
        Message::Proposal(proposal) => Some(proposal.block.header().round),
        Message::Prepare(vote) => Some(vote.round),
        Message::Commit(commit) => Some(commit.vote.round),
        Message::Validate(qc) => Some(qc.round),
        Message::Instruction(instruction) => Some(instruction.round),
        Message::Progress(progress) => Some(progress.round),
        Message::EpochProof(proof) => Some(proof.subject.qc.round),
        _ => None,
    }
}

impl Replica {
    pub(crate) fn new(env: &Env, anchor: &Anchor) -> Self {
        let (epoch, committee) = anchor.sitting();
        let mut replica = Self {
            protocol: env.config.protocol,
            epoch,
            seat: env.seat_among(epoch, committee.members()),
            proposer_seat: env.seat_among(epoch, committee.proposers()),
            guard: Guard::recall(env, epoch),
            tip: Root::at(anchor, &env.config),
            tip_qc: anchor.proof.as_ref().map(|proof| proof.subject.qc.clone()),
            at: Height::default(),
            catch_up: CatchUp::new(committee.size()),
            conduct: Conduct::new(committee.clone()),
            closing_proof: None,
            awake: true,
            due: None,
            committee,
        };
        replica.begin_height(env);
        replica
    }

    fn height(&self) -> u64 {
        self.tip.height + 1
    }

    /// Who proposes a new block in `round`. LBFT's validators never do.
    fn proposer(&self, round: u64) -> u32 {
        let turn = match self.protocol {
            Protocol::Lbft => height_of(round) - 1,
            _ => height_of(round) - 1 + number_of(round),
        };
        (turn % self.committee.proposers().len() as u64) as u32
    }

    /// The validator that may send an instruction in `round`.
    fn leader(&self, round: u64) -> u32 {
        match self.protocol {
            Protocol::Lbft => self.committee.proposer(height_of(round) + number_of(round)),
            _ => self
                .committee
                .proposer(height_of(round) - 1 + number_of(round)),
        }
    }

    /// Whether `time` has come. If not, the core ticks when it does.
    fn is_due(&mut self, env: &Env, time: Duration) -> bool {
        if env.now < time {
            self.due = Some(self.due.map_or(time, |due| due.min(time)));
        }
        env.now >= time
    }

    fn validators(&self) -> Audience {
        Audience::Members(self.committee.clone())
    }

    /// Drops all that the peer has sent and that is still unverified.
    fn blame(&mut self, env: &mut Env, peer: PeerId, fault: Fault) {
        self.conduct.blame(env, peer, fault);
        self.at.offers.retain(|offer| offer.from != peer);
        self.catch_up.forget(&peer);
        if let Some(seat) = self.committee.seat_of(&peer) {
            self.at
                .tallies
                .values_mut()
                .for_each(|tally| tally.remove(seat));
        }
        self.awake = true;
    }

    fn on_current(&mut self, env: &mut Env, from: PeerId, message: Message) -> Result<(), Fault> {
        // A second process with this node's key must not take its place in any tally.
        let voter = self
            .committee
            .seat_of(&from)
            .filter(|seat| Some(*seat) != self.seat);
        match (message, voter) {
            (Message::Proposal(proposal), _) => return self.on_proposal(env, from, proposal),
            (Message::Validate(qc), _) => return self.offer(from, Phase::Commit, *qc),
            (Message::EpochProof(proof), _) => {
                return self.offer(from, Phase::Commit, proof.subject.qc);
            }
            (Message::Progress(progress), Some(seat)) => {
                return self.on_progress(env, seat, *progress);
            }
            (Message::Instruction(named), Some(seat)) => return self.on_instruction(seat, *named),
            (Message::Prepare(vote), Some(seat)) => self.on_vote(env, seat, Phase::Prepare, &vote),
            (Message::Commit(commit), Some(seat)) => {
                self.on_vote(env, seat, Phase::Commit, &commit.vote);
                return self.offer_prepared(seat, commit.prepared);
            }
            _ => {}
        }
        Ok(())
    }
}

impl replica::Replica for Replica {
    fn on_message(&mut self, env: &mut Env, from: PeerId, message: Message) {
        if self.closing_proof.is_some() || self.conduct.ignores(&from, env.now) {
            return;
        }
        let handled = match (round_of(&message).map(height_of), message) {
            (None, Message::Fetched(blocks)) => return self.on_fetched(from, blocks),
            (None, _) => return,
            (Some(height), message) => match height.cmp(&self.height()) {
                Ordering::Less => return self.on_past(env, from, &message),
                Ordering::Equal => self.on_current(env, from, message),
                Ordering::Greater => self.on_future(from, height, message),
            },
        };
        if let Err(fault) = handled {
            self.blame(env, from, fault);
        }
    }

    fn on_tick(&mut self, env: &mut Env) {
        if self.closing_proof.is_none() {
            self.awake = true;
            self.beat(env);
        }
    }

    fn on_answer(&mut self, env: &mut Env, answer: Input) {
        self.take_answer(env, answer);
    }

    fn release(&mut self, env: &mut Env, message: Message) {
        if matches!(message, Message::Proposal(_)) {
            // The next proposer needs the block as soon as the validators do.
            let proposers = self.committee.proposers().iter().zip(0..);
            for (proposer, _) in proposers.filter(|(_, seat)| Some(*seat) != self.proposer_seat) {
                if self.committee.seat_of(&proposer.identity).is_none() {
                    env.reply(proposer.identity, message.clone());
                }
            }
        }
        self.count_own(message.clone());
        env.send(self.validators(), message);
    }

    fn wake(&mut self) {
        self.awake = true;
    }

    fn settle(&mut self, env: &mut Env) {
        while std::mem::take(&mut self.awake) && self.closing_proof.is_none() {
            self.due = None;
            self.take_up_downloads(env);
            self.request_certificates(env);
            self.check_blocks(env);
            match (&self.at.decision, self.protocol) {
                (Some(_), _) => self.insert_decided(env),
                (None, Protocol::Nccu(timeouts)) => self.run_nccu(env, &timeouts),
                (None, _) => self.run_lbft(env),
            }
            self.fetch(env);
        }
    }

    fn discard_all(&mut self, env: &mut Env) {
        let held = std::mem::take(&mut self.at.blocks).into_keys();
        discard(env, held.collect());
    }

    fn serve<'a>(&'a self, env: &'a Env, fetch: &Fetch) -> Box<dyn Iterator<Item = Fetched> + 'a> {
        let mut decided = env.archive.after(fetch.above_height).peekable();
        let held = self
            .at
            .blocks
            .get(&fetch.block)
            .filter(|_| decided.peek().is_none());
        let held = held.map(|held| Fetched {
            block: held.block.clone(),
            qc: None,
        });
        Box::new(decided.map(Fetched::from).chain(held))
    }

    fn deadline(&self) -> Duration {
        let due = if self.awake {
            Some(Duration::ZERO)
        } else {
            self.due
        };
        due.into_iter()
            .fold(self.catch_up.heartbeat_due, Duration::min)
    }

    fn status(&self, env: &Env) -> Status {
        let round = self.at.round;
        let if_here = |holds: bool| self.tip.height + u64::from(holds);
        Status {
            epoch: self.epoch,
            view: number_of(round),
            proposer: self.proposer(round),
            seat: self.seat,
            timed_out: self.at.stage == Stage::TimedOut,
            paused: false,
            proposed_height: if_here(!self.at.blocks.is_empty()),
            certified_height: if_here(!self.at.prepared.is_empty()),
            locked_height: if_here(self.locked_block().is_some()),
            committed_height: self.tip.height,
            timeout: match &self.protocol {
                Protocol::Nccu(timeouts) => nccu::proposal_timeout(&env.config, timeouts, round),
                _ => lbft::timeout(&env.config, round),
            },
            timeouts: env.timeouts,
            pairing_checks: env.pairing_checks,
        }
    }

    fn epoch(&self) -> u64 {
        self.epoch
    }

    fn committee(&self) -> &Committee {
        &self.committee
    }

    fn committed_height(&self) -> u64 {
        self.tip.height
    }

    fn closing_proof(&self) -> Option<&CommitProof> {
        self.closing_proof.as_ref()
    }

    fn may_sit_next(&self, peer: &PeerId) -> bool {
        let executed = self
            .at
            .blocks
            .values()
            .filter(|held| held.execution == Step::Passed);
        (executed.map(|held| held.block.header()))
            .chain(self.closing_proof.iter().map(|proof| &proof.subject.header))
            .filter_map(|header| header.next_committee())
            .any(|committee| committee.involves(peer))
    }

    #[cfg(test)]
    fn items_held(&self) -> usize {
        let at = &self.at;
        let messages = at.proposals.len() + at.instructions.len() + self.catch_up.items_held();
        messages + at.blocks.len() + at.tallies.len() + at.offers.len() + at.jobs.len()
    }
}

fn discard(env: &mut Env, blocks: Vec<Hash>) {
    if !blocks.is_empty() {
        env.actions.push(Action::Discard(blocks));
    }
}
