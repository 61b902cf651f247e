//! Rule 8: finding what the certified blocks commit.

use super::Replica;
use super::tree::{Key, Node, Root, Step, key_of, parent_key};
use crate::env::Env;
use crate::replica::Replica as _;
use crate::{Action, CertifiedBlock, CertifiedHeader, CommitProof, Qc};

/// Past either limit, a node that cannot yet commit stops collecting blocks and downloads instead.
const MAX_BLOCKS_BEHIND: u64 = 512;
const MAX_BYTES_BEHIND: usize = 128 << 20;

impl Replica {
    pub(super) fn commit(&mut self, env: &mut Env) {
        #[cfg(test)]
        if env.config.published {
            return self.commit_as_published(env);
        }
        self.report_divergence(env);
        let mut found = None;
        let mut unreachable_height = None;
        for qc in self.tree.qcs.values().rev() {
            let Some(chain) = self.commit_chain(qc) else {
                continue;
            };
            let (subject, _) = chain[0];
            if subject.execution != Step::Passed {
                unreachable_height.get_or_insert(subject.block.height());
            } else if let Some(blocks) = self.path_to(key_of(&subject.block)) {
                let link = |&(node, qc): &(&Node, &Qc)| CertifiedHeader {
                    header: node.block.header().clone(),
                    qc: qc.clone(),
                };
                let descendants = chain[1..].iter().map(link).collect();
                found = Some((
                    blocks,
                    CommitProof {
                        subject: link(&chain[0]),
                        descendants,
                    },
                ));
                break;
            }
        }
        if let Some((blocks, proof)) = found {
            self.apply_commit(env, blocks, proof);
        } else if let Some(height) = unreachable_height {
            // Only certified blocks count, so that a faulty proposer cannot strand this node.
            let certified = self.tree.nodes.values().filter(|node| node.needed);
            let bytes: usize = certified.map(|node| node.block.encoded_size()).sum();
            self.catch_up.stranded |=
                height > self.committed_height() + MAX_BLOCKS_BEHIND || bytes > MAX_BYTES_BEHIND;
        }
    }

    /// The certified blocks from the one that `tip` commits up to `tip`'s own, oldest first.
    /// Commits stop at an epoch's last block, so the chain reaches down through any tail.
    fn commit_chain(&self, tip: &Qc) -> Option<Vec<(&Node, &Qc)>> {
        let mut chain = Vec::new();
        let mut key = (tip.round, tip.block);
        loop {
            let node = self.tree.nodes.get(&key)?;
            chain.push((node, self.tree.qc(&key)?));
            if chain.len() >= self.rules.commit_depth && !node.block.header().is_tail() {
                break;
            }
            key = parent_key(node.block.header())?;
        }
        chain.reverse();
        let rounds: Vec<u64> = chain.iter().map(|(_, qc)| qc.round).collect();
        self.rules.commits(&rounds).then_some(chain)
    }

    /// The blocks from the root's child up to an executed block, if each has its QC here.
    fn path_to(&self, key: Key) -> Option<Vec<CertifiedBlock>> {
        let mut path = Vec::new();
        let mut next = Some(key);
        while let Some(key) = next.filter(|key| Some(key.0) > self.tree.root.round) {
            let block = self.tree.nodes.get(&key)?.block.clone();
            next = parent_key(block.header());
            path.push(CertifiedBlock {
                block,
                qc: self.tree.qc(&key)?.clone(),
            });
        }
        path.reverse();
        Some(path)
    }

    pub(super) fn apply_commit(
        &mut self,
        env: &mut Env,
        blocks: Vec<CertifiedBlock>,
        proof: CommitProof,
    ) {
        for certified in &blocks {
            self.tree.nodes.remove(&key_of(&certified.block));
            env.archive.push(certified.clone());
        }
        let subject = &proof.subject;
        let abandoned = self
            .tree
            .advance(Root::of(&subject.header, subject.qc.block));
        if subject.header.next_committee().is_some() {
            self.closing_proof = Some(proof.clone());
        }
        env.actions.push(Action::Commit {
            blocks,
            proof: Box::new(proof),
        });
        self.drop_blocks(env, abandoned);
        self.pacemaker.committed();
        self.catch_up.stranded = false;
    }

    fn report_divergence(&mut self, env: &mut Env) {
        let mut nodes = self.tree.nodes.values();
        if let Some(node) = nodes.find(|node| node.needed && node.execution == Step::Refused) {
            self.conduct.report_divergence(env, &node.block);
        }
    }
}
