//! The latest committed blocks, kept in memory for peers that are a little behind.

use std::collections::VecDeque;

use bytes::Bytes;

use crate::{Block, CertifiedBlock, CommitProof, Hash};

const MAX_BLOCKS: usize = 256;
const MAX_BYTES: usize = 32 << 20;

#[derive(Default)]
pub(crate) struct Archive {
    blocks: VecDeque<CertifiedBlock>,
    payload_bytes: usize,
}

impl Archive {
    pub(crate) fn push(&mut self, certified: CertifiedBlock) {
        self.payload_bytes += certified.block.payload().len();
        self.blocks.push_back(certified);
        while (self.blocks.len() > MAX_BLOCKS || self.payload_bytes > MAX_BYTES)
            && let Some(oldest) = self.blocks.pop_front()
        {
            self.payload_bytes -= oldest.block.payload().len();
        }
    }

    /// Keeps an epoch's tail, which peers still in that epoch need in order to leave it.
    pub(crate) fn push_tail(&mut self, epoch_proof: &CommitProof) {
        for link in &epoch_proof.descendants {
            if let Some(block) = Block::from_parts(link.header.clone(), Bytes::new()) {
                self.push(CertifiedBlock {
                    block,
                    qc: link.qc.clone(),
                });
            }
        }
    }

    /// The blocks from the one after `height`, if that is still here.
    pub(crate) fn after(&self, height: u64) -> impl Iterator<Item = &CertifiedBlock> {
        let blocks = self.blocks.iter();
        blocks.skip_while(move |certified| certified.block.height() - 1 != height)
    }

    pub(crate) fn get(&self, hash: &Hash) -> Option<&CertifiedBlock> {
        self.blocks
            .iter()
            .rev()
            .find(|certified| certified.qc.block == *hash)
    }
}
