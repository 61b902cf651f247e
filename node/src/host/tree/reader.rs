//! Presents one version of the tree to `jmt`.

use std::sync::{Arc, Mutex};

use anyhow::{Result, bail};
use borsh::BorshDeserialize;
use foldhash::HashMap;
use jmt::storage::{LeafNode, Node, NodeKey, TreeReader};
use jmt::{KeyHash, OwnedValue, Version};

use super::{Delta, Stored, row_key};
use crate::lock;

pub(super) struct Reader<'a> {
    stored: &'a Stored,
    /// Uncommitted versions, newest first.
    deltas: &'a [Arc<Delta>],
    version: u64,
    /// The values of the leaves read. `jmt` asks for a value only after reading its leaf.
    values: Mutex<HashMap<KeyHash, OwnedValue>>,
}

impl<'a> Reader<'a> {
    pub fn new(stored: &'a Stored, deltas: &'a [Arc<Delta>], version: u64) -> Self {
        Self {
            stored,
            deltas,
            version,
            values: Mutex::default(),
        }
    }

    /// `jmt` expects a root at every version, but heights that changed nothing have none.
    pub fn row_key(&self, key: &NodeKey) -> Vec<u8> {
        match key.nibble_path().is_empty() {
            true => row_key(&NodeKey::new(self.version, key.nibble_path().clone())),
            false => row_key(key),
        }
    }

    fn parse(&self, mut row: &[u8]) -> Result<Node> {
        let node = Node::deserialize(&mut row)?;
        if let Node::Leaf(leaf) = &node {
            lock(&self.values).insert(leaf.key_hash(), row.into());
        }
        Ok(node)
    }
}

impl TreeReader for Reader<'_> {
    fn get_node_option(&self, key: &NodeKey) -> Result<Option<Node>> {
        let key = self.row_key(key);
        if let Some(row) = self.deltas.iter().find_map(|delta| delta.node(&key)) {
            return self.parse(row).map(Some);
        }
        let row = self.stored.nodes.get(&key[..])?;
        row.map(|row| self.parse(row.value())).transpose()
    }

    fn get_value_option(&self, _: Version, key: KeyHash) -> Result<Option<OwnedValue>> {
        Ok(lock(&self.values).remove(&key))
    }

    fn get_rightmost_leaf(&self) -> Result<Option<(NodeKey, LeafNode)>> {
        bail!("only a resumed import asks for the rightmost leaf, and imports start afresh")
    }
}
