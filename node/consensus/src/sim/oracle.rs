//! The all-seeing observer that checks what honest nodes do.

use std::collections::BTreeMap;

use super::chain::Chain;
use crate::{Block, CertifiedBlock, CommitProof, Committee, Hash, Message};

/// A way in which a run failed. Nodes are named by their position in the population.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Violation {
    /// Two honest nodes committed different blocks at this height.
    #[error("fork: honest nodes committed different blocks at height {0}")]
    Fork(u64),
    /// This honest node signed two different messages where it may sign one.
    #[error("honest node {0} signed twice")]
    DoubleSignature(usize),
    /// This honest node did not commit again once the network was calm.
    #[error("stall: honest node {0} did not commit again")]
    Stall(usize),
    /// This honest node broke another promise.
    #[error("honest node {0} {1}")]
    Misconduct(usize, &'static str),
}

/// Counts of what happened, which show that the runs reach what they are meant to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    /// Inputs handled.
    pub steps: u64,
    /// Blocks committed.
    pub blocks: u64,
    /// Epochs ended.
    pub epochs: u64,
    /// View changes signed by honest nodes, or their votes that open a round after the first.
    pub view_changes: u64,
    /// Processes killed.
    pub crashes: u64,
    /// Downloads by nodes that had fallen behind.
    pub downloads: u64,
    /// Offences that honest nodes proved.
    pub evidence: u64,
    /// Faults that honest nodes blamed on a peer.
    pub blames: u64,
}

impl std::ops::AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.steps += other.steps;
        self.blocks += other.blocks;
        self.epochs += other.epochs;
        self.view_changes += other.view_changes;
        self.crashes += other.crashes;
        self.downloads += other.downloads;
        self.evidence += other.evidence;
        self.blames += other.blames;
    }
}

impl std::fmt::Display for Tally {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self {
            steps,
            blocks,
            epochs,
            view_changes,
            crashes,
            downloads,
            evidence,
            blames,
        } = self;
        write!(
            f,
            "{steps} steps, {blocks} blocks, {epochs} epochs, {view_changes} view changes, \
             {crashes} crashes, {downloads} downloads, {evidence} offences proved, {blames} blames"
        )
    }
}

/// All that one honest key has sent in one epoch, through any number of restarts.
#[derive(Default)]
struct Signed {
    proposals: BTreeMap<u64, Hash>,
    votes: BTreeMap<u64, Hash>,
    prepares: BTreeMap<u64, Hash>,
    view_changes: BTreeMap<u64, Option<u64>>,
    highest_parent: Option<u64>,
}

pub(crate) struct Oracle {
    pub faulty: Vec<bool>,
    pub violations: Vec<Violation>,
    pub tally: Tally,
    /// The committed chain, from height 1.
    pub committed: Vec<Hash>,
    pub committees: Vec<Committee>,
    /// Every block that was ever proposed or committed.
    pub blocks: BTreeMap<Hash, Block>,
    signed: BTreeMap<(usize, u64), Signed>,
}

/// Whether the value differs from an earlier one at its position, or `None` if it is the first.
fn differs<T: PartialEq + Copy>(
    seen: &mut BTreeMap<u64, T>,
    position: u64,
    value: T,
) -> Option<bool> {
    seen.insert(position, value).map(|earlier| earlier != value)
}

impl Oracle {
    pub(crate) fn new(chain: &Chain, faulty: &[usize]) -> Self {
        Self {
            faulty: (0..chain.population.len())
                .map(|key| faulty.contains(&key))
                .collect(),
            violations: Vec::new(),
            tally: Tally::default(),
            committed: Vec::new(),
            committees: vec![chain.genesis_committee.clone()],
            blocks: BTreeMap::new(),
            signed: BTreeMap::new(),
        }
    }

    pub(crate) fn require(&mut self, key: usize, holds: bool, otherwise: &'static str) {
        if !holds && !self.faulty[key] {
            self.violations.push(Violation::Misconduct(key, otherwise));
        }
    }

    pub(crate) fn see_block(&mut self, block: &Block) {
        self.blocks
            .entry(block.hash())
            .or_insert_with(|| block.clone());
    }

    pub(crate) fn see_message(&mut self, chain: &Chain, key: usize, message: &Message) {
        if let Message::Proposal(proposal) = message {
            self.see_block(&proposal.block);
        }
        if self.faulty[key] {
            return;
        }
        let mut breach = None;
        let signed_twice = match message {
            Message::Proposal(proposal) => {
                let header = proposal.block.header();
                let signed = self.signed.entry((key, header.epoch)).or_default();
                differs(&mut signed.proposals, header.round, proposal.block.hash())
            }
            Message::Vote(vote) => {
                let signed = self.signed.entry((key, vote.epoch)).or_default();
                let view = vote.round / chain.config.slots;
                let twice = differs(&mut signed.votes, vote.round, vote.block);
                if twice.is_none() && signed.view_changes.range(view..).next().is_some() {
                    breach = Some("voted in a view that it had left");
                }
                let parent = self
                    .blocks
                    .get(&vote.block)
                    .and_then(|block| block.header().parent_round);
                signed.highest_parent = signed.highest_parent.max(parent);
                twice
            }
            Message::ViewChange(change) => {
                let signed = self.signed.entry((key, change.epoch)).or_default();
                let twice = differs(&mut signed.view_changes, change.view, change.claim());
                if twice.is_none() && change.claim() < signed.highest_parent {
                    breach = Some("claimed less than the parent of a block that it voted for");
                }
                self.tally.view_changes += u64::from(twice.is_none());
                twice
            }
            Message::Prepare(vote) => {
                let signed = self.signed.entry((key, vote.epoch)).or_default();
                let twice = differs(&mut signed.prepares, vote.round, vote.block);
                let is_later = chain.config.view_of(vote.round) > 0;
                self.tally.view_changes += u64::from(twice.is_none() && is_later);
                twice
            }
            Message::Commit(commit) => {
                let signed = self.signed.entry((key, commit.vote.epoch)).or_default();
                differs(&mut signed.votes, commit.vote.round, commit.vote.block)
            }
            _ => None,
        };
        if signed_twice == Some(true) {
            self.violations.push(Violation::DoubleSignature(key));
        }
        self.violations
            .extend(breach.map(|breach| Violation::Misconduct(key, breach)));
    }

    /// Takes blocks that follow the node's own chain, of one epoch, with the proof of the last.
    pub(crate) fn see_commit(
        &mut self,
        chain: &Chain,
        key: usize,
        blocks: &[CertifiedBlock],
        proof: &CommitProof,
    ) {
        for CertifiedBlock { block, .. } in blocks {
            match self.committed.get(block.height() as usize - 1) {
                Some(hash) if *hash == block.hash() => {}
                Some(_) => return self.violations.push(Violation::Fork(block.height())),
                None => {
                    self.see_block(block);
                    self.committed.push(block.hash());
                    self.committees
                        .extend(block.header().next_committee().cloned());
                    self.tally.blocks += 1;
                    self.tally.epochs = self.committees.len() as u64 - 1;
                }
            }
        }
        let epoch = proof.subject.header.epoch;
        let committee = &self.committees[epoch as usize];
        let verifies = |certificate| chain.crypto.verify_certificate(committee, &certificate);
        let certified = (blocks.iter()).all(|block| {
            block
                .check(&chain.config, epoch, committee)
                .is_ok_and(verifies)
        });
        let proved = blocks
            .last()
            .is_some_and(|last| last.block.hash() == proof.subject.qc.block)
            && (proof.check(&chain.config, epoch, committee))
                .is_ok_and(|all| all.into_iter().all(verifies));
        self.require(
            key,
            certified,
            "committed a tail block, or one without its own valid QC",
        );
        self.require(key, proved, "committed without a valid proof");
    }
}
