//! One node around its core: a disk that loses unsynced writes, and the application's states.

use std::collections::BTreeMap;
use std::time::Duration;

use super::chain::{Chain, PENALTY};
use super::crypto::key_of;
use super::oracle::Oracle;
use crate::journal::signed_message;
use crate::{
    Action, Anchor, Audience, CertifiedBlock, CommitProof, Core, Evidence, Hash, Input, Message,
    Record, RequestId,
};

/// What is left of an action once the process has done its part.
pub(crate) enum Effect {
    Send(Audience, Message),
    /// A BLS check's answer, and the request that it answers.
    Sidecar(RequestId, Input),
    Application(Input),
    /// The answer of an Ed25519 check, which takes no sidecar.
    Local(Input),
    /// [`Process::finish_write`] is due.
    Write,
    /// [`Process::finish_commits`] is due, for this height.
    Commit(u64),
    /// This key has blocks to download.
    Behind(usize),
    None,
}

/// The blocks and the proof of one commit.
pub(crate) type Commit = (Vec<CertifiedBlock>, CommitProof);

pub(crate) struct Process {
    pub key: usize,
    pub core: Option<Core>,
    /// The synced part of the signing record.
    pub records: Vec<Record>,
    pub writing: Vec<Record>,
    pub commits: Vec<Commit>,
    durable_height: u64,
    /// The state root after each executed block that is not committed.
    states: BTreeMap<Hash, Hash>,
    /// Makes every payload different, in twins and after restarts too.
    next_payload: u64,
    pub evidence: Vec<Evidence>,
    pub blamed: Vec<usize>,
}

impl Process {
    pub(crate) fn new(key: usize, instance: usize) -> Self {
        Self {
            key,
            core: None,
            records: Vec::new(),
            writing: Vec::new(),
            commits: Vec::new(),
            durable_height: 0,
            states: BTreeMap::new(),
            next_payload: (instance as u64) << 32,
            evidence: Vec::new(),
            blamed: Vec::new(),
        }
    }

    pub(crate) fn start(&mut self, chain: &Chain, now: Duration) {
        let signer = Some(chain.crypto.signer(self.key));
        let core = Core::new(
            chain.config.clone(),
            signer,
            self.anchor(chain),
            self.records.clone(),
            now,
        );
        self.core = Some(core.expect("simulated settings are in range"));
    }

    /// Of the write under way, the first `surviving_records` reach the disk.
    pub(crate) fn crash(&mut self, surviving_records: usize) {
        self.core = None;
        self.records
            .extend(self.writing.drain(..).take(surviving_records));
        let durable = self.durable_height;
        self.commits.retain(|(_, proof)| proof.height() <= durable);
        self.states.clear();
    }

    pub(crate) fn height(&self) -> u64 {
        self.commits.last().map_or(0, |(_, proof)| proof.height())
    }

    pub(crate) fn anchor(&self, chain: &Chain) -> Anchor {
        let mut subjects = self
            .commits
            .iter()
            .rev()
            .map(|(_, proof)| &proof.subject.header);
        let committee = subjects.find_map(|header| header.next_committee());
        Anchor {
            committee: committee.unwrap_or(&chain.genesis_committee).clone(),
            proof: self.commits.last().map(|(_, proof)| proof.clone()),
        }
    }

    pub(crate) fn finish_write(&mut self) -> Input {
        self.records.append(&mut self.writing);
        Input::Persisted
    }

    /// Replaces the signing record with its live part, between writes.
    pub(crate) fn compact(&mut self) {
        if let Some(core) = self.core.as_ref().filter(|_| self.writing.is_empty()) {
            self.records = core.records();
        }
    }

    pub(crate) fn finish_commits(&mut self, height: u64) -> Input {
        self.durable_height = self.durable_height.max(height);
        Input::Committed { height }
    }

    /// The durable commits that reach above `height`.
    pub(crate) fn commits_above(&self, height: u64) -> Vec<Commit> {
        let is_wanted =
            |commit: &&Commit| (height + 1..=self.durable_height).contains(&commit.1.height());
        self.commits.iter().filter(is_wanted).cloned().collect()
    }

    /// Stores a download while the core is paused.
    pub(crate) fn adopt(
        &mut self,
        chain: &Chain,
        oracle: &mut Oracle,
        commits: Vec<Commit>,
    ) -> Input {
        for (mut blocks, proof) in commits {
            blocks.retain(|certified| certified.block.height() > self.height());
            if !blocks.is_empty() {
                self.store(chain, oracle, blocks, proof);
            }
        }
        self.durable_height = self.height();
        oracle.tally.downloads += 1;
        Input::Resume(Box::new(self.anchor(chain)))
    }

    fn store(
        &mut self,
        chain: &Chain,
        oracle: &mut Oracle,
        blocks: Vec<CertifiedBlock>,
        proof: CommitProof,
    ) {
        let mut parent = self.tip(chain).0;
        for CertifiedBlock { block, .. } in &blocks {
            oracle.require(
                self.key,
                block.header().parent == parent,
                "committed a block out of order",
            );
            parent = block.hash();
        }
        oracle.see_commit(chain, self.key, &blocks, &proof);
        self.commits.push((blocks, proof));
    }

    /// The last committed block and its state.
    fn tip(&self, chain: &Chain) -> (Hash, Hash) {
        match self.commits.last() {
            Some((_, proof)) => (proof.subject.qc.block, proof.subject.header.state_root),
            None => (chain.config.genesis, Hash::default()),
        }
    }

    fn state_of(&self, chain: &Chain, oracle: &mut Oracle, block: &Hash) -> Hash {
        let (tip, tip_state) = self.tip(chain);
        let state = self
            .states
            .get(block)
            .copied()
            .or((tip == *block).then_some(tip_state));
        oracle.require(
            self.key,
            state.is_some(),
            "built on a block whose state it did not have",
        );
        state.unwrap_or_default()
    }

    /// Does an action's work, and checks that the core kept its side of the contract.
    pub(crate) fn perform(&mut self, chain: &Chain, oracle: &mut Oracle, action: Action) -> Effect {
        match action {
            Action::Send { to, message } => {
                oracle.require(
                    self.key,
                    self.has_recorded(&message),
                    "sent a signature before it was on disk",
                );
                oracle.see_message(chain, self.key, &message);
                return Effect::Send(to, message);
            }
            Action::Persist(records) => {
                oracle.require(
                    self.key,
                    self.writing.is_empty(),
                    "began a write during another",
                );
                self.writing = records;
                return Effect::Write;
            }
            Action::Aggregate {
                id,
                committee,
                groups,
                ..
            } => {
                let (signature, rejected) = chain.crypto.aggregate(&committee, &groups);
                return Effect::Sidecar(
                    id,
                    Input::Aggregated {
                        id,
                        signature,
                        rejected,
                    },
                );
            }
            Action::VerifyCertificate {
                id,
                committee,
                certificate,
                ..
            } => {
                let valid = chain.crypto.verify_certificate(&committee, &certificate);
                return Effect::Sidecar(id, Input::Verified { id, valid });
            }
            Action::VerifySignature { id, check } => {
                let answer = Input::Verified {
                    id,
                    valid: chain.crypto.verify(&check),
                };
                return match check.scheme {
                    crate::Scheme::Identity => Effect::Local(answer),
                    _ => Effect::Sidecar(id, answer),
                };
            }
            Action::Build { id, draft } => {
                self.next_payload += 1;
                let unique = self.next_payload.to_be_bytes();
                let payload = if draft.header().impeachment {
                    PENALTY
                } else {
                    &unique
                };
                let parent_state = self.state_of(chain, oracle, &draft.header().parent);
                let outcome = chain.execute(parent_state, draft.header(), payload);
                let block = draft.seal(
                    payload.to_vec().into(),
                    outcome.expect("the payload is valid"),
                );
                self.states.insert(block.hash(), block.header().state_root);
                return Effect::Application(Input::Built { id, block });
            }
            Action::Execute { id, block } => {
                let parent_state = self.state_of(chain, oracle, &block.header().parent);
                let outcome = chain.execute(parent_state, block.header(), block.payload());
                self.states.extend(
                    outcome
                        .as_ref()
                        .map(|outcome| (block.hash(), outcome.state_root)),
                );
                return Effect::Application(Input::Executed { id, outcome });
            }
            Action::Discard(blocks) => self.states.retain(|block, _| !blocks.contains(block)),
            Action::Commit { blocks, proof } => {
                for certified in &blocks {
                    let executed = self.states.remove(&certified.qc.block).is_some();
                    oracle.require(
                        self.key,
                        executed,
                        "committed a block that it had not executed",
                    );
                }
                self.store(chain, oracle, blocks, *proof);
                return Effect::Commit(self.height());
            }
            Action::Behind { peer, .. } => return Effect::Behind(key_of(&peer)),
            Action::Evidence(evidence) => {
                let committee = &oracle.committees[evidence.epoch() as usize];
                let offender = evidence
                    .culprit(committee)
                    .map(|member| key_of(&member.identity));
                let proved = (evidence.check(&chain.config.genesis, committee))
                    .is_ok_and(|checks| checks.iter().all(|check| chain.crypto.verify(check)));
                oracle.require(
                    self.key,
                    proved && offender.is_some_and(|key| oracle.faulty[key]),
                    "brought false evidence",
                );
                oracle.tally.evidence += u64::from(!oracle.faulty[self.key]);
                self.evidence.push(evidence);
            }
            Action::Blame { peer, .. } => {
                oracle.require(
                    self.key,
                    oracle.faulty[key_of(&peer)],
                    "blamed an honest peer",
                );
                oracle.tally.blames += u64::from(!oracle.faulty[self.key]);
                self.blamed.push(key_of(&peer));
            }
            Action::Diverged { .. } => oracle.require(self.key, false, "refused a certified block"),
        }
        Effect::None
    }

    fn has_recorded(&self, message: &Message) -> bool {
        !(message.is_vote() || matches!(message, Message::Proposal(_) | Message::ViewChange(_)))
            || self
                .records
                .iter()
                .rev()
                .any(|record| signed_message(record).as_ref() == Some(message))
    }

    #[cfg(test)]
    pub(crate) fn holds_state(&self, block: &Hash) -> bool {
        self.states.contains_key(block)
    }

    #[cfg(test)]
    pub(crate) fn states_held(&self) -> usize {
        self.states.len()
    }
}
