//! Messages made by hand with one node's keys, outside any signing guard.

use bytes::Bytes;

use super::chain::Chain;
use crate::types::statement::Statement;
use crate::{
    Block, BlockKind, CommitVote, Draft, Hash, Header, Heartbeat, Message, Outcome, Proposal, Qc,
    Signer, ViewChange, ViewChangeQc, Vote,
};

pub(crate) struct Forge<'a> {
    pub chain: &'a Chain,
    pub epoch: u64,
    signer: Box<dyn Signer>,
}

impl<'a> Forge<'a> {
    pub(crate) fn new(chain: &'a Chain, key: usize, epoch: u64) -> Self {
        Self {
            chain,
            epoch,
            signer: chain.crypto.signer(key),
        }
    }

    fn bytes(&self, statement: Statement) -> Bytes {
        statement.bytes(&self.chain.config.genesis, self.epoch)
    }

    /// A block on any parent, or on genesis, that is valid in all but the choice of that parent.
    pub(crate) fn block(
        &self,
        proposer: u32,
        round: u64,
        parent: Option<&Block>,
        payload: &[u8],
    ) -> Block {
        let config = &self.chain.config;
        let above = parent.map(Block::header);
        let in_epoch = above.filter(|header| header.epoch == self.epoch);
        let is_tail = in_epoch.is_some_and(|header| header.kind != BlockKind::Ordinary);
        let parent_seed = above.map_or(config.genesis, |header| header.seed);
        let seed_proof = (round.is_multiple_of(config.slots) && !is_tail).then(|| {
            self.signer.sign_seed(&self.bytes(Statement::Seed {
                view: round / config.slots,
                parent_seed,
            }))
        });
        let state_root = above.map_or(Hash::default(), |header| header.state_root);
        let draft = Draft(Box::new(Header {
            epoch: self.epoch,
            round,
            height: above.map_or(0, |header| header.height) + 1,
            parent: parent.map_or(config.genesis, Block::hash),
            parent_round: in_epoch.map(|header| header.round),
            proposer,
            impeachment: false,
            // It makes tail blocks differ too.
            timestamp_micros: payload.iter().map(|byte| u64::from(*byte)).sum(),
            seed_proof,
            seed: seed_proof.map_or(parent_seed, |proof| Hash::of(&proof)),
            payload_hash: Hash::default(),
            state_root,
            kind: BlockKind::Ordinary,
        }));
        if is_tail {
            return draft.seal_as(BlockKind::Tail, Bytes::new(), state_root);
        }
        self.seal(draft, state_root, payload)
    }

    /// The same header with another payload.
    pub(crate) fn sibling(&self, block: &Block, parent: Option<&Block>, payload: &[u8]) -> Block {
        let parent_state = parent.map_or(Hash::default(), |parent| parent.header().state_root);
        self.seal(
            Draft(Box::new(block.header().clone())),
            parent_state,
            payload,
        )
    }

    fn seal(&self, draft: Draft, state_root: Hash, payload: &[u8]) -> Block {
        let outcome = self.chain.execute(state_root, draft.header(), payload);
        let next_committee = None;
        let outcome = outcome.unwrap_or(Outcome {
            state_root,
            next_committee,
        });
        draft.seal(Bytes::copy_from_slice(payload), outcome)
    }

    pub(crate) fn proposal(
        &self,
        block: &Block,
        parent_qc: Option<Qc>,
        view_end: Option<ViewChangeQc>,
    ) -> Message {
        let statement = Statement::Proposal {
            round: block.header().round,
            block: block.hash(),
        };
        Message::Proposal(Proposal {
            block: block.clone(),
            signature: self.signer.sign_proposal(&self.bytes(statement)),
            parent_qc: parent_qc.map(Box::new),
            view_change_qc: view_end.map(Box::new),
        })
    }

    pub(crate) fn vote(&self, block: &Block) -> Vote {
        let (round, block) = (block.header().round, block.hash());
        self.sign(Statement::Vote { round, block }, round, block)
    }

    /// The votes of both phases.
    pub(crate) fn phases(&self, round: u64, block: Hash) -> [Message; 2] {
        let vote = self.sign(Statement::Vote { round, block }, round, block);
        [
            Message::Prepare(self.sign(Statement::Prepare { round, block }, round, block)),
            Message::Commit(Box::new(CommitVote {
                vote,
                prepared: None,
            })),
        ]
    }

    fn sign(&self, statement: Statement, round: u64, block: Hash) -> Vote {
        let signature = self.signer.sign_vote(&self.bytes(statement));
        Vote {
            epoch: self.epoch,
            round,
            block,
            signature,
        }
    }

    pub(crate) fn view_change(&self, view: u64, highest_qc: Option<Qc>) -> Box<ViewChange> {
        let claim = highest_qc.as_ref().map(|qc| qc.round);
        let signature = self
            .signer
            .sign_vote(&self.bytes(Statement::ViewChange { view, claim }));
        Box::new(ViewChange {
            epoch: self.epoch,
            view,
            highest_qc,
            signature,
            admission: None,
        })
    }

    /// A heartbeat that only carries certificates and a committed height.
    pub(crate) fn heartbeat(
        &self,
        highest_qc: Option<Qc>,
        view_end: Option<ViewChangeQc>,
        height: u64,
    ) -> Message {
        Message::Heartbeat(Box::new(Heartbeat {
            epoch: self.epoch,
            view: u64::MAX,
            proposed_height: height,
            certified_height: height,
            committed_height: height,
            awaited_round: u64::MAX,
            clock_micros: u64::MAX,
            highest_qc,
            view_change_qc: view_end,
        }))
    }
}
