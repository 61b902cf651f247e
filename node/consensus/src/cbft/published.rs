//! The early CBFT's voting and commit rules as published, which only tests can switch on.

use std::iter::successors;

use super::Replica;
use super::tree::{Step, parent_key};
use crate::env::Env;
use crate::types::statement::Statement;
use crate::{Block, CertifiedBlock, CertifiedHeader, CommitProof, Record, Vote};

impl Replica {
    /// One signature for each height, whether or not the parent is certified.
    pub(super) fn vote_as_published(&mut self, env: &mut Env) {
        let keys = Vec::from_iter(self.tree.nodes.keys().copied());
        for key @ (round, block) in keys {
            let node = &self.tree.nodes[&key];
            let mut rivals = self.tree.nodes.values();
            if node.execution == Step::Passed
                && !rivals.any(|other| other.voted && other.block.height() == node.block.height())
                && let Some(signer) = &env.signer
            {
                let signature =
                    signer.sign_vote(&self.signed_bytes(Statement::Vote { round, block }));
                let epoch = self.epoch;
                env.journal.append(Record::Vote(Vote {
                    epoch,
                    round,
                    block,
                    signature,
                }));
                self.tree
                    .nodes
                    .entry(key)
                    .and_modify(|node| node.voted = true);
            }
        }
    }

    /// A certified block is irreversible, and so are its ancestors.
    pub(super) fn commit_as_published(&mut self, env: &mut Env) {
        let Some(qc) = self.tree.highest_qc().cloned() else {
            return;
        };
        let held = |key| self.tree.nodes.get(&key).map(|node| node.block.clone());
        let parent = |block: &Block| held(parent_key(block.header())?);
        let chain = Vec::from_iter(successors(held((qc.round, qc.block)), parent));
        if let Some(tip) = chain.first() {
            let subject = CertifiedHeader {
                header: tip.header().clone(),
                qc: qc.clone(),
            };
            let certify = |block| CertifiedBlock {
                block,
                qc: qc.clone(),
            };
            let blocks = chain.into_iter().rev().map(certify).collect();
            self.apply_commit(
                env,
                blocks,
                CommitProof {
                    subject,
                    descendants: Vec::new(),
                },
            );
        }
    }
}
