//! A block as a parent, and the state of a block's checks.

use std::time::Duration;

use crate::{Anchor, BlockKind, CommitProof, Config, Draft, Hash, Header};

/// What a child needs to know of its parent.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Root {
    pub round: Option<u64>,
    pub hash: Hash,
    pub height: u64,
    pub seed: Hash,
    pub timestamp_micros: u64,
    /// The state root that a child must repeat, if children are tail blocks.
    pub tail_state: Option<Hash>,
}

impl Root {
    /// The last committed block, or genesis. At the start of an epoch it has no round.
    pub(crate) fn at(anchor: &Anchor, config: &Config) -> Self {
        let Some(CommitProof { subject, .. }) = &anchor.proof else {
            return Self {
                round: None,
                hash: config.genesis,
                height: 0,
                seed: config.genesis,
                timestamp_micros: config.genesis_time.as_micros() as u64,
                tail_state: None,
            };
        };
        let mut root = Self::of(&subject.header, subject.qc.block);
        root.round
            .take_if(|_| subject.header.next_committee().is_some());
        root
    }

    pub(crate) fn timestamp(&self) -> Duration {
        Duration::from_micros(self.timestamp_micros)
    }

    /// A child that still lacks its payload.
    pub(crate) fn draft(
        &self,
        epoch: u64,
        round: u64,
        proposer: u32,
        time: Duration,
        seed_proof: Option<[u8; 96]>,
    ) -> Draft {
        Draft(Box::new(Header {
            epoch,
            round,
            height: self.height + 1,
            parent: self.hash,
            parent_round: self.round,
            proposer,
            impeachment: false,
            timestamp_micros: time.as_micros() as u64,
            seed_proof,
            seed: self.next_seed(seed_proof),
            payload_hash: Hash::default(),
            state_root: Hash::default(),
            kind: BlockKind::Ordinary,
        }))
    }

    pub(crate) fn next_seed(&self, seed_proof: Option<[u8; 96]>) -> Hash {
        seed_proof.map_or(self.seed, |proof| Hash::of(&proof))
    }

    /// A committed block. It has no tail: if it ends an epoch, its children begin the next.
    pub(crate) fn of(header: &Header, hash: Hash) -> Self {
        Self {
            round: Some(header.round),
            hash,
            height: header.height,
            seed: header.seed,
            timestamp_micros: header.timestamp_micros,
            tail_state: None,
        }
    }
}

/// How far one check of a block has got.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Step {
    Waiting,
    Running,
    Passed,
    Refused,
}
