//! The key-value state that an application reads and writes.

use std::cell::OnceCell;

use bytes::Bytes;
use foldhash::HashMap;
use jmt::KeyHash;
use sha2::{Digest, Sha256};

use super::{Refusal, require};

/// The largest value in the state.
pub const MAX_VALUE_BYTES: usize = 1 << 20;

/// New values by key; `None` deletes.
pub(crate) type Writes = HashMap<KeyHash, Option<Bytes>>;

/// The state underneath a [`State`]'s own writes.
pub(crate) trait Source {
    fn value(&self, key: KeyHash) -> anyhow::Result<Option<Bytes>>;
}

// The first byte keeps an application's keys apart from the node's own.
fn hashed(space: u8, key: &[u8]) -> KeyHash {
    let hasher = Sha256::new_with_prefix([space]);
    KeyHash(hasher.chain_update(key).finalize().into())
}

pub(crate) fn application_key(key: &[u8]) -> KeyHash {
    hashed(0, key)
}

fn nonce_key(sender: &[u8; 32]) -> KeyHash {
    hashed(1, sender)
}

fn committee_key() -> KeyHash {
    hashed(2, b"committee")
}

/// The state as of the block being executed. Every entry is under the block's state root.
///
/// If the disk fails, reads find nothing, and the node throws the result away and stops.
pub struct State<'a> {
    source: &'a dyn Source,
    writes: Writes,
    /// What `writes` held for each key before the current transaction changed it.
    undo: Vec<(KeyHash, Option<Option<Bytes>>)>,
    failure: OnceCell<anyhow::Error>,
}

impl<'a> State<'a> {
    /// The value of `key`.
    pub fn get(&self, key: impl AsRef<[u8]>) -> Option<Bytes> {
        self.read(application_key(key.as_ref()))
    }

    /// Sets `key`. A value past [`MAX_VALUE_BYTES`] is refused.
    pub fn put(&mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<(), Refusal> {
        self.write(application_key(key.as_ref()), value.as_ref())
    }

    /// Removes `key`.
    pub fn delete(&mut self, key: impl AsRef<[u8]>) {
        self.set(application_key(key.as_ref()), None);
    }

    pub(crate) fn new(source: &'a dyn Source) -> Self {
        Self {
            source,
            writes: Writes::default(),
            undo: Vec::new(),
            failure: OnceCell::new(),
        }
    }

    pub(crate) fn next_nonce(&self, sender: &[u8; 32]) -> u64 {
        let stored = self.read(nonce_key(sender));
        stored.map_or(0, |bytes| match bytes[..].try_into() {
            Ok(bytes) => u64::from_be_bytes(bytes),
            Err(cause) => self.fail(anyhow::Error::from(cause).context("a stored nonce"), 0),
        })
    }

    pub(crate) fn set_next_nonce(&mut self, sender: &[u8; 32], nonce: u64) {
        let value = Bytes::copy_from_slice(&nonce.to_be_bytes());
        self.set(nonce_key(sender), Some(value));
    }

    pub(crate) fn encoded_committee(&self) -> Option<Bytes> {
        self.read(committee_key())
    }

    pub(crate) fn set_encoded_committee(&mut self, committee: &[u8]) -> Result<(), Refusal> {
        self.write(committee_key(), committee)
    }

    /// Keeps the writes of `change` only if it succeeds.
    pub(crate) fn atomically(
        &mut self,
        change: impl FnOnce(&mut Self) -> Result<(), Refusal>,
    ) -> Result<(), Refusal> {
        self.undo.clear();
        change(self).inspect_err(|_| self.roll_back())
    }

    /// Runs `change` and undoes its writes.
    pub(crate) fn rehearse<T>(&mut self, change: impl FnOnce(&mut Self) -> T) -> T {
        self.undo.clear();
        let result = change(self);
        self.roll_back();
        result
    }

    /// The writes, unless a read failed: then nothing concluded from this state counts.
    pub(crate) fn finish(self) -> anyhow::Result<Writes> {
        self.failure.into_inner().map_or(Ok(self.writes), Err)
    }

    fn roll_back(&mut self) {
        while let Some((key, before)) = self.undo.pop() {
            match before {
                Some(value) => self.writes.insert(key, value),
                None => self.writes.remove(&key),
            };
        }
    }

    fn read(&self, key: KeyHash) -> Option<Bytes> {
        match self.writes.get(&key) {
            Some(written) => written.clone(),
            None => (self.source.value(key)).unwrap_or_else(|cause| self.fail(cause, None)),
        }
    }

    fn write(&mut self, key: KeyHash, value: &[u8]) -> Result<(), Refusal> {
        require!(
            value.len() <= MAX_VALUE_BYTES,
            "a value of {} bytes is past the limit of {MAX_VALUE_BYTES}",
            value.len()
        );
        self.set(key, Some(Bytes::copy_from_slice(value)));
        Ok(())
    }

    fn set(&mut self, key: KeyHash, value: Option<Bytes>) {
        self.undo.push((key, self.writes.insert(key, value)));
    }

    fn fail<T>(&self, cause: anyhow::Error, stand_in: T) -> T {
        self.failure.get_or_init(|| cause);
        stand_in
    }
}
