//! A state in chunks, each proved against the state root before any of it is written.
//!
//! An import fills tables of its own, which replace the live ones in a single transaction. So a
//! crash or a lying peer leaves the old state as it was.

use std::sync::{Arc, Mutex};

use anyhow::{Context, Result, ensure};
use borsh::{BorshDeserialize, BorshSerialize};
use bytes::Bytes;
use jmt::proof::SparseMerkleRangeProof;
use jmt::restore::{JellyfishMerkleRestore, StateSnapshotReceiver};
use jmt::storage::{Node, NodeBatch, TreeWriter};
use jmt::{JellyfishMerkleIterator, KeyHash, RootHash, Sha256Jmt};
use quorate_consensus::Hash;
use redb::{Database, ReadableTable, TableDefinition, WriteTransaction};
use sha2::Sha256;

use super::reader::Reader;
use super::{NODES, Nodes, ROOTS, Root, STALE, Stored, VALUES, Values, row_key};
use crate::host::HostError;
use crate::lock;

const IMPORTED_VALUES: Values = TableDefinition::new("state_imported_values");
const IMPORTED_NODES: Nodes = TableDefinition::new("state_imported_nodes");

/// A chunk ends with the entry that takes it to this [`Weight`].
const CHUNK_WEIGHT: usize = 512 << 10;
const MAX_CHUNK_BYTES: usize = 2 << 20;

#[derive(BorshSerialize, BorshDeserialize)]
enum Chunk {
    V1 {
        entries: Vec<(KeyHash, Vec<u8>)>,
        proof: Vec<u8>,
        is_last: bool,
    },
}

/// A chunk's bytes, plus a charge for each internal node that its keys call for. The importer
/// builds those nodes before it can check the proof, and a liar chooses its keys.
#[derive(Default)]
struct Weight {
    total: usize,
    /// The last key, and how many nibbles it shares with the one before it.
    previous: Option<(KeyHash, usize)>,
}

impl Weight {
    fn add(&mut self, key: KeyHash, value: &[u8]) {
        let (shared, new_nodes) = self.previous.map_or((0, 0), |(previous, depth)| {
            let differences = key.0.iter().zip(previous.0).map(|(one, other)| one ^ other);
            let nibbles = differences.flat_map(|byte| [byte >> 4, byte & 15]);
            let shared = nibbles.take_while(|&nibble| nibble == 0).count();
            (shared, shared.saturating_sub(depth))
        });
        self.total += 36 + value.len() + 64 * new_nodes;
        self.previous = Some((key, shared));
    }

    fn is_full(&self) -> bool {
        self.total >= CHUNK_WEIGHT
    }
}

impl Stored {
    /// The chunk that starts at the cursor, or `None` if the cursor is outside this version.
    pub fn export(&self, root: Root, cursor: &[u8]) -> Result<Option<Bytes>> {
        let start = match cursor.try_into() {
            Ok(bytes) => u64::from_be_bytes(bytes),
            Err(_) if cursor.is_empty() => 0,
            Err(_) => return Ok(None),
        };
        let reader = Arc::new(Reader::new(self, &[], root.version));
        let start = start.try_into().unwrap_or(usize::MAX);
        let mut leaves =
            JellyfishMerkleIterator::new_by_index(reader.clone(), root.version, start)?.peekable();
        let (mut entries, mut weight) = (Vec::new(), Weight::default());
        while let Some(entry) = leaves.next_if(|_| !weight.is_full()) {
            let (key, value) = entry?;
            weight.add(key, &value);
            entries.push((key, value));
        }
        let Some(&(last_key, _)) = entries.last() else {
            return Ok(None);
        };
        let proof = Sha256Jmt::new(&*reader).get_range_proof(last_key, root.version)?;
        let chunk = Chunk::V1 {
            entries,
            proof: borsh::to_vec(&proof)?,
            is_last: leaves.peek().is_none(),
        };
        Ok(Some(borsh::to_vec(&chunk)?.into()))
    }
}

/// A download of the state at one height. Run one at a time.
pub(crate) struct Import {
    db: Arc<Database>,
    root: Root,
    /// Where the next chunk starts, or `None` once the state is whole.
    next_entry: Option<u64>,
    /// Gone after the last chunk or a bad one.
    restore: Option<JellyfishMerkleRestore<Sha256>>,
    proved: Arc<Proved>,
}

/// The rows that `jmt` has checked and that are not yet on disk.
#[derive(Default)]
struct Proved(Mutex<NodeBatch>);

impl TreeWriter for Proved {
    fn write_node_batch(&self, batch: &NodeBatch) -> Result<()> {
        lock(&self.0).merge(batch.clone());
        Ok(())
    }
}

impl Import {
    pub(in crate::host) fn start(db: Arc<Database>, height: u64, hash: Hash) -> Result<Self> {
        let txn = db.begin_write()?;
        Self::clear(&txn)?;
        txn.commit()?;
        let proved = Arc::new(Proved::default());
        let restore =
            JellyfishMerkleRestore::new_overwrite(proved.clone(), height, RootHash(hash.0))?;
        Ok(Self {
            db,
            root: Root {
                version: height,
                hash,
            },
            next_entry: Some(0),
            restore: Some(restore),
            proved,
        })
    }

    /// Drops what an unfinished import left behind.
    pub(in crate::host) fn clear(txn: &WriteTransaction) -> Result<()> {
        txn.delete_table(IMPORTED_VALUES)?;
        txn.delete_table(IMPORTED_NODES)?;
        Ok(())
    }

    /// What to ask a peer for next, or `None` once the state is whole.
    pub fn cursor(&self) -> Option<Bytes> {
        let index = self.next_entry?;
        Some(Bytes::copy_from_slice(&index.to_be_bytes()))
    }

    /// Checks and stores the next chunk. After an error, start a new import.
    pub fn add(&mut self, chunk: &[u8]) -> Result<(), HostError> {
        let (rows, next_entry) = self
            .check(chunk)
            .map_err(|cause| HostError::Invalid(format!("snapshot chunk: {cause}")))?;
        self.store(&rows)?;
        self.next_entry = next_entry;
        Ok(())
    }

    fn check(&mut self, chunk: &[u8]) -> Result<(NodeBatch, Option<u64>)> {
        let mut restore = self.restore.take().context("the import has ended")?;
        ensure!(chunk.len() <= MAX_CHUNK_BYTES, "it is too large");
        let Chunk::V1 {
            entries,
            proof,
            is_last,
        } = borsh::from_slice(chunk)?;
        let mut weight = Weight::default();
        for (key, value) in &entries {
            ensure!(!weight.is_full(), "it has too many entries");
            weight.add(*key, value);
        }
        // Or a peer could drag the download out, one true entry at a time.
        ensure!(is_last || weight.is_full(), "it is too small");
        let next_entry = self.next_entry.map(|start| start + entries.len() as u64);
        let proof: SparseMerkleRangeProof<Sha256> = borsh::from_slice(&proof)?;
        restore.add_chunk(entries, proof)?;
        if !is_last {
            self.restore = Some(restore);
            return Ok((std::mem::take(&mut lock(&self.proved.0)), next_entry));
        }

        // A range proof shows only that nothing is missing so far.
        restore.finish()?;
        let rows = std::mem::take(&mut *lock(&self.proved.0));
        let top = (rows.nodes().iter()).find(|(key, _)| key.nibble_path().is_empty());
        let hash = match top {
            Some((_, Node::Internal(node))) => Some(node.hash::<Sha256>()),
            Some((_, Node::Leaf(node))) => Some(node.hash::<Sha256>()),
            _ => None,
        };
        ensure!(hash == Some(self.root.hash.0), "it ends the state early");
        Ok((rows, None))
    }

    fn store(&self, rows: &NodeBatch) -> Result<()> {
        let txn = self.db.begin_write()?;
        {
            let mut values = txn.open_table(IMPORTED_VALUES)?;
            for ((_, key), value) in rows.values() {
                values.insert(&key.0, value.as_deref().unwrap_or_default())?;
            }
            let mut nodes = txn.open_table(IMPORTED_NODES)?;
            for (key, node) in rows.nodes() {
                let mut row = borsh::to_vec(node)?;
                if let Node::Leaf(leaf) = node {
                    let value = values.get(&leaf.key_hash().0)?;
                    row.extend(value.context("an imported leaf has no value")?.value());
                }
                nodes.insert(&row_key(key)[..], &row[..])?;
            }
        }
        Ok(txn.commit()?)
    }

    /// Puts the imported state in place of the node's own.
    pub fn finish(self, txn: &WriteTransaction) -> Result<()> {
        ensure!(self.next_entry.is_none(), "the snapshot is not whole yet");
        txn.delete_table(VALUES)?;
        txn.delete_table(NODES)?;
        txn.delete_table(ROOTS)?;
        txn.delete_table(STALE)?;
        txn.rename_table(IMPORTED_VALUES, VALUES)?;
        txn.rename_table(IMPORTED_NODES, NODES)?;
        txn.open_table(STALE)?;
        txn.open_table(ROOTS)?
            .insert(self.root.version, self.root.hash.0)?;
        Ok(())
    }
}
