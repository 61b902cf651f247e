//! The core: one replica per epoch, and the passage from each to the next.

use std::collections::{BTreeMap, VecDeque};
use std::mem::take;
use std::time::Duration;

use crate::archive::Archive;
use crate::env::Env;
use crate::heights::round::height_of;
use crate::journal::Journal;
use crate::replica::{self, Replica};
use crate::types::message::MAX_FETCHED_BLOCKS;
use crate::{
    Action, Anchor, Audience, CommitProof, Committee, Config, ConfigError, Fetch, Input,
    MAX_PAYLOAD_BYTES, Message, PeerId, Record, Signer, Status,
};

/// A peer this many blocks ahead is worth a download at once; the archive may not reach back.
const DOWNLOAD_GAP: u64 = 192;
/// Limits on messages kept for an epoch that has not begun here.
const EARLY_MESSAGES_PER_PEER: usize = 64;
const EARLY_PAYLOAD_BYTES: usize = 32 << 20;

/// One node's consensus state machine. The crate's documentation says how to drive it.
pub struct Core {
    env: Env,
    replica: Box<dyn Replica>,
    paused: bool,
    /// The height and round of each commit that is not yet on disk.
    unsynced_commits: VecDeque<(u64, u64)>,
    /// The round of the last commit of this epoch that is.
    durable_round: Option<u64>,
    /// The proof that ended the previous epoch.
    epoch_proof: Option<Box<CommitProof>>,
    early: BTreeMap<PeerId, Vec<Message>>,
    early_bytes: usize,
    /// The committed height here, and the time, when a peer was first heard to be past it.
    lagging_since: Option<(u64, Duration)>,
}

impl Core {
    /// Starts from the last committed block and the signing record, in the order written.
    /// With no signer the node only observes.
    pub fn new(
        config: Config,
        signer: Option<Box<dyn Signer>>,
        anchor: Anchor,
        records: Vec<Record>,
        now: Duration,
    ) -> Result<Self, ConfigError> {
        config.validate()?;
        let env = Env {
            config,
            signer,
            now,
            journal: Journal::new(records),
            archive: Archive::default(),
            durable_height: 0,
            actions: Vec::new(),
            requests: 0,
            pairing_checks: 0,
            timeouts: 0,
        };
        let mut core = Self {
            replica: replica::start(&env, &anchor),
            env,
            paused: false,
            unsynced_commits: VecDeque::new(),
            durable_round: None,
            epoch_proof: None,
            early: BTreeMap::new(),
            early_bytes: 0,
            lagging_since: None,
        };
        core.adopt(anchor);
        Ok(core)
    }

    /// Takes one input, at `now` since 1970, and gives what to do about it.
    pub fn handle(&mut self, now: Duration, input: Input) -> Vec<Action> {
        self.env.now = self.env.now.max(now);
        match input {
            Input::Message { from, message } => self.on_message(from, message),
            Input::Persisted => self.on_persisted(),
            Input::Committed { height } => self.on_committed(height),
            Input::Pause => self.paused = true,
            Input::Resume(anchor) => {
                self.replica.discard_all(&mut self.env);
                self.restart(*anchor);
            }
            _ if self.paused => {}
            Input::Tick => self.replica.on_tick(&mut self.env),
            answer => self.replica.on_answer(&mut self.env, answer),
        }
        if !self.paused {
            self.replica.settle(&mut self.env);
        }
        for action in &self.env.actions {
            if let Action::Commit { proof, .. } = action {
                self.unsynced_commits
                    .push_back((proof.height(), proof.subject.qc.round));
            }
        }
        self.env.actions.extend(self.env.journal.flush());
        take(&mut self.env.actions)
    }

    /// When to give the next [`Input::Tick`]. Any input may change it.
    pub fn deadline(&self) -> Duration {
        if self.paused || self.replica.closing_proof().is_some() {
            self.env.now + self.env.config.progress_timeout
        } else {
            self.replica.deadline()
        }
    }

    /// Where the node stands.
    pub fn status(&self) -> Status {
        Status {
            paused: self.paused,
            ..self.replica.status(&self.env)
        }
    }

    /// The committee of the current epoch.
    pub fn committee(&self) -> &Committee {
        self.replica.committee()
    }

    /// The part of the signing record that still matters, in order.
    pub fn records(&self) -> Vec<Record> {
        self.env.journal.written().cloned().collect()
    }

    /// The items held that peers can cause, for tests of the bounds on memory.
    #[cfg(test)]
    pub(crate) fn items_held(&self) -> usize {
        self.replica.items_held() + self.early.values().map(Vec::len).sum::<usize>()
    }

    fn restart(&mut self, anchor: Anchor) {
        self.replica = replica::start(&self.env, &anchor);
        self.adopt(anchor);
        self.early_bytes = 0;
        for (from, messages) in take(&mut self.early) {
            messages
                .into_iter()
                .for_each(|message| self.on_message(from, message));
        }
    }

    /// Brings everything but the replica, which is new, into line with `anchor`.
    fn adopt(&mut self, anchor: Anchor) {
        self.paused = false;
        self.unsynced_commits.clear();
        self.env.durable_height = self.replica.committed_height();
        let last = anchor.proof.as_ref().map(|proof| &proof.subject.qc);
        self.durable_round = last
            .filter(|qc| qc.epoch == self.replica.epoch())
            .map(|qc| qc.round);
        self.env
            .journal
            .prune(self.replica.epoch(), self.durable_round);
        if let Some(proof) = anchor.proof
            && proof.subject.header.next_committee().is_some()
        {
            self.env.archive.push_tail(&proof);
            self.epoch_proof = Some(Box::new(proof));
        }
    }

    fn on_persisted(&mut self) {
        for message in self.env.journal.finish_write() {
            if message.epoch() == Some(self.replica.epoch()) {
                self.replica.release(&mut self.env, message);
            }
        }
        self.env
            .journal
            .prune(self.replica.epoch(), self.durable_round);
    }

    fn on_committed(&mut self, height: u64) {
        while let Some((height, round)) = self.unsynced_commits.pop_front_if(|at| at.0 <= height) {
            self.env.durable_height = height;
            self.durable_round = Some(round);
        }
        self.replica.wake();
        if !self.paused
            && self.unsynced_commits.is_empty()
            && let Some(proof) = self.replica.closing_proof().cloned()
        {
            let committee = self.committee().clone();
            // Incoming validators saw none of the votes, and must not wait for a heartbeat.
            let news = Message::EpochProof(Box::new(proof.clone()));
            self.env.send(Audience::Outsiders(committee.clone()), news);
            self.restart(Anchor {
                committee,
                proof: Some(proof),
            });
        }
    }

    fn on_message(&mut self, from: PeerId, message: Message) {
        match &message {
            Message::Fetch(fetch) => return self.serve(from, fetch),
            _ if self.paused => return,
            Message::Heartbeat(heartbeat) => self.note_height(from, heartbeat.committed_height),
            Message::Progress(progress) => {
                self.note_height(from, height_of(progress.round).saturating_sub(1));
            }
            _ => {}
        }
        let epoch = message.epoch().unwrap_or(self.replica.epoch());
        if epoch == self.replica.epoch() {
            self.replica.on_message(&mut self.env, from, message);
        } else if epoch == self.replica.epoch() + 1 {
            self.keep_early(from, message);
        } else if let Some(proof) = &self.epoch_proof
            && proof.subject.header.epoch == epoch
            // Votes of the old epoch trail in from healthy peers; these come from stuck ones.
            && matches!(message, Message::Heartbeat(_) | Message::ViewChange(_) | Message::Progress(_))
        {
            self.env.reply(from, Message::EpochProof(proof.clone()));
        }
    }

    /// Keeps the first messages of the next epoch from those who got there sooner.
    fn keep_early(&mut self, from: PeerId, message: Message) {
        let bytes = match &message {
            vote if vote.is_vote() => 0,
            Message::Proposal(proposal) => proposal.block.encoded_size() + proposal.extra_size(),
            _ => return,
        };
        if self.replica.may_sit_next(&from) && self.early_bytes + bytes <= EARLY_PAYLOAD_BYTES {
            let kept = self.early.entry(from).or_default();
            if kept.len() < EARLY_MESSAGES_PER_PEER {
                self.early_bytes += bytes;
                kept.push(message);
            }
        }
    }

    /// Asks for a download when a peer is far ahead, or stays ahead while nothing commits here.
    fn note_height(&mut self, peer: PeerId, height: u64) {
        let own = self.replica.committed_height();
        if height <= own {
            return;
        }
        let since = match self.lagging_since {
            Some((at, since)) if at == own => since,
            _ => self.lagging_since.insert((own, self.env.now)).1,
        };
        let stuck = self.env.now >= since + 2 * self.env.config.heartbeat_period();
        if stuck || height - own > DOWNLOAD_GAP {
            self.env.actions.push(Action::Behind { peer, height });
        }
    }

    fn serve(&mut self, peer: PeerId, fetch: &Fetch) {
        let (mut answer, mut bytes) = (Vec::new(), 0);
        for found in self
            .replica
            .serve(&self.env, fetch)
            .take(MAX_FETCHED_BLOCKS)
        {
            bytes += found.block.encoded_size();
            if !answer.is_empty() && bytes > MAX_PAYLOAD_BYTES {
                break;
            }
            answer.push(found);
        }
        if !answer.is_empty() {
            self.env.reply(peer, Message::Fetched(answer));
        }
    }
}
