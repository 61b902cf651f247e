//! The committed state, and the executed blocks that branch from it.

use std::collections::HashMap;
use std::sync::Arc;

use quorate_consensus::{Hash, Outcome};

use super::mempool::Transaction;
use super::tree::{Delta, Root, Stored, View};

/// The last committed block.
#[derive(Clone)]
pub(super) struct Head {
    pub height: u64,
    pub hash: Hash,
    pub seed: Hash,
    pub root: Root,
    pub stored: Arc<Stored>,
}

/// A block that has been executed and is not yet committed.
pub(super) struct Executed {
    pub parent: Hash,
    pub height: u64,
    pub root: Root,
    pub delta: Option<Arc<Delta>>,
    pub transactions: Vec<Arc<Transaction>>,
    pub outcome: Outcome,
}

pub(super) struct Branches {
    pub head: Head,
    pub blocks: HashMap<Hash, Arc<Executed>>,
}

impl Branches {
    /// The state root after `block`, if that is the head or has been executed.
    pub fn root_after(&self, block: Hash) -> Option<Root> {
        match block == self.head.hash {
            true => Some(self.head.root),
            false => self.blocks.get(&block).map(|executed| executed.root),
        }
    }

    /// The state after `block`, if that leads back to the head.
    pub fn view_after(&self, mut block: Hash) -> Option<View> {
        let root = self.root_after(block)?;
        let mut deltas = Vec::new();
        while block != self.head.hash {
            let executed = self.blocks.get(&block)?;
            deltas.extend(executed.delta.clone());
            block = executed.parent;
        }
        let stored = self.head.stored.clone();
        Some(View {
            stored,
            deltas,
            root,
        })
    }

    /// Moves the head. Returns the blocks that this commits, then those that it rules out.
    pub fn advance(&mut self, head: Head) -> (Vec<Arc<Executed>>, Vec<Arc<Executed>>) {
        let mut committed = Vec::new();
        let mut next = head.hash;
        while let Some(executed) = self.blocks.remove(&next) {
            next = executed.parent;
            committed.push(executed);
        }
        let outgrown = (self.blocks).extract_if(|_, executed| executed.height <= head.height);
        let abandoned = outgrown.map(|(_, executed)| executed).collect();
        self.head = head;
        (committed, abandoned)
    }
}
