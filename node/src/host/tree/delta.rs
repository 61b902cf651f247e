//! What one block changes in the tree, held in memory until the block commits.

use std::sync::Arc;

use anyhow::{Context, Result};
use bytes::Bytes;
use jmt::storage::{Node, TreeReader};
use jmt::{KeyHash, Sha256Jmt};
use quorate_consensus::Hash;
use redb::WriteTransaction;

use super::reader::Reader;
use super::{NODES, ROOTS, Root, STALE, Stored, VALUES, row_key};
use crate::application::{Source, Writes};

pub(in crate::host) struct Delta {
    pub root: Root,
    values: Writes,
    /// Rows with their keys, in the order of those.
    nodes: Vec<(Vec<u8>, Vec<u8>)>,
    stale: Vec<Vec<u8>>,
}

impl Delta {
    pub(super) fn node(&self, key: &[u8]) -> Option<&[u8]> {
        if key.first_chunk() != Some(&self.root.version.to_be_bytes()) {
            return None;
        }
        let found = self.nodes.binary_search_by(|(held, _)| held[..].cmp(key));
        Some(&self.nodes[found.ok()?].1)
    }

    pub fn write(&self, txn: &WriteTransaction) -> Result<()> {
        let mut values = txn.open_table(VALUES)?;
        let mut in_order: Vec<_> = self.values.iter().collect();
        in_order
            .sort_unstable_by_key(|(key, _)| key.0.first_chunk().copied().map(u64::from_be_bytes));
        for (key, value) in in_order {
            match value {
                Some(value) => values.insert(&key.0, &value[..])?,
                None => values.remove(&key.0)?,
            };
        }
        let mut nodes = txn.open_table(NODES)?;
        for (key, row) in &self.nodes {
            nodes.insert(&key[..], &row[..])?;
        }
        let Root { version, hash } = self.root;
        txn.open_table(ROOTS)?.insert(version, hash.0)?;
        txn.open_table(STALE)?
            .insert(version, &borsh::to_vec(&self.stale)?[..])?;
        Ok(())
    }
}

/// The state after some block: what is stored, under the changes of uncommitted ancestors.
pub(in crate::host) struct View {
    pub stored: Arc<Stored>,
    /// Newest first.
    pub deltas: Vec<Arc<Delta>>,
    pub root: Root,
}

impl Source for View {
    fn value(&self, key: KeyHash) -> Result<Option<Bytes>> {
        match self.deltas.iter().find_map(|delta| delta.values.get(&key)) {
            Some(written) => Ok(written.clone()),
            None => self.stored.value(key),
        }
    }
}

impl View {
    /// Makes the tree's version `height`, or `None` if `values` changes nothing.
    pub fn extend(&self, height: u64, mut values: Writes) -> Result<Option<Delta>> {
        let deleted = values.iter().filter(|(_, value)| value.is_none());
        for key in deleted.map(|(key, _)| *key).collect::<Vec<_>>() {
            if self.value(key)?.is_none() {
                values.remove(&key);
            }
        }
        if values.is_empty() {
            return Ok(None);
        }

        let reader = Reader::new(&self.stored, &self.deltas, self.root.version);
        let tree = Sha256Jmt::new(&reader);
        let owned = |(key, value): (&KeyHash, &Option<Bytes>)| (*key, value.clone().map(Vec::from));
        // The batch form hashes each node once, but cannot delete.
        let (hash, update) = if values.values().all(Option::is_some) {
            let entries = values.iter().map(owned);
            let entries = entries.filter_map(|(key, value)| Some((key, value?)));
            let (roots, update) =
                tree.batch_put_value_sets(vec![entries.collect()], None, height)?;
            (roots[0], update)
        } else {
            tree.put_value_set(values.iter().map(owned), height)?
        };

        let (mut nodes, mut row) = (Vec::new(), Vec::new());
        for (key, node) in update.node_batch.nodes() {
            row.clear();
            borsh::to_writer(&mut row, node)?;
            if let Node::Leaf(leaf) = node {
                match values.get(&leaf.key_hash()) {
                    Some(Some(value)) => row.extend_from_slice(value),
                    _ => row.extend(
                        (reader.get_value_option(height, leaf.key_hash())?)
                            .context("a moved leaf has no value")?,
                    ),
                }
            }
            nodes.push((row_key(key), row.clone()));
        }
        nodes.sort_unstable_by(|(one, _), (other, _)| one.cmp(other));
        let stale = update.stale_node_index_batch.iter();
        Ok(Some(Delta {
            root: Root {
                version: height,
                hash: Hash(hash.0),
            },
            values,
            nodes,
            stale: stale.map(|stale| reader.row_key(&stale.node_key)).collect(),
        }))
    }
}
