//! Making up for lost and early messages: heartbeats, resending, and fetching decided blocks.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use super::guard::Phase;
use super::round::{NIL, height_of, number_of};
use super::{Fault, Replica, round_of};
use crate::env::Env;
use crate::{Audience, Fetch, Fetched, Message, PeerId, Progress};

/// While heights keep being decided, validators get one heartbeat in this many: each is N² messages.
const QUIET_BEATS: u64 = 8;
/// Messages are kept for this many later heights, and this many from each peer.
const EARLY_HEIGHTS: u64 = 2;
const EARLY_MESSAGES_PER_PEER: usize = 8;
/// The peers whose answer to a fetch is awaited or held.
const MAX_DOWNLOADS: usize = 4;

#[derive(Default)]
pub(super) struct CatchUp {
    pub heartbeat_due: Duration,
    beats: u64,
    /// When each seat may next be helped, so that heartbeats cannot be used to draw a flood.
    help_due: Vec<Duration>,
    early: BTreeMap<PeerId, Vec<Message>>,
    /// A peer that seems to have decided up to a height that this node has not.
    lead: Option<(PeerId, u64)>,
    /// The peer that brought the last decision.
    pub source: Option<PeerId>,
    fetch_due: Option<Duration>,
    fetches: u64,
    /// Unverified blocks from the peers that were asked, lowest first.
    downloads: VecDeque<(PeerId, VecDeque<Fetched>)>,
}

impl CatchUp {
    pub(super) fn new(seats: usize) -> Self {
        Self {
            help_due: vec![Duration::ZERO; seats],
            ..Self::default()
        }
    }

    pub(super) fn forget(&mut self, peer: &PeerId) {
        self.early.remove(peer);
        self.downloads.retain(|(from, _)| from != peer);
        self.lead.take_if(|(from, _)| from == peer);
        self.source.take_if(|from| from == peer);
    }

    /// Gives the messages that were kept, now that a height has ended.
    pub(super) fn next_height(&mut self) -> impl Iterator<Item = (PeerId, Message)> + use<> {
        self.fetch_due = None;
        let early = std::mem::take(&mut self.early).into_iter();
        early.flat_map(|(from, messages)| messages.into_iter().map(move |message| (from, message)))
    }

    #[cfg(test)]
    pub(super) fn items_held(&self) -> usize {
        let downloaded = self.downloads.iter().map(|(_, blocks)| blocks.len());
        self.early.values().map(Vec::len).chain(downloaded).sum()
    }
}

impl Replica {
    pub(super) fn beat(&mut self, env: &mut Env) {
        if env.now < self.catch_up.heartbeat_due {
            return;
        }
        self.catch_up.heartbeat_due = env.now + env.config.heartbeat_period();
        self.retry_failed_jobs(env);
        let patience = env.config.block_interval + env.config.heartbeat_period();
        let is_moving = self.seat.is_some() && env.now < self.at.began + patience;
        let to = if is_moving && !self.catch_up.beats.is_multiple_of(QUIET_BEATS) {
            Audience::Outsiders(self.committee.clone())
        } else {
            Audience::Everyone
        };
        self.catch_up.beats += 1;
        env.send(to, self.progress());
        // Only a wrong verdict takes this node's votes out of its own tallies.
        self.at
            .sent
            .clone()
            .into_iter()
            .for_each(|message| self.count_own(message));
    }

    fn may_help(&mut self, env: &Env, seat: u32) -> bool {
        let due = &mut self.catch_up.help_due[seat as usize];
        let may = env.now >= *due;
        if may {
            *due = env.now + env.config.heartbeat_period() / 2;
        }
        may
    }

    /// Sends a validator that is stuck at this height what it may have lost.
    pub(super) fn resend(&mut self, env: &mut Env, seat: u32, theirs: &Progress) {
        // What left only just now is more likely on its way than lost.
        let is_slow = env.now
            >= self.at.began + env.config.block_interval + env.config.heartbeat_period() / 2;
        if !is_slow || !self.may_help(env, seat) {
            return;
        }
        let peer = self.committee.member(seat).identity;
        for message in &self.at.sent {
            let is_lacking = match round_of(message) {
                round if message.is_vote() => round >= Some(theirs.round),
                round => round == Some(theirs.round) && !theirs.has_proposal,
            };
            if is_lacking {
                env.reply(peer, message.clone());
            }
        }
    }

    /// Votes of a decided height trail in from healthy peers. A heartbeat comes from a stuck one.
    pub(super) fn on_past(&mut self, env: &mut Env, from: PeerId, message: &Message) {
        if matches!(message, Message::Progress(_))
            && let Some(qc) = self.tip_qc.clone()
            && self
                .committee
                .seat_of(&from)
                .is_some_and(|seat| self.may_help(env, seat))
        {
            env.reply(from, Message::Validate(Box::new(qc)));
        }
    }

    /// Keeps a message for a height that is near, and takes it as a sign of being behind.
    pub(super) fn on_future(
        &mut self,
        from: PeerId,
        height: u64,
        message: Message,
    ) -> Result<(), Fault> {
        self.awake |= self.catch_up.lead.replace((from, height - 1)).is_none();
        if height > self.height() + EARLY_HEIGHTS || !self.committee.involves(&from) {
            return Ok(());
        }
        let mut parent_qc = None;
        match &message {
            Message::Proposal(proposal) => {
                let round = proposal.block.header().round;
                if number_of(round) > 0 || !self.is_proposer(&from, round) {
                    return Ok(());
                }
                parent_qc = proposal.parent_qc.clone();
            }
            Message::EpochProof(_) => return Ok(()),
            _ => {}
        }
        let kept = self.catch_up.early.entry(from).or_default();
        if kept.len() < EARLY_MESSAGES_PER_PEER {
            kept.push(message);
        }
        let decision = parent_qc.filter(|qc| height_of(qc.round) == self.height());
        decision.map_or(Ok(()), |qc| self.offer(from, Phase::Commit, *qc))
    }

    /// Asks for the decided block if that is missing, or for whatever a peer ahead has decided.
    pub(super) fn fetch(&mut self, env: &mut Env) {
        let decided = self.at.decision.as_ref().map(|qc| qc.block);
        let missing = decided.filter(|block| !self.at.blocks.contains_key(block));
        let lead = self
            .catch_up
            .lead
            .filter(|(_, height)| *height >= self.height());
        self.catch_up.lead = lead;
        if self.closing_proof.is_some()
            || (missing.is_none() && (decided.is_some() || lead.is_none()))
        {
            return;
        }
        let is_level = lead.is_none_or(|(_, height)| height == self.height());
        if missing.is_none() && is_level && self.is_checking(Phase::Commit, self.at.round, false) {
            return;
        }
        // A validator waits a moment, since a certificate often overtakes its block.
        let is_sent_blocks = self.seat.or(self.proposer_seat).is_some();
        let patience = match missing {
            Some(_) if !is_sent_blocks => Duration::ZERO,
            _ => env.config.heartbeat_period() / 5,
        };
        let due = *self.catch_up.fetch_due.get_or_insert(env.now + patience);
        if !self.is_due(env, due) {
            return;
        }
        let again = env.now + env.config.heartbeat_period() / 2;
        self.catch_up.fetch_due = Some(again);
        self.is_due(env, again);

        // The likeliest peer, and each validator in turn in case that one is faulty.
        self.catch_up.fetches += 1;
        let turn = self
            .committee
            .proposer(self.catch_up.fetches + u64::from(self.seat.unwrap_or(0)));
        let next = (Some(turn) != self.seat).then(|| self.committee.member(turn).identity);
        let likeliest = self
            .catch_up
            .lead
            .take()
            .map(|(peer, _)| peer)
            .or(self.catch_up.source);
        for peer in likeliest
            .into_iter()
            .chain(next.filter(|next| Some(*next) != likeliest))
        {
            let downloads = &mut self.catch_up.downloads;
            if downloads.iter().all(|(asked, _)| *asked != peer) {
                if downloads.len() == MAX_DOWNLOADS {
                    let idle = downloads.iter().position(|(_, blocks)| blocks.is_empty());
                    downloads.remove(idle.unwrap_or(0));
                }
                downloads.push_back((peer, VecDeque::new()));
            }
            let (round, block) = (self.at.round, missing.unwrap_or(NIL));
            env.reply(
                peer,
                Message::Fetch(Fetch {
                    round,
                    block,
                    above_height: self.tip.height,
                }),
            );
        }
    }

    pub(super) fn on_fetched(&mut self, from: PeerId, blocks: Vec<Fetched>) {
        let decided = self.at.decision.as_ref().map(|qc| qc.block);
        if let Some(first) = blocks
            .first()
            .filter(|first| Some(first.block.hash()) == decided)
        {
            self.hold_block(first.block.clone());
        }
        let mut downloads = self.catch_up.downloads.iter_mut();
        if let Some((_, held)) = downloads.find(|(asked, _)| *asked == from) {
            *held = blocks.into();
            self.awake = true;
        }
    }

    /// A downloaded block is taken only once a verified certificate has decided on it.
    pub(super) fn take_up_downloads(&mut self, env: &mut Env) {
        let height = self.height();
        let mut next = Vec::new();
        for (from, blocks) in &mut self.catch_up.downloads {
            while blocks
                .pop_front_if(|old| old.block.height() < height)
                .is_some()
            {}
            if let Some(first) = blocks
                .front_mut()
                .filter(|first| first.block.height() == height)
            {
                next.push((*from, first.block.clone(), first.qc.take()));
            }
        }
        for (from, block, qc) in next {
            let is_decided = self
                .at
                .decision
                .as_ref()
                .is_some_and(|qc| qc.block == block.hash());
            if is_decided && !self.at.blocks.contains_key(&block.hash()) {
                self.hold_block(block);
            } else if let Some(Err(fault)) = qc.map(|qc| self.offer(from, Phase::Commit, qc)) {
                self.blame(env, from, fault);
            }
        }
    }
}
