//! A home's `data` folder: its files, and the lock that keeps it to one node.

use std::fs::{self, File, TryLockError};
use std::io::ErrorKind;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};

use super::Home;

#[derive(Debug, thiserror::Error)]
#[error(
    "the home {} is locked: a node or `quorate verify-chain` is running there, so stop that first",
    .0.display()
)]
pub(crate) struct Locked(PathBuf);

impl Home {
    /// Where blocks, state and the signing record go.
    pub fn data_dir(&self) -> PathBuf {
        self.dir().join("data")
    }

    pub(crate) fn wal_path(&self) -> PathBuf {
        self.data_dir().join("signing.wal")
    }

    pub(crate) fn store_path(&self) -> PathBuf {
        self.data_dir().join("chain.redb")
    }

    fn lock_path(&self) -> PathBuf {
        self.data_dir().join("lock")
    }

    /// Keeps every other process out until the file is closed.
    pub(crate) fn lock(&self) -> Result<File> {
        let path = self.lock_path();
        let file = fs::create_dir_all(self.data_dir())
            .and_then(|()| crate::wal::sync_parent(&self.data_dir()))
            .and_then(|()| File::create(&path))
            .with_context(|| format!("cannot create {}", path.display()))?;
        self.explain(file.try_lock()).map(|()| file)
    }

    /// Keeps nodes out, and writes nothing. A home where no node has run has nothing to lock.
    pub(crate) fn lock_for_reading(&self) -> Result<Option<File>> {
        let path = self.lock_path();
        let file = match File::open(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            opened => opened.with_context(|| format!("cannot open {}", path.display()))?,
        };
        self.explain(file.try_lock_shared()).map(|()| Some(file))
    }

    fn explain(&self, attempt: Result<(), TryLockError>) -> Result<()> {
        match attempt {
            Err(TryLockError::WouldBlock) => Err(Locked(self.dir().into()).into()),
            other => other.with_context(|| format!("cannot lock {}", self.lock_path().display())),
        }
    }

    /// The signing record is created first, so a store without one means that it was removed.
    pub(crate) fn expect_signing_record(&self) -> Result<()> {
        let has_signed = self.keystore_path().exists() && self.store_path().exists();
        ensure!(
            !has_signed || self.wal_path().exists(),
            "the signing record {} is missing, and without it this key could sign twice",
            self.wal_path().display()
        );
        Ok(())
    }
}
