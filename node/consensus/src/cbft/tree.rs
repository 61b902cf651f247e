//! The uncommitted blocks and their QCs.

use std::collections::{BTreeMap, BTreeSet};

pub(super) use crate::root::{Root, Step};
use crate::{Block, BlockKind, Hash, Header, Qc};

/// A block's round and hash. Parents sort before their children.
pub(crate) type Key = (u64, Hash);

pub(super) fn key_of(block: &Block) -> Key {
    (block.header().round, block.hash())
}

/// The least key of a round.
pub(super) fn start_of(round: u64) -> Key {
    (round, Hash::default())
}

/// `None` for a child of the epoch's genesis.
pub(super) fn parent_key(header: &Header) -> Option<Key> {
    header.parent_round.map(|round| (round, header.parent))
}

/// What came with a block from its proposer.
pub(super) struct Offered {
    pub signature: [u8; 64],
    pub signature_check: Step,
    pub seed_check: Step,
    pub has_view_end: bool,
}

pub(super) struct Node {
    pub block: Block,
    /// Passed only if every ancestor's has passed too.
    pub execution: Step,
    pub offered: Option<Offered>,
    /// Whether it is certified, or an ancestor of a certified block.
    pub needed: bool,
    /// Whether it is in the signing record. Others may count on this node to hold it.
    pub recorded: bool,
    pub voted: bool,
}

impl Node {
    pub(super) fn accept_own_block(&mut self, has_view_end: bool) {
        let passed = Step::Passed;
        // The signature serves only as evidence against others.
        let signature = [0; 64];
        self.offered = Some(Offered {
            signature,
            signature_check: passed,
            seed_check: passed,
            has_view_end,
        });
        self.recorded = true;
    }

    fn as_parent(&self) -> Root {
        let header = self.block.header();
        let tail_state = (header.kind != BlockKind::Ordinary).then_some(header.state_root);
        Root {
            tail_state,
            ..Root::of(header, self.block.hash())
        }
    }
}

pub(super) struct Tree {
    /// The last committed block.
    pub root: Root,
    pub nodes: BTreeMap<Key, Node>,
    /// Verified QCs, from the root's up.
    pub qcs: BTreeMap<Key, Qc>,
}

impl Tree {
    pub(super) fn new(root: Root) -> Self {
        Self {
            root,
            nodes: BTreeMap::new(),
            qcs: BTreeMap::new(),
        }
    }

    /// Adds a block unless it is there, and gives its node. A committed round takes no blocks.
    pub(super) fn insert(&mut self, block: Block) -> Option<&mut Node> {
        let key = key_of(&block);
        if Some(key.0) <= self.root.round {
            return None;
        }
        self.nodes.entry(key).or_insert(Node {
            block,
            execution: Step::Waiting,
            offered: None,
            needed: false,
            recorded: false,
            voted: false,
        });
        if self.needs(&key) {
            self.mark_needed(key);
        }
        self.nodes.get_mut(&key)
    }

    pub(super) fn insert_qc(&mut self, qc: Qc) {
        let key = (qc.round, qc.block);
        if Some(qc.round) >= self.root.round {
            self.mark_needed(key);
            self.qcs.entry(key).or_insert(qc);
        }
    }

    fn mark_needed(&mut self, key: Key) {
        let mut next = Some(key);
        while let Some(node) = next.and_then(|key| self.nodes.get_mut(&key))
            && !std::mem::replace(&mut node.needed, true)
        {
            next = parent_key(node.block.header());
        }
    }

    /// Whether the block is known to be certified, by its own QC or by a descendant's.
    pub(super) fn needs(&self, key: &Key) -> bool {
        let is_child = |node: &Node| node.needed && parent_key(node.block.header()) == Some(*key);
        self.qc(key).is_some() || self.nodes.range(key..).any(|(_, node)| is_child(node))
    }

    pub(super) fn qc(&self, key: &Key) -> Option<&Qc> {
        self.qcs.get(key)
    }

    pub(super) fn highest_qc(&self) -> Option<&Qc> {
        self.qcs.values().next_back()
    }

    pub(super) fn in_round(&self, round: u64) -> impl Iterator<Item = (&Key, &Node)> {
        self.nodes
            .range(start_of(round)..)
            .take_while(move |(key, _)| key.0 == round)
    }

    /// The block, if children can be executed on it.
    pub(super) fn executed(&self, round: Option<u64>, hash: Hash) -> Option<Root> {
        if (round, hash) == (self.root.round, self.root.hash) {
            return Some(self.root);
        }
        let node = self.nodes.get(&(round?, hash))?;
        (node.execution == Step::Passed).then(|| node.as_parent())
    }

    /// Certified blocks whose body or QC is not here, in no order and perhaps repeated.
    pub(super) fn missing(&self) -> impl Iterator<Item = Key> {
        let needed = self.nodes.values().filter(|node| node.needed);
        (self.qcs.keys().copied())
            .chain(needed.filter_map(|node| parent_key(node.block.header())))
            .filter(|key| Some(key.0) > self.root.round)
            .filter(|key| !self.nodes.contains_key(key) || self.qc(key).is_none())
    }

    /// Moves the root up to a committed block, and gives the blocks that can no longer commit.
    pub(super) fn advance(&mut self, root: Root) -> Vec<Key> {
        self.root = root;
        self.qcs.retain(|key, _| Some(key.0) >= root.round);
        let mut dead = Vec::new();
        for (key, node) in &self.nodes {
            let header = node.block.header();
            let is_dead = if Some(key.0) <= root.round {
                true
            } else if header.parent_round <= root.round {
                (header.parent_round, header.parent) != (root.round, root.hash)
            } else {
                parent_key(header).is_some_and(|parent| dead.binary_search(&parent).is_ok())
            };
            if is_dead {
                dead.push(*key);
            }
        }
        dead
    }

    /// The blocks before `round` that nothing depends on. A node that is `stranded` gives up
    /// certified blocks too, and their QCs, since it will download them.
    pub(super) fn stale_before(&mut self, round: u64, stranded: bool) -> Vec<Key> {
        let mut kept_parents = BTreeSet::new();
        let mut stale = Vec::new();
        for (key, node) in self.nodes.iter().rev() {
            let is_parent = kept_parents.contains(key);
            if key.0 >= round || node.recorded || is_parent || (node.needed && !stranded) {
                // Only the application's state ties a block to its parent.
                if node.execution != Step::Waiting {
                    kept_parents.extend(parent_key(node.block.header()));
                }
            } else {
                stale.push(*key);
            }
        }
        if stranded && let Some(highest) = self.highest_qc().map(|qc| qc.round) {
            let root = self.root.round;
            self.qcs.retain(|key, _| {
                key.0 >= round.min(highest) || kept_parents.contains(key) || Some(key.0) == root
            });
        }
        stale
    }

    pub(super) fn proposed_height(&self) -> u64 {
        // The height of a block that has not been checked is only its proposer's word.
        let checked = self
            .nodes
            .values()
            .filter(|node| node.needed || node.execution == Step::Passed);
        checked
            .map(|node| node.block.height())
            .fold(self.root.height, u64::max)
    }

    pub(super) fn certified_height(&self) -> u64 {
        let highest = self.nodes.values().rev().find(|node| node.needed);
        highest.map_or(self.root.height, |node| node.block.height())
    }
}
