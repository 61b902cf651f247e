//! Opening a store, to run a node on it or only to look.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use bytes::Buf;
use quorate_consensus::{Committee, Config, Hash};
use redb::{Builder, Database, DatabaseError, ReadTransaction, ReadableDatabase, StorageError};

use super::overlay::Overlay;
use super::{EPOCHS, EVIDENCE, FORMAT, HEADERS, META, PAYLOADS, Store};

const INSPECTION_CACHE_BYTES: usize = 16 << 20;

/// The file is not as a node left it.
#[derive(Debug, thiserror::Error)]
#[error("it is damaged ({0}); move only this file away, and the node syncs from its peers")]
pub(crate) struct Damaged(&'static str);

/// How much of a store [`Store::inspect`] reads before it returns.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Scrutiny {
    /// As much as a node's start does.
    Usual,
    /// Every page, against its checksum.
    EveryPage,
}

impl Store {
    /// Opens or creates the store of the chain with these rules and this first committee.
    pub fn open(
        path: &Path,
        cache_bytes: usize,
        config: &Config,
        founders: Committee,
    ) -> Result<Self> {
        if !path.exists() {
            create(path, &config.genesis)
                .with_context(|| format!("cannot create the store {}", path.display()))?;
        }
        Self::open_with(path, config, founders, |builder| {
            builder
                .set_cache_size(cache_bytes)
                .set_repair_callback(|repair| {
                    let percent = (repair.progress() * 100.0) as u32;
                    tracing::info!(percent, "checking the store after an unclean stop");
                })
                .open(path)
        })
    }

    /// Opens a store so that nothing reaches its file. The caller keeps nodes out of the home.
    pub fn inspect(
        path: &Path,
        scrutiny: Scrutiny,
        config: &Config,
        founders: Committee,
    ) -> Result<Self> {
        Self::open_with(path, config, founders, |builder| {
            builder.set_cache_size(INSPECTION_CACHE_BYTES);
            let mut db = builder.create_with_backend(Overlay::open(path)?)?;
            // Opening has dealt with an unclean stop, so a bad page is now an error.
            if scrutiny == Scrutiny::EveryPage
                && let Err(damage) = db.check_integrity()
            {
                // redb panics when it closes a database that has failed this check.
                std::mem::forget(db);
                return Err(damage);
            }
            Ok(db)
        })
    }

    fn open_with(
        path: &Path,
        config: &Config,
        founders: Committee,
        open: impl FnOnce(&mut Builder) -> Result<Database, DatabaseError>,
    ) -> Result<Self> {
        let attempt = AssertUnwindSafe(|| {
            check_header(path)?;
            let db = match open(&mut Database::builder()) {
                Err(DatabaseError::Storage(StorageError::Corrupted(cause))) => {
                    ensure!(
                        !cause.contains("file format version"),
                        "a later release wrote it, or its header is damaged"
                    );
                    bail!(Damaged("a page fails its checksum"))
                }
                opened => opened?,
            };
            check(&db.begin_read()?, &config.genesis)?;
            Ok(db)
        });
        // redb asserts on some kinds of damage.
        let opened =
            catch_unwind(attempt).unwrap_or_else(|_| bail!(Damaged("a page makes no sense")));
        let db = opened.with_context(|| format!("cannot open the store {}", path.display()))?;
        Ok(Self {
            path: path.into(),
            db: Arc::new(db),
            config: config.clone(),
            founders,
        })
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
fn check_header(path: &Path) -> Result<()> {
    let cut_short = || Damaged("the file has been cut short");
    let (file, mut header) = (File::open(path)?, [0; 32]);
    let length = file.metadata()?.len();
    ensure!(length >= header.len() as u64, cut_short());
    file.read_exact_at(&mut header, 0)?;
    let mut fields = &header[12..];
    let [page_size, _, region_pages, full_regions, last_pages] =
        [(); 5].map(|()| u128::from(fields.get_u32_le()));
    ensure!(
        header.starts_with(b"redb"),
        Damaged("it does not start as a store does")
    );
    let pages = 1 + full_regions * region_pages + last_pages;
    ensure!(u128::from(length) >= page_size * pages, cut_short());
    Ok(())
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

#[cfg(test)]
mod tests {
    use quorate_consensus::{Member, PeerId};

    use super::*;

    #[test]
    fn a_later_file_format_is_named() {
        let (dir, config) = (
            tempfile::tempdir().unwrap(),
            Config::new(Hash::of(b"chain")),
        );
        let path = dir.path().join("chain.redb");
        create(&path, &config.genesis).unwrap();
        let mut bytes = std::fs::read(&path).unwrap();
        // Each of redb's two commit slots starts with the version.
        (bytes[64], bytes[192]) = (99, 99);
        std::fs::write(&path, bytes).unwrap();
        let founder = Member {
            identity: PeerId([1; 32]),
            bls_key: [2; 48],
            address: "a:1".into(),
        };
        let founders = Committee::new(vec![founder]).unwrap();
        let opened = Store::inspect(&path, Scrutiny::EveryPage, &config, founders);
        let error = format!("{:#}", opened.err().unwrap());
        assert!(error.contains("a later release wrote it"), "{error}");
    }
}
