//! What an audit asks of a stored state.

use anyhow::Result;
use redb::ReadableTable;

use crate::host::Host;

impl Host {
    /// The lowest height whose state has not been pruned.
    pub fn oldest_state(&self) -> Result<u64> {
        let head = self.head();
        let oldest = head.stored.roots.first()?;
        Ok(oldest.map_or(head.height, |(version, _)| version.value()))
    }

    /// Whether execution would read the same values here as in `other`.
    pub fn has_values_of(&self, other: &Self) -> Result<bool> {
        let (ours, theirs) = (self.head().stored, other.head().stored);
        let (mut ours, mut theirs) = (ours.values.iter()?, theirs.values.iter()?);
        loop {
            match (ours.next().transpose()?, theirs.next().transpose()?) {
                (None, None) => return Ok(true),
                (Some((key, value)), Some(twin))
                    if (key.value(), value.value()) == (twin.0.value(), twin.1.value()) => {}
                _ => return Ok(false),
            }
        }
    }
}
