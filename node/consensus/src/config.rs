//! The settings of a chain, and the point from which a node starts.

use std::time::Duration;

use crate::cbft::rules::Rules;
use crate::{CommitProof, Committee, Hash};

const MAX_SLOTS: u64 = 256;
const MAX_PERIOD: Duration = Duration::from_secs(24 * 3600);

/// The settings of a chain. Every node of a chain has the same.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// The genesis hash. It is in every signed message, and is the parent of block 1.
    pub genesis: Hash,
    /// The blocks of a view: 1 to 256, by default 10.
    pub slots: u64,
    /// The certified blocks in a row that commit the first of them: 2, or by default 3.
    pub commit_depth: u8,
    /// The time between proposals, by default 100 ms. It may be zero.
    pub block_interval: Duration,
    /// How long past the block interval a view may go with no new QC, by default 1 s.
    pub progress_timeout: Duration,
    #[cfg(test)]
    pub(crate) weakened: Option<crate::cbft::rules::Rule>,
}

/// A setting that is out of range.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{setting} must be {allowed}")]
pub struct ConfigError {
    setting: &'static str,
    allowed: &'static str,
}

impl Config {
    /// The default settings, for the chain with this genesis hash.
    pub fn new(genesis: Hash) -> Self {
        Self {
            genesis,
            slots: 10,
            commit_depth: 3,
            block_interval: Duration::from_millis(100),
            progress_timeout: Duration::from_secs(1),
            #[cfg(test)]
            weakened: None,
        }
    }

    /// Checks that every setting is in range.
    pub fn validate(&self) -> Result<(), ConfigError> {
        let timeouts = Duration::from_millis(1)..=MAX_PERIOD;
        let (setting, allowed) = if !(1..=MAX_SLOTS).contains(&self.slots) {
            ("slots", "from 1 to 256")
        } else if !(2..=3).contains(&self.commit_depth) {
            ("commit_depth", "2 or 3")
        } else if self.block_interval > MAX_PERIOD {
            ("block_interval", "at most 24 hours")
        } else if !timeouts.contains(&self.progress_timeout) {
            ("progress_timeout", "from 1 ms to 24 hours")
        } else {
            return Ok(());
        };
        Err(ConfigError { setting, allowed })
    }

    pub(crate) fn rules(&self) -> Rules {
        Rules {
            slots: self.slots,
            commit_depth: self.commit_depth.into(),
            #[cfg(test)]
            weakened: self.weakened,
        }
    }

    pub(crate) fn heartbeat_period(&self) -> Duration {
        self.progress_timeout / 4
    }
}

/// The last block that a node has durably committed.
#[derive(Clone, Debug)]
pub struct Anchor {
    /// The committee of that block's epoch. If the block ends its epoch, the core takes the next
    /// committee from the block and does not read this.
    pub committee: Committee,
    /// The proof whose subject is that block, or `None` at genesis.
    pub proof: Option<CommitProof>,
}
