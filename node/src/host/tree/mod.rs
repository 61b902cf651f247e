//! The state on disk: a Jellyfish Merkle tree whose versions are block heights.
//!
//! A block that changes nothing makes no version and writes nothing. Execution reads the flat table
//! of latest values. Each leaf's row also holds its value, so dropping a stale leaf prunes the old
//! value with it, and rows are written and pruned in the order of their keys.

mod audit;
mod delta;
mod proof;
mod reader;
mod snapshot;

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use jmt::KeyHash;
use jmt::storage::NodeKey;
use quorate_consensus::Hash;
use redb::{
    Database, ReadOnlyTable, ReadableDatabase, ReadableTable, TableDefinition, WriteTransaction,
};

pub(super) use self::delta::{Delta, View};
pub use self::proof::{InvalidProof, StateProof};
pub(crate) use self::snapshot::Import;

const FORMAT_VERSION: u64 = 1;

type Values = TableDefinition<'static, &'static [u8; 32], &'static [u8]>;
type Nodes = TableDefinition<'static, &'static [u8], &'static [u8]>;

/// The latest value of each key.
const VALUES: Values = TableDefinition::new("state_values");
/// Each node in Borsh, and after a leaf its value, by [`row_key`].
const NODES: Nodes = TableDefinition::new("state_nodes");
/// The root hash of each version that is still whole.
const ROOTS: TableDefinition<u64, [u8; 32]> = TableDefinition::new("state_roots");
/// The keys of the rows that each version replaced, as a Borsh list.
const STALE: TableDefinition<u64, &[u8]> = TableDefinition::new("state_stale");
const FORMAT: TableDefinition<(), u64> = TableDefinition::new("state_format");

/// One version of the tree.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Root {
    pub version: u64,
    pub hash: Hash,
}

/// The version, the depth, then one byte for each nibble of the path. Rows sort as `jmt`'s keys do.
fn row_key(key: &NodeKey) -> Vec<u8> {
    let path = key.nibble_path();
    let mut row_key = Vec::with_capacity(9 + path.num_nibbles());
    row_key.extend(key.version().to_be_bytes());
    row_key.push(path.num_nibbles() as u8);
    row_key.extend((0..path.num_nibbles()).map(|depth| u8::from(path.get_nibble(depth))));
    row_key
}

/// Creates the tables, or checks that this release can read them.
pub(super) fn prepare(txn: &WriteTransaction) -> Result<()> {
    let mut format = txn.open_table(FORMAT)?;
    let found = format.get(())?.map(|found| found.value());
    match found {
        Some(found) => ensure!(
            found == FORMAT_VERSION,
            "the state has format {found}; this release reads format {FORMAT_VERSION}"
        ),
        None => drop(format.insert((), FORMAT_VERSION)?),
    }
    txn.open_table(VALUES)?;
    txn.open_table(NODES)?;
    txn.open_table(ROOTS)?;
    txn.open_table(STALE)?;
    Ok(())
}

/// Drops up to `versions` versions that no height from `horizon` on needs.
pub(super) fn prune(txn: &WriteTransaction, horizon: u64, versions: usize) -> Result<()> {
    let mut stale = txn.open_table(STALE)?;
    for _ in 0..versions {
        let (version, rows): (u64, Vec<Vec<u8>>) = match stale.first()? {
            Some((version, rows)) if version.value() <= horizon => {
                (version.value(), borsh::from_slice(rows.value())?)
            }
            _ => break,
        };
        stale.remove(version)?;
        let mut nodes = txn.open_table(NODES)?;
        for row in rows {
            nodes.remove(&row[..])?;
        }
        txn.open_table(ROOTS)?.retain_in(..version, |_, _| false)?;
    }
    Ok(())
}

/// The tables as of one commit. Later commits and pruning do not change what it reads.
pub(super) struct Stored {
    values: ReadOnlyTable<&'static [u8; 32], &'static [u8]>,
    nodes: ReadOnlyTable<&'static [u8], &'static [u8]>,
    roots: ReadOnlyTable<u64, [u8; 32]>,
}

impl Stored {
    pub fn open(db: &Database) -> Result<Self> {
        let txn = db.begin_read()?;
        Ok(Self {
            values: txn.open_table(VALUES)?,
            nodes: txn.open_table(NODES)?,
            roots: txn.open_table(ROOTS)?,
        })
    }

    /// The state after the block at `height`, unless it has been pruned.
    pub fn root_at(&self, height: u64) -> Result<Option<Root>> {
        let found = self.roots.range(..=height)?.next_back().transpose()?;
        Ok(found.map(|(version, hash)| Root {
            version: version.value(),
            hash: Hash(hash.value()),
        }))
    }

    pub fn latest_root(&self) -> Result<Root> {
        self.root_at(u64::MAX)?.context("the state has no root")
    }

    #[cfg(test)]
    pub fn node_count(&self) -> u64 {
        redb::ReadableTableMetadata::len(&self.nodes).unwrap()
    }
}

impl crate::application::Source for Stored {
    fn value(&self, key: KeyHash) -> Result<Option<Bytes>> {
        let found = self.values.get(&key.0)?;
        Ok(found.map(|value| Bytes::copy_from_slice(value.value())))
    }
}
