//! Committed blocks, their proofs and evidence, in the same redb file as the application's state.

mod open;
mod overlay;
mod write;

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use quorate_consensus::{
    Anchor, Block, CertifiedBlock, CertifiedHeader, Codec, CommitProof, Committee, Config, Evidence,
};
use redb::{Database, ReadTransaction, ReadableDatabase, ReadableTable, TableDefinition};

pub(crate) use open::{Damaged, Scrutiny};
pub(crate) use write::{put_blocks, put_epoch_proof, put_evidence, put_head};

const FORMAT: u32 = 1;

/// `format`, `genesis`, and `head`: the proof of the last committed block.
const META: TableDefinition<&str, &[u8]> = TableDefinition::new("chain_meta");
/// Each block's header and certificate, by height.
const HEADERS: TableDefinition<u64, &[u8]> = TableDefinition::new("chain_headers");
/// The payloads that are not empty, by height.
const PAYLOADS: TableDefinition<u64, &[u8]> = TableDefinition::new("chain_payloads");
/// The proof of each epoch's last block, by epoch.
const EPOCHS: TableDefinition<u64, &[u8]> = TableDefinition::new("chain_epochs");
/// The first proved offence of each epoch and seat.
const EVIDENCE: TableDefinition<(u64, u32), &[u8]> = TableDefinition::new("chain_evidence");

pub(crate) struct Store {
    path: PathBuf,
    db: Arc<Database>,
    config: Config,
    founders: Committee,
}

impl Store {
    pub fn db(&self) -> &Arc<Database> {
        &self.db
    }

    /// Runs `read` on one consistent view of the chain.
    pub fn read<T>(&self, read: impl FnOnce(&Reader<'_>) -> Result<T>) -> Result<T> {
        let attempt = || {
            read(&Reader {
                store: self,
                txn: self.db.begin_read()?,
            })
        };
        attempt().with_context(|| format!("cannot read the store {}", self.path.display()))
    }

    /// Runs `write` in one transaction, and syncs it.
    pub fn write(&self, write: impl FnOnce(&redb::WriteTransaction) -> Result<()>) -> Result<()> {
        let attempt = || {
            let txn = self.db.begin_write()?;
            write(&txn)?;
            anyhow::Ok(txn.commit()?)
        };
        attempt().with_context(|| format!("cannot commit to the store {}", self.path.display()))
    }
}

pub(crate) struct Reader<'a> {
    store: &'a Store,
    txn: ReadTransaction,
}

impl Reader<'_> {
    /// The proof of the last committed block, or `None` at genesis.
    pub fn head(&self) -> Result<Option<CommitProof>> {
        decode(self.txn.open_table(META)?.get("head")?)
    }

    /// The point from which the consensus goes on.
    pub fn anchor(&self) -> Result<Anchor> {
        let proof = self.head()?;
        let header = proof.as_ref().map(|proof| &proof.subject.header);
        let committee = match header.and_then(|header| header.next_committee()) {
            Some(next) => next.clone(),
            None => self.known_committee(header.map_or(0, |header| header.epoch))?,
        };
        Ok(Anchor { committee, proof })
    }

    /// The lowest height held. It is above 1 after a fast sync.
    pub fn first_height(&self) -> Result<Option<u64>> {
        Ok(self
            .txn
            .open_table(HEADERS)?
            .first()?
            .map(|(height, _)| height.value()))
    }

    /// The lowest and the highest height held.
    pub fn heights(&self) -> Result<Option<(u64, u64)>> {
        let headers = self.txn.open_table(HEADERS)?;
        let last = headers.last()?.map(|(height, _)| height.value());
        Ok(self.first_height()?.zip(last))
    }

    pub fn header(&self, height: u64) -> Result<Option<CertifiedHeader>> {
        let found: Option<CertifiedHeader> = decode(self.txn.open_table(HEADERS)?.get(height)?)?;
        ensure!(
            found
                .iter()
                .all(|found| found.header.hash() == found.qc.block),
            "block {height} is damaged"
        );
        Ok(found)
    }

    pub fn block(&self, height: u64) -> Result<Option<CertifiedBlock>> {
        let Some(CertifiedHeader { header, qc }) = self.header(height)? else {
            return Ok(None);
        };
        let payload = self.txn.open_table(PAYLOADS)?.get(height)?;
        let payload = payload.map_or_else(Bytes::new, |payload| {
            Bytes::copy_from_slice(payload.value())
        });
        let block = Block::from_parts(header, payload);
        Ok(Some(CertifiedBlock {
            block: block.with_context(|| format!("block {height} is damaged"))?,
            qc,
        }))
    }

    pub fn epoch_proof(&self, epoch: u64) -> Result<Option<CommitProof>> {
        decode(self.txn.open_table(EPOCHS)?.get(epoch)?)
    }

    /// The latest epoch's proof. During a fast sync it is ahead of the head.
    pub fn last_epoch_proof(&self) -> Result<Option<CommitProof>> {
        decode(self.txn.open_table(EPOCHS)?.last()?.map(|(_, proof)| proof))
    }

    /// The highest epoch under which a proof is stored, whatever that proof says.
    pub fn last_proved_epoch(&self) -> Result<Option<u64>> {
        let epochs = self.txn.open_table(EPOCHS)?;
        Ok(epochs.last()?.map(|(epoch, _)| epoch.value()))
    }

    pub fn committee(&self, epoch: u64) -> Result<Option<Committee>> {
        let Some(previous) = epoch.checked_sub(1) else {
            return Ok(Some(self.store.founders.clone()));
        };
        Ok(self
            .epoch_proof(previous)?
            .and_then(|proof| proof.subject.header.next_committee().cloned()))
    }

    fn known_committee(&self, epoch: u64) -> Result<Committee> {
        self.committee(epoch)?
            .with_context(|| format!("the committee of epoch {epoch} is missing"))
    }

    /// Proves that the block at `height` is committed.
    ///
    /// Proofs are stored only for the head and for each epoch's last block. Any other block is
    /// proved by itself and as many blocks after it as the commit rule asks for, or as lead to a
    /// stored proof.
    pub fn proof(&self, height: u64) -> Result<Option<CommitProof>> {
        let (Some(subject), Some(head)) = (self.header(height)?, self.head()?) else {
            return Ok(None);
        };
        let epoch = subject.header.epoch;
        let stored = self
            .epoch_proof(epoch)?
            .filter(|proof| proof.height() < head.height())
            .unwrap_or(head);
        if stored.height() == height {
            return Ok(Some(stored));
        }
        let committee = self.known_committee(epoch)?;
        let mut proof = CommitProof {
            subject,
            descendants: Vec::new(),
        };
        for next in height + 1..=stored.height() {
            if proof.check(&self.store.config, epoch, &committee).is_ok() {
                return Ok(Some(proof));
            }
            proof.descendants.push(
                self.header(next)?
                    .with_context(|| format!("block {next} is missing"))?,
            );
        }
        proof.descendants.extend(stored.descendants);
        Ok(Some(proof))
    }

    /// The evidence that this node found in `from_epoch` and later.
    pub fn evidence(&self, from_epoch: u64) -> Result<Vec<Evidence>> {
        let table = self.txn.open_table(EVIDENCE)?;
        table
            .range((from_epoch, 0)..)?
            .map(|entry| Ok(Evidence::decode(entry?.1.value())?))
            .collect()
    }
}

fn decode<T: Codec>(stored: Option<redb::AccessGuard<'_, &[u8]>>) -> Result<Option<T>> {
    Ok(stored.map(|bytes| T::decode(bytes.value())).transpose()?)
}
