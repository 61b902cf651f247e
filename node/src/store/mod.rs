//! Committed blocks, their proofs and evidence, in the same redb file as the application's state.

mod write;

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use bytes::{Buf, Bytes};
use quorate_consensus::{
    Anchor, Block, CertifiedBlock, CertifiedHeader, Codec, CommitProof, Committee, Config,
    Evidence, Hash,
};
use redb::{Database, ReadTransaction, ReadableDatabase, ReadableTable, TableDefinition};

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
    /// Opens or creates the store of the chain with these rules and this first committee.
    pub fn open(
        path: &Path,
        cache_bytes: usize,
        config: &Config,
        founders: Committee,
    ) -> Result<Self> {
        let open = || {
            if !path.exists() {
                create(path, &config.genesis)?;
            }
            ensure!(
                !is_cut_short(path)?,
                "it is damaged: the file has been cut short"
            );
            let db = Database::builder()
                .set_cache_size(cache_bytes)
                .set_repair_callback(|repair| {
                    let percent = (repair.progress() * 100.0) as u32;
                    tracing::info!(percent, "checking the store after an unclean stop");
                })
                .open(path)?;
            check(&db.begin_read()?, &config.genesis)?;
            anyhow::Ok(db)
        };
        // redb asserts on some kinds of damage.
        let opened = std::panic::catch_unwind(open)
            .unwrap_or_else(|_| Err(anyhow::anyhow!("it is damaged")));
        let db = opened.with_context(|| format!("cannot open the store {}", path.display()))?;
        Ok(Self {
            path: path.into(),
            db: Arc::new(db),
            config: config.clone(),
            founders,
        })
    }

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

/// The file gets its name only when it is whole, so a crash during the first start leaves no trace.
fn create(path: &Path, genesis: &Hash) -> Result<()> {
    let draft = path.with_extension("new");
    File::create(&draft)?;
    let db = Database::create(&draft)?;
    let txn = db.begin_write()?;
    for table in [HEADERS, PAYLOADS, EPOCHS] {
        txn.open_table(table)?;
    }
    txn.open_table(EVIDENCE)?;
    txn.open_table(META)?
        .insert("format", &FORMAT.to_be_bytes()[..])?;
    txn.open_table(META)?.insert("genesis", &genesis.0[..])?;
    txn.commit()?;
    drop(db);
    std::fs::rename(&draft, path)?;
    Ok(crate::wal::sync_parent(path)?)
}

/// The likeliest damage, left by a copy that did not finish. redb's header gives the file's length.
fn is_cut_short(path: &Path) -> std::io::Result<bool> {
    let (file, mut header) = (File::open(path)?, [0; 32]);
    let length = file.metadata()?.len();
    if length < header.len() as u64 {
        return Ok(true);
    }
    file.read_exact_at(&mut header, 0)?;
    let mut fields = &header[12..];
    let [page_size, _, region_pages, full_regions, last_pages] =
        [(); 5].map(|()| u128::from(fields.get_u32_le()));
    Ok(header.starts_with(b"redb")
        && u128::from(length) < page_size * (1 + full_regions * region_pages + last_pages))
}

fn check(txn: &ReadTransaction, genesis: &Hash) -> Result<()> {
    let meta = txn.open_table(META)?;
    let field = |name| {
        meta.get(name)?
            .with_context(|| format!("it lacks its {name}"))
    };
    let format = u32::from_be_bytes(field("format")?.value().try_into()?);
    ensure!(
        format == FORMAT,
        "it has format {format}, and this release reads format {FORMAT}"
    );
    let stored = Hash(field("genesis")?.value().try_into()?);
    ensure!(
        stored == *genesis,
        "it holds the chain of genesis {stored}, and the genesis file is {genesis}"
    );
    Ok(())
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
    /// proved by the blocks after it, up to where they meet the commit rule or a stored proof.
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
        for next in height + 1..stored.height() {
            proof.descendants.push(
                self.header(next)?
                    .with_context(|| format!("block {next} is missing"))?,
            );
            if proof.check(&self.store.config, epoch, &committee).is_ok() {
                return Ok(Some(proof));
            }
        }
        proof.descendants.push(stored.subject);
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
