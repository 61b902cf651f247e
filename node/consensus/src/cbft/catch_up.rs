//! Making up for lost messages: heartbeats, resending, and fetching blocks by hash.

use std::iter::successors;
use std::time::Duration;

use super::tree::{Key, Step, key_of, parent_key};
use super::{Fault, Replica};
use crate::env::Env;
use crate::replica::Replica as _;
use crate::types::message::MAX_FETCHED_BLOCKS;
use crate::{Audience, CommitProof, Fetch, Fetched, Heartbeat, Message, PeerId};

/// While QCs keep coming, members get one heartbeat in this many: each is N² messages.
const QUIET_BEATS: u64 = 8;
/// Messages go astray most at a start or a new epoch, so the first heartbeats go to all.
const OPENING_BEATS: u64 = 4;
/// Proposals sent again for one heartbeat.
const MAX_RESENT_PROPOSALS: usize = 4;

pub(super) struct CatchUp {
    pub heartbeat_due: Duration,
    beats: u64,

    /// When each seat may next be helped, so that heartbeats cannot be used to draw a flood.
    help_due: Vec<Duration>,
    pub fetch_due: Option<Duration>,
    fetches: usize,
    /// The peer that last showed that it knows more than this node.
    pub source: Option<PeerId>,
    /// Whether this node is too far behind to fetch its way back.
    pub stranded: bool,
}

impl CatchUp {
    pub(super) fn new(seats: usize, now: Duration) -> Self {
        Self {
            heartbeat_due: now,
            beats: 0,

            help_due: vec![Duration::ZERO; seats],
            fetch_due: None,
            fetches: 0,
            source: None,
            stranded: false,
        }
    }
}

impl Replica {
    pub(super) fn beat(&mut self, env: &mut Env) {
        if env.now < self.catch_up.heartbeat_due {
            return;
        }
        self.catch_up.heartbeat_due = env.now + env.config.heartbeat_period();
        self.catch_up.beats += 1;
        self.retry_failed_jobs(env);
        let beats = self.catch_up.beats;
        let patience = env.config.block_interval + 2 * env.config.heartbeat_period();
        let is_moving = self.is_voting() && env.now < self.pacemaker.last_progress + patience;
        let to = if is_moving && beats > OPENING_BEATS && !beats.is_multiple_of(QUIET_BEATS) {
            Audience::Outsiders(self.committee.clone())
        } else {
            Audience::Everyone
        };
        env.send(to, self.heartbeat(env.now));

        if let Some(seat) = self.seat {
            // Only a restart or a wrong verdict takes this node's vote out of its own tally.
            if let Some(vote) = self.released.vote.clone() {
                self.count_vote(seat, &vote);
            }
            if let Some(change) = self
                .released
                .view_change
                .as_ref()
                .filter(|own| own.view == self.view())
            {
                env.send(
                    Audience::Members(self.committee.clone()),
                    Message::ViewChange(change.clone()),
                );
            }
        }
    }

    fn heartbeat(&self, now: Duration) -> Message {
        let is_held = |round: &u64| {
            self.tree
                .in_round(*round)
                .any(|(_, node)| node.offered.is_some())
        };
        let mut awaited_round = self.next_round();
        while is_held(&awaited_round) {
            awaited_round += 1;
        }
        Message::Heartbeat(Box::new(Heartbeat {
            epoch: self.epoch,
            view: self.view(),
            proposed_height: self.tree.proposed_height(),
            certified_height: self.tree.certified_height(),
            committed_height: self.committed_height(),
            awaited_round,
            clock_micros: now.as_micros() as u64,
            highest_qc: self.tree.highest_qc().cloned(),
            view_change_qc: self.admission().cloned(),
        }))
    }

    pub(super) fn on_heartbeat(
        &mut self,
        env: &mut Env,
        from: PeerId,
        heartbeat: Heartbeat,
    ) -> Result<(), Fault> {
        if let Some(seat) = self.committee.seat_of(&from)
            && env.now >= self.catch_up.help_due[seat as usize]
            && self.help(env, from, &heartbeat)
        {
            self.catch_up.help_due[seat as usize] = env.now + env.config.heartbeat_period() / 2;
        }
        if let Some(windows) = &mut self.windows
            && let Some(seat) = self
                .committee
                .seat_of(&from)
                .filter(|seat| Some(*seat) != self.seat)
        {
            windows.hear_clock(seat, heartbeat.clock_micros);
        }
        self.offer_standing(from, heartbeat.highest_qc, heartbeat.view_change_qc)
    }

    /// Sends a member what its heartbeat shows that it lacks, and says whether there was anything.
    fn help(&self, env: &mut Env, peer: PeerId, theirs: &Heartbeat) -> bool {
        let before = env.actions.len();
        let their_highest = theirs.highest_qc.as_ref().map(|qc| qc.round);
        // Any heartbeat is a little stale on arrival, and answering those would never end.
        if theirs.view < self.view().saturating_sub(1) {
            env.reply(peer, self.heartbeat(env.now));
        }
        if let Some(vote) = &self.released.vote
            && Some(vote.round) > their_highest.max(self.highest_round())
            && self.rules.view_of(vote.round) >= theirs.view
        {
            env.reply(peer, Message::Vote(vote.clone()));
        }
        // A proposal that left only just now is more likely on its way than lost.
        let lost_before = env.now.saturating_sub(env.config.heartbeat_period() / 2);
        let lost = self.released.proposals.iter().filter(|(sent, proposal)| {
            let round = proposal.block.header().round;
            *sent <= lost_before && round >= theirs.awaited_round && round >= self.next_round()
        });
        for (_, proposal) in lost.take(MAX_RESENT_PROPOSALS) {
            env.reply(peer, Message::Proposal(proposal.clone()));
        }
        env.actions.len() > before
    }

    fn wanted(&self) -> impl Iterator<Item = Key> {
        let is_coming = |key: &Key| self.tree.nodes.contains_key(key) && self.expects_qc(*key);
        self.tree
            .missing()
            .filter(move |key| !self.catch_up.stranded && !is_coming(key))
    }

    /// A validator waits a moment before it asks, since a QC often overtakes its block.
    pub(super) fn plan_fetch(&mut self, env: &Env) {
        if self.wanted().next().is_none() {
            self.catch_up.fetch_due = None;
        } else {
            let patience = self
                .seat
                .map_or(Duration::ZERO, |_| env.config.heartbeat_period() / 5);
            self.catch_up.fetch_due.get_or_insert(env.now + patience);
        }
    }

    /// Asks for the highest missing block, which brings its ancestors. A block on an abandoned
    /// branch may be gone everywhere, so the other missing blocks take turns as well.
    pub(super) fn fetch(&mut self, env: &mut Env) {
        if self.catch_up.fetch_due.is_none_or(|due| env.now < due) {
            return;
        }
        self.catch_up.fetch_due = Some(env.now + env.config.heartbeat_period() / 2);
        self.catch_up.fetches += 1;
        let turn = self.catch_up.fetches;
        let mut wanted: Vec<Key> = self.wanted().collect();
        wanted.sort_unstable();
        wanted.dedup();
        let Some(&highest) = wanted.last() else {
            return;
        };

        let own = self.seat.unwrap_or(0) as usize;
        let others = self.committee.size() - usize::from(self.seat.is_some());
        let member = |step: usize| {
            let seat = (own + 1 + step.checked_rem(others)?) % self.committee.size();
            Some(self.committee.members()[seat].identity)
        };
        let first = self.catch_up.source.or(member(turn + 1));
        let second = member(turn).filter(|peer| Some(*peer) != first);
        // Over the turns, every missing block is asked of every member.
        let other = wanted[wanted.len() - 1 - (turn / others.max(1)) % wanted.len()];
        let mut asks = vec![(first, highest), (second, highest)];
        if other != highest {
            asks.extend([(first, other), (second, other)]);
        }
        let is_whole = |key: &Key| self.tree.qc(key).is_some();
        let whole = (self.tree.nodes.iter().filter(|(_, node)| node.needed))
            .take_while(|(key, node)| node.execution == Step::Passed && is_whole(key));
        let above_height = whole
            .last()
            .map_or(self.committed_height(), |(_, node)| node.block.height());
        for (peer, (round, block)) in asks {
            if let Some(peer) = peer {
                env.reply(
                    peer,
                    Message::Fetch(Fetch {
                        round,
                        block,
                        above_height,
                    }),
                );
            }
        }
    }

    /// The block asked for, then its ancestors above the height given.
    pub(super) fn ancestry<'a>(
        &'a self,
        env: &'a Env,
        fetch: &Fetch,
    ) -> impl Iterator<Item = Fetched> + use<'a> {
        let find = |key: Key| match self.tree.nodes.get(&key) {
            Some(node) => Some(Fetched {
                block: node.block.clone(),
                qc: self.tree.qc(&key).cloned(),
            }),
            None => env.archive.get(&key.1).map(Fetched::from),
        };
        let above = fetch.above_height;
        successors(find((fetch.round, fetch.block)), move |child| {
            find(parent_key(child.block.header())?).filter(|parent| parent.block.height() > above)
        })
    }

    /// Takes only blocks that a verified QC vouches for, directly or through parent hashes.
    pub(super) fn on_fetched(
        &mut self,
        env: &mut Env,
        from: PeerId,
        blocks: Vec<Fetched>,
    ) -> Result<(), Fault> {
        for Fetched { block, qc } in blocks {
            let key = key_of(&block);
            if self.catch_up.stranded
                || Some(key.0) <= self.tree.root.round
                || !self.tree.needs(&key)
            {
                break;
            }
            if !self.tree.nodes.contains_key(&key) {
                self.tree.insert(block);
                self.catch_up.source = Some(from);
                self.catch_up.fetch_due = Some(env.now);
                self.awake = true;
            }
            if let Some(qc) = qc {
                if (qc.round, qc.block) != key {
                    return Err("sent a block with the QC of another");
                }
                self.offer_qc(from, qc)?;
            }
        }
        Ok(())
    }

    /// The proof's QCs are taken like any others, and its blocks are then fetched.
    pub(super) fn on_epoch_proof(
        &mut self,
        env: &Env,
        from: PeerId,
        proof: CommitProof,
    ) -> Result<(), Fault> {
        (proof.check(&env.config, self.epoch, &self.committee))
            .map_err(|_| "sent an epoch proof that proves nothing")?;
        let mut newest_first = proof
            .descendants
            .into_iter()
            .rev()
            .chain([proof.subject])
            .take(MAX_FETCHED_BLOCKS);
        newest_first.try_for_each(|link| self.offer_qc(from, link.qc))
    }
}
