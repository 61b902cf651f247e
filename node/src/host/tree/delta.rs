//! What one block changes in the tree, held in memory until the block commits.

use std::collections::BTreeMap;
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
    nodes: BTreeMap<Vec<u8>, Vec<u8>>,
    stale: Vec<Vec<u8>>,
}

impl Delta {
    pub(super) fn node(&self, key: &[u8]) -> Option<&[u8]> {
        let is_mine = key.starts_with(&self.root.version.to_be_bytes());
        is_mine.then(|| self.nodes.get(key))?.map(Vec::as_slice)
    }

    pub fn write(&self, txn: &WriteTransaction) -> Result<()> {
        let mut values = txn.open_table(VALUES)?;
        for (key, value) in &self.values {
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
    /// Makes the tree's version `height`, or `None` if `writes` changes nothing.
    pub fn extend(&self, height: u64, writes: Writes) -> Result<Option<Delta>> {
        let mut values = Writes::with_capacity(writes.len());
        for (key, value) in writes {
            if value.is_some() || self.value(key)?.is_some() {
                values.insert(key, value);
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

        let mut nodes = BTreeMap::new();
        for (key, node) in update.node_batch.nodes() {
            let mut row = borsh::to_vec(node)?;
            if let Node::Leaf(leaf) = node {
                match values.get(&leaf.key_hash()) {
                    Some(Some(value)) => row.extend_from_slice(value),
                    _ => row.extend(
                        (reader.get_value_option(height, leaf.key_hash())?)
                            .context("a moved leaf has no value")?,
                    ),
                }
            }
            nodes.insert(row_key(key), row);
        }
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
