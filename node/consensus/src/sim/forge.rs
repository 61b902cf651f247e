//! Messages made by hand with one node's keys, outside any signing guard.

use bytes::Bytes;

use super::chain::Chain;
use crate::types::statement::Statement;
use crate::{
    Block, BlockKind, Draft, Hash, Header, Heartbeat, Message, Outcome, Proposal, Qc, Signer,
    ViewChange, ViewChangeQc, Vote,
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
        let outcome = self.chain.execute(state_root, draft.header(), payload);
        draft.seal(
            Bytes::copy_from_slice(payload),
            outcome.unwrap_or(Outcome {
                state_root,
                next_committee: None,
            }),
        )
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
        let signature = self
            .signer
            .sign_vote(&self.bytes(Statement::Vote { round, block }));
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
            highest_qc,
            view_change_qc: view_end,
        }))
    }
}
